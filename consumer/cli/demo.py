"""`matsketch demo`."""

import signal
from contextlib import suppress
from typing import Annotated

import typer

from consumer.cli.common import JsonOption
from consumer.errors import UsageError


def command(
    seconds: Annotated[
        float | None,
        typer.Option(metavar="N", help="Stop this long after starting up. Default: on Ctrl-C."),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Run the whole pipeline on an embedded broker and generated traffic."""
    if seconds is not None and not seconds > 0:
        raise UsageError(f"--seconds must be more than 0, not {seconds:g}")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        typer.echo("Starting an embedded broker, a worker and a merger.", err=True)
        from consumer.demo.run import run_demo

        run_demo(seconds, as_json)
