"""`matsketch init`: a config to start from."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from consumer.common.errors import UsageError


def presets() -> dict[str, Path]:
    """The preset files by name: from the installed package, or from config/ in a checkout."""
    package = Path(__file__).parents[1]
    installed = package / "config" / "presets"
    folder = installed if installed.is_dir() else package.parent / "config"
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def command(
    preset: Annotated[
        str, typer.Argument(metavar="PRESET", help=f"One of {', '.join(presets())}.")
    ],
) -> None:
    """Print a commented config to start from."""
    known = presets()
    if (path := known.get(preset.lower().removesuffix(".yaml"))) is None:
        raise UsageError(f"there is no preset {preset!r}; choose from {', '.join(known)}")
    sys.stdout.buffer.write(path.read_bytes())
