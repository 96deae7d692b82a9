"""Options that several commands take."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

ConfigOption = Annotated[
    Path, typer.Option("--config", "-c", metavar="FILE", help="The config file.")
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON, even on a terminal.")]
ArraysOption = Annotated[
    Path | None, typer.Option("--arrays", metavar="DIR", help="Write factors here, as .npz files.")
]


class Role(StrEnum):
    """The values of `--role`: which parts of the service one process runs."""

    all = "all"
    worker = "worker"
    merger = "merger"
