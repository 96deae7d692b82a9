"""What the demo prints."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

import msgspec
from rich.console import Console, Group
from rich.live import Live
from rich.text import Text

from consumer.cli.render import Printer, printing, render

_SUMMARY = ("volume", "talkers")


class Screen:
    """Shows final windows: as JSON Lines, or on a terminal as a summary that updates in place."""

    def __init__(self, printer: Printer, live: Live | None, url: str) -> None:
        self._printer = printer
        self._live = live
        self._footer = Text.assemble("\nLive page: ", (url, "bold"), "   Ctrl-C stops the demo.")

    def say(self, text: str) -> None:
        if self._live is None:
            say(text)
        else:
            self._live.console.print(Text(f"{text}\n", "yellow"))

    def show(self, window: dict[str, bytes]) -> None:
        """Show one window, given its messages by estimate."""
        if self._live is None:
            for encoded in window.values():
                self._printer.print(encoded)
            self._printer.flush()
            return
        messages = {name: msgspec.json.decode(encoded) for name, encoded in window.items()}
        for message in messages.values():
            if message["result"].get("alarm"):
                self._live.console.print(render(message), "")
        summary = [render(messages[name]) for name in _SUMMARY if name in messages]
        self._live.update(Group(*summary, self._footer), refresh=True)


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


@contextmanager
def working(text: str) -> Iterator[None]:
    """Say what is going on, with a spinner on a terminal."""
    console = Console(stderr=True)
    if not console.is_terminal:
        say(text)
    with console.status(text) if console.is_terminal else nullcontext():
        yield


@contextmanager
def open_screen(url: str, as_json: bool) -> Iterator[Screen]:
    with printing(as_json) as printer:
        if printer.as_json:
            yield Screen(printer, None, url)
        else:
            waiting = Text("\nThe worker is joining its consumer group.", "dim")
            with Live(waiting, console=Console(highlight=False), auto_refresh=False) as live:
                yield Screen(printer, live, url)
