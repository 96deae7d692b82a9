"""What the merger has published lately, kept in bounded memory for HTTP to read."""

import threading
import time
from collections import Counter, deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

from consumer.config.model import Config
from consumer.estimates.report import Report
from consumer.web.figures import figures
from consumer.windows import Blueprint, Summary
from sketches._jit import Array

MAX_WINDOWS = 1_440
MAX_ALARMS = 200
#: Each is shared evenly among the estimates.
MESSAGE_BYTES = 16 * 2**20
ARRAY_BYTES = 32 * 2**20

_STATUS_KEYS = ("lag_records", "partitions", "sketch_bytes", "exact_bytes")


class Retained(Protocol):
    def starts(self) -> Sequence[int]: ...

    def summary(self, start: int) -> Summary | None: ...


@dataclass(frozen=True, slots=True)
class Posting:
    """One estimate of one window. As it ages it loses its arrays, and then its message."""

    #: 0 for `size: all`.
    start: int
    #: The window, its status, and the result's single figures.
    point: dict[str, Any]
    encoded: bytes | None
    arrays: Mapping[str, Array] | None

    @property
    def final(self) -> bool:
        return bool(self.point["status"] == "final")


class Board:
    """Any thread may call any method. What it returns never changes afterwards."""

    def __init__(self, config: Config, blueprint: Blueprint) -> None:
        self.config, self.blueprint = config, blueprint
        self.windows: Retained | None = None
        self._lock = threading.Lock()
        self._postings: dict[str, dict[int, Posting]] = {name: {} for name in config.estimates}
        self._alarms: deque[tuple[str, int, bytes]] = deque(maxlen=MAX_ALARMS)
        self._alarm_counts: Counter[str] = Counter()
        self._status: dict[str, Any] = dict.fromkeys(_STATUS_KEYS)
        self._revision = 0
        self._posted_at: float | None = None
        self._merged_at: float | None = None

    def attach(self, windows: Retained) -> None:
        self.windows = windows

    def start_of(self, moment: int) -> int:
        """The start of the window that holds this time."""
        size = self.config.window.nanoseconds
        return moment // size * size if size else 0

    def post(self, report: Report) -> None:
        """Show a report, in place of any earlier one of its estimate and window."""
        message, start = report.message, report.start or 0
        point = {key: message[key] for key in ("window", "status", "complete", "updates")}
        posting = Posting(start, point | figures(message["result"]), report.encoded, report.arrays)
        with self._lock:
            postings = self._postings[report.estimate]
            postings[start] = posting
            self._trim(postings)
            self._note_alarm(report, posting)
            self._revision += 1
            self._posted_at = time.monotonic()

    def set_status(self, status: Mapping[str, Any]) -> None:
        with self._lock:
            self._status = {key: status.get(key) for key in _STATUS_KEYS}
            self._merged_at = time.monotonic()

    def status(self) -> dict[str, Any]:
        with self._lock:
            return self._status | {
                "revision": self._revision,
                "seconds_since_estimate": _seconds_since(self._posted_at),
                "seconds_since_merge": _seconds_since(self._merged_at),
            }

    def postings(self, estimate: str) -> list[Posting]:
        """Oldest first."""
        with self._lock:
            return [posting for _, posting in sorted(self._postings[estimate].items())]

    def alarms(self) -> list[bytes]:
        """The messages of final windows that raised an alarm, oldest first."""
        with self._lock:
            return [encoded for *_, encoded in sorted(self._alarms, key=lambda alarm: alarm[1])]

    def alarm_count(self, estimate: str) -> int:
        with self._lock:
            return self._alarm_counts[estimate]

    def _note_alarm(self, report: Report, posting: Posting) -> None:
        earlier = [a for a in self._alarms if a[:2] == (report.estimate, posting.start)]
        for alarm in earlier:
            self._alarms.remove(alarm)
        if posting.final and posting.point.get("alarm"):
            self._alarms.append((report.estimate, posting.start, report.encoded))
            self._alarm_counts[report.estimate] += not earlier

    def _trim(self, postings: dict[int, Posting]) -> None:
        """Keep the newest posting and the newest final one whole, and others while they fit."""
        message_room = MESSAGE_BYTES // len(self._postings)
        array_room = ARRAY_BYTES // len(self._postings)
        starts = sorted(postings, reverse=True)
        whole = starts[0], next((start for start in starts if postings[start].final), None)
        for age, start in enumerate(starts):
            posting = postings[start]
            message_room -= len(posting.encoded or b"")
            if posting.arrays:
                array_room -= sum(array.nbytes for array in posting.arrays.values())
            if start in whole:
                continue
            if age >= MAX_WINDOWS:
                del postings[start]
            elif posting.arrays and array_room < 0:
                postings[start] = replace(posting, arrays=None)
            if start in postings and posting.encoded and message_room < 0:
                postings[start] = replace(posting, encoded=None, arrays=None)


def _seconds_since(moment: float | None) -> float | None:
    return None if moment is None else round(time.monotonic() - moment, 3)
