"""Parses the options that limit a replay: --from, --to, --max-delay and --offsets."""

import re
import time
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from typing import NamedTuple

from consumer.common.errors import UsageError
from consumer.common.times import format_time
from consumer.config.base import SECOND, parse_duration
from consumer.config.input import InputConfig
from sketches.core import Array

_FOREVER = 2**63 - 1
_UNITS = {"s": SECOND, "ms": 10**6, "us": 10**3, "ns": 1}
_OFFSETS = re.compile(r"(?:([\w.-]+)(?:/(\d+))?=)?(\d*):(\d*)")


class TimeRange(NamedTuple):
    """Event times from `start` up to but not including `end`. None means no limit."""

    start: int | None = None
    end: int | None = None

    @classmethod
    def parse(cls, start: str | None, end: str | None, settings: InputConfig) -> "TimeRange":
        now = time.time_ns() // SECOND * SECOND
        first, last = (
            None if text is None else _parse_time(flag, text.strip(), settings, now)
            for flag, text in (("--from", start), ("--to", end))
        )
        if first is not None and last is not None and first >= last:
            raise UsageError(f"--from {format_time(first)} is not before --to {format_time(last)}")
        return cls(first, last)

    @property
    def bounded(self) -> bool:
        return self != (None, None)

    def holds(self, times: Array) -> Array:
        """A mask of the times that are in the range."""
        start = -_FOREVER if self.start is None else self.start
        return (times >= start) & (times < (_FOREVER if self.end is None else self.end))

    def describe(self) -> dict[str, str | None] | None:
        ends = {name: None if t is None else format_time(t) for name, t in self._asdict().items()}
        return ends if self.bounded else None


class OffsetRange(NamedTuple):
    """Offsets from `start` up to but not including `end`.

    None means every topic, every partition, or no limit at that end.
    """

    topic: str | None
    partition: int | None
    start: int | None
    end: int | None

    @classmethod
    def parse(cls, text: str) -> "OffsetRange":
        match = _OFFSETS.fullmatch(text.strip())
        if not match:
            raise UsageError(
                f"--offsets {text!r} is not a range: write 100:200, flows=100: or flows/0=100:200"
            )
        partition, start, end = (int(part) if part else None for part in match.groups()[1:])
        if start is not None and end is not None and start > end:
            raise UsageError(f"--offsets {text} ends before it starts")
        return cls(match[1], partition, start, end)

    def covers(self, topic: str, partition: int) -> bool:
        return self.topic in (None, topic) and self.partition in (None, partition)


class Bounds(NamedTuple):
    """The part of the input that the user asked for. `parse` raises UsageError for bad options."""

    times: TimeRange
    #: How long after its event a record may have been written. None: any time.
    max_delay: int | None
    #: If this is empty, every partition is read whole.
    offsets: list[OffsetRange]

    @classmethod
    def parse(
        cls,
        start: str | None,
        end: str | None,
        max_delay: str | None,
        offsets: list[str],
        settings: InputConfig,
    ) -> "Bounds":
        if max_delay is not None and end is None:
            raise UsageError("--max-delay needs --to")
        try:
            delay = None if max_delay is None else parse_duration(max_delay)
        except ValueError as error:
            raise UsageError(f"--max-delay: {error}") from None
        ranges = [OffsetRange.parse(part) for text in offsets for part in text.split(",")]
        return cls(TimeRange.parse(start, end, settings), delay, ranges)


def _parse_time(flag: str, text: str, settings: InputConfig, now: int) -> int:
    with suppress(ValueError, OverflowError):
        if abs(moment := _nanoseconds(text, settings, now)) < _FOREVER:
            return moment
    raise UsageError(
        f"{flag} {text!r} is not a time: write 2026-01-05T10:00:00Z, seconds since the epoch, "
        "now, or how long ago, as in 90m"
    )


def _nanoseconds(text: str, settings: InputConfig, now: int) -> int:
    if re.fullmatch(r"\d+(\.\d+)?", text):
        number = Decimal(text)
        # Guess the unit: take the largest that gives a time before about the year 5000.
        by_size = next((unit for unit in _UNITS.values() if number * unit < 10**11 * SECOND), 1)
        return int(number * (_UNITS[settings.time_unit] if settings.time_unit else by_size))
    if text == "now":
        return now
    with suppress(ValueError):
        return now - parse_duration(text.removeprefix("now").removeprefix("-").removesuffix("ago"))
    moment = datetime.fromisoformat(text.upper())
    moment = moment if moment.tzinfo else moment.replace(tzinfo=settings.zone)
    return (moment - datetime.fromtimestamp(0, UTC)) // timedelta(microseconds=1) * 1000
