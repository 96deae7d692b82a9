"""The command line. The command NAME is the function `command` in the module NAME.

Those modules import slow packages inside the function, so that `--help` stays quick. The docstring
of each `command` is its help text.
"""

import importlib
import os
import sys
from typing import Annotated

import typer

from consumer.common.errors import MatsketchError

_COMMANDS = ("demo", "init", "plan", "run", "estimate", "produce", "tail", "inspect", "replay")


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"matsketch {version('matsketch')}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Sketch a matrix too large to store, from Kafka or files, and publish estimates of it."""


def build_app() -> typer.Typer:
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_root)
    for name in _COMMANDS:
        app.command(name)(importlib.import_module(f"{__name__}.{name}").command)
    return app


def main() -> None:
    # BLAS would start a thread for each core of the host, far more than a pod's CPU quota allows.
    # The matrices are small, so one thread is enough.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        build_app()(prog_name="matsketch")
    except MatsketchError as error:
        from consumer.common.logs import report_failure

        report_failure(str(error))
        sys.exit(error.exit_status)
