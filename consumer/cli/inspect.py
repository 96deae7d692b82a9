"""`matsketch inspect`."""

from pathlib import Path
from typing import Annotated

import typer

from consumer.cli.common import JsonOption


def command(
    path: Annotated[Path, typer.Argument(help="A checkpoint file, or a state directory.")],
    as_json: JsonOption = False,
) -> None:
    """Show what a checkpoint holds: its position, windows and sketches."""
    import sys

    import msgspec

    from consumer.common.errors import MatsketchError, UsageError
    from consumer.state.directory import SUFFIX
    from consumer.state.inspection import describe

    if not path.exists():
        raise UsageError(f"{path} does not exist")
    files = sorted(path.rglob(f"*{SUFFIX}")) if path.is_dir() else [path]
    if not files:
        raise UsageError(f"{path} holds no {SUFFIX} files")
    problems = []
    for file in files:
        try:
            description = {"path": str(file)} | describe(file.read_bytes())
        except (MatsketchError, OSError) as error:
            problems.append(f"cannot read {file}: {error}")
            continue
        if as_json or not sys.stdout.isatty():
            print(msgspec.json.encode(description).decode())
        else:
            from rich.console import Console

            from consumer.cli.inspect_tables import tables

            Console().print(tables(description))
    if problems:
        raise MatsketchError("; ".join(problems))
