"""`matsketch demo`."""

import signal
from typing import Annotated

import typer

from consumer.cli.common import JsonOption
from consumer.common.errors import UsageError


def command(
    seconds: Annotated[
        float | None,
        typer.Option(metavar="N", help="Stop this long after starting up. Default: on Ctrl-C."),
    ] = None,
    as_json: JsonOption = False,
    port: Annotated[
        int | None,
        typer.Option(
            metavar="N", help="The page's port; 0 takes any free one. Default: 9464 if it is free."
        ),
    ] = None,
) -> None:
    """Run the whole pipeline on an embedded broker and generated traffic."""
    if seconds is not None and not seconds > 0:
        raise UsageError(f"--seconds must be more than 0, not {seconds:g}")
    if port is not None and not 0 <= port <= 65535:
        raise UsageError(f"--port must be from 0 to 65535, not {port}")
    signals: list[int] = []

    def interrupt(number: int, _: object) -> None:
        # Record the signal too. While Numba compiles, it may swallow the exception or turn it into
        # another one.
        signals.append(number)
        raise KeyboardInterrupt

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, interrupt)
    try:
        typer.echo("Starting an embedded broker, a worker and a merger.", err=True)
        from consumer.cli.demo.run import run_demo

        run_demo(seconds, as_json, port, interrupted=lambda: bool(signals))
    except BaseException:
        if not signals:
            raise
