"""Estimates on stdout: tables on a terminal, JSON Lines anywhere else."""

import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import msgspec

from consumer.common.errors import MatsketchError

if TYPE_CHECKING:
    from rich.console import RenderableType


class ClosedOutput(Exception):
    """The program that reads stdout has closed it, as `head` does when it has enough."""


class Printer:
    """Prints messages to stdout. Get one from `printing`, which handles a closed pipe."""

    def __init__(self, as_json: bool) -> None:
        self.as_json = as_json or not sys.stdout.isatty()
        if not self.as_json:
            from rich.console import Console

            self._console = Console(highlight=False)

    def print(self, encoded: bytes) -> None:
        """Print one message, given as a line of JSON. Raises MatsketchError if writing fails."""
        with _writing():
            if not self.as_json:
                self._console.print(render(msgspec.json.decode(encoded)), "")
            elif encoded.isascii() or not sys.stdout.isatty():
                sys.stdout.buffer.write(encoded + b"\n")
            else:
                # JSON does not escape the control characters above ASCII, and terminals obey them.
                print(encoded.decode().translate(_HIGH_CONTROLS), flush=True)

    def flush(self) -> None:
        with _writing():
            sys.stdout.flush()


_HIGH_CONTROLS = {code: f"\\u{code:04x}" for code in range(0x80, 0xA0)}


def render(message: Mapping[str, Any]) -> "RenderableType":
    """A message's heading and result, for a rich console."""
    from consumer.cli.tables import message_view

    return message_view(message)


@contextmanager
def printing(as_json: bool) -> Iterator[Printer]:
    """A printer. The block ends early, and quietly, if stdout is closed."""
    printer = Printer(as_json)
    try:
        yield printer
        printer.flush()
    except ClosedOutput:
        pass


@contextmanager
def _writing() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        # Python flushes stdout again at exit. Send that to the null device, so it cannot fail too.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if isinstance(error, BrokenPipeError):
            raise ClosedOutput from None
        raise MatsketchError(f"cannot write the output: {error.strerror}") from None
