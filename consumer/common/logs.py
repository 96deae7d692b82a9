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
    """Escape control characters, so that outside text cannot fake a line or control a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


class _Formatter(logging.Formatter):
    """Formats a log record as one line of text or of JSON."""

    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self.as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        moment = format_time(int(record.created * 1e9))
        level = record.levelname.lower()
        trace = self.formatException(record.exc_info) if record.exc_info else ""
        if self.as_json:
            fields = {"time": moment, "level": level, "message": record.getMessage()}
            return json.dumps(fields | ({"traceback": trace} if trace else {}))
        return f"{moment} {level:7} {printable(record.getMessage())}\n{trace}".rstrip("\n")


def configure_logging(format: str = "text", level: str = "info") -> None:
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Formatter(as_json=format == "json"))
    log.handlers = [handler]
    log.propagate = False
    log.setLevel(level.upper())


def report_failure(message: str) -> None:
    """Write the error that ends the program: as JSON if the logs are JSON, or else plainly."""
    if any(getattr(handler.formatter, "as_json", False) for handler in log.handlers):
        log.error("%s", message)
    else:
        print(f"matsketch: {printable(message)}", file=sys.stderr)


class Throttle:
    """Limits logging, so that a lasting problem is logged once a minute."""

    def __init__(self) -> None:
        self._last: dict[Hashable, float] = {}

    def allows(self, problem: Hashable) -> bool:
        """Whether to log this problem now. After True, it returns False for a minute."""
        now = time.monotonic()
        if now - self._last.get(problem, -_REPEAT_SECONDS) < _REPEAT_SECONDS:
            return False
        self._last[problem] = now
        return True
