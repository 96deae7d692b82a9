"""Logs on stderr, as text or JSON, one line each."""

import json
import logging
import sys
import time
from collections.abc import Hashable

from consumer.common.times import format_time

log = logging.getLogger("matsketch")

_REPEAT_SECONDS = 60.0


def printable(text: str) -> str:
    """Text from records or brokers, unable to start a new line or steer a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


class _Formatter(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self.as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        moment, level = format_time(int(record.created * 1e9)), record.levelname.lower()
        trace = self.formatException(record.exc_info) if record.exc_info else ""
        if self.as_json:
            fields = {"time": moment, "level": level, "message": record.getMessage()}
            return json.dumps(fields | ({"traceback": trace} if trace else {}))
        return f"{moment} {level:7} {printable(record.getMessage())}\n{trace}".rstrip("\n")


def configure_logging(format: str = "text", level: str = "info") -> None:
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Formatter(as_json=format == "json"))
    log.handlers, log.propagate = [handler], False
    log.setLevel(level.upper())


def report_failure(message: str) -> None:
    """The last line before a failing exit."""
    if any(getattr(handler.formatter, "as_json", False) for handler in log.handlers):
        log.error("%s", message)
    else:
        print(f"matsketch: {printable(message)}", file=sys.stderr)


class Throttle:
    """Lets a trouble that lasts be logged once a minute."""

    def __init__(self) -> None:
        self._last: dict[Hashable, float] = {}

    def allows(self, trouble: Hashable) -> bool:
        now = time.monotonic()
        if now - self._last.get(trouble, -_REPEAT_SECONDS) < _REPEAT_SECONDS:
            return False
        self._last[trouble] = now
        return True
