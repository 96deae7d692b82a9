"""What the merger has published lately, kept in bounded memory for HTTP to read."""

import threading
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

from consumer.common.progress import Progress
from consumer.estimates.config import Config
from consumer.estimates.report import Report
from consumer.estimates.sketch_plan import SketchPlan
from consumer.merger.figures import figures
from consumer.windows import Summary
from sketches.core import Array

MAX_WINDOWS = 1_440
MAX_ALARMS = 200
#: Memory limits. Each is divided evenly among the estimates.
MESSAGE_BYTES = 16 * 2**20
ARRAY_BYTES = 32 * 2**20

_STATUS_KEYS = ("lag_records", "partitions", "seconds_behind", "sketch_bytes", "exact_bytes")


class RetainedWindows(Protocol):
    """The merger's retained windows, which look-ups read. `summary` may block."""

    def starts(self) -> Sequence[int]: ...

    def summary(self, start: int) -> Summary | None: ...


class Monitor(Protocol):
    """The part of `OutputMonitor` that the HTTP API needs."""

    @property
    def is_fresh(self) -> bool: ...

    def progress(self) -> Progress: ...


@dataclass(frozen=True, slots=True)
class CachedResult:
    """One estimate of one window. To save memory, an old one loses its arrays, then its message."""

    #: The start of the window, or 0 for `size: all`.
    start: int
    #: The window, its status, and the result's single figures.
    point: dict[str, Any]
    encoded: bytes | None
    arrays: Mapping[str, Array] | None
    #: Whether this or an earlier final message of the window raised an alarm.
    has_alarmed: bool = False

    @property
    def final(self) -> bool:
        return bool(self.point["status"] == "final")


class ResultCache:
    """The recent results of each estimate, and its alarms. The merger writes and HTTP reads.

    Any thread may call any method, and none waits for Kafka. What it returns never changes
    afterwards.
    """

    def __init__(self, config: Config, sketch_plan: SketchPlan) -> None:
        self.config = config
        self.sketch_plan = sketch_plan
        self.windows: RetainedWindows | None = None
        self._lock = threading.Lock()
        self._cached_results: dict[str, dict[int, CachedResult]] = {
            name: {} for name in config.estimates
        }
        self._monitor: Monitor | None = None
        #: The start of the newest window that was final before this process began.
        self.resumed_after: int | None = None
        #: Messages, by the window's start and the estimate.
        self._alarms: dict[tuple[int, str], bytes] = {}
        self._loss_counts: Counter[str] = Counter()
        self._alarm_counts: Counter[str] = Counter()
        self._status: dict[str, Any] = dict.fromkeys(_STATUS_KEYS)
        self._revision = 0
        self._put_at: float | None = None
        self._merged_at: float | None = None

    def attach(self, windows: RetainedWindows) -> None:
        self.windows = windows

    def watch(self, monitor: Monitor) -> None:
        self._monitor = monitor

    def resume_after(self, last_final: int | None) -> None:
        """Set the newest window that was final before a restart.

        Messages up to that window are repeats or corrections, and do not count as new alarms.
        """
        self.resumed_after = last_final

    def progress(self) -> Progress:
        return self._monitor.progress() if self._monitor else Progress("starting")

    def is_cumulative(self, estimate: str) -> bool:
        """Whether its messages also cover earlier input, so that one loss marks many of them."""
        has_span = self.config.estimates[estimate].over is not None
        return has_span or self.config.window.nanoseconds is None

    def start_of(self, moment: int) -> int:
        """The start of the window that holds this time."""
        size = self.config.window.nanoseconds
        return moment // size * size if size else 0

    def put(self, report: Report) -> None:
        """Store a report, in place of any earlier one of its estimate and window."""
        message = report.message
        start = report.start or 0
        point = {key: message[key] for key in ("window", "status", "complete", "updates")}
        point |= {"dropped": message.get("dropped", 0), **figures(message["result"])}
        cached = CachedResult(start, point, report.encoded, report.arrays)
        with self._lock:
            cached_results = self._cached_results[report.estimate]
            self._loss_counts[report.estimate] += self._shows_new_loss(report, cached)
            cached_results[start] = replace(cached, has_alarmed=self._note_alarm(report, cached))
            self._trim(cached_results)
            self._revision += 1
            self._put_at = time.monotonic()

    def set_status(self, status: Mapping[str, Any]) -> None:
        with self._lock:
            self._status = {key: status.get(key) for key in _STATUS_KEYS}
            self._merged_at = time.monotonic()

    def status(self) -> dict[str, Any]:
        progress = self.progress()
        is_stale = self._monitor is not None and not self._monitor.is_fresh
        with self._lock:
            return self._status | {
                "lag_records": None if is_stale else self._status["lag_records"],
                "state": progress.state,
                "detail": progress.detail,
                "revision": self._revision,
                "seconds_since_estimate": _seconds_since(self._put_at),
                "seconds_since_merge": _seconds_since(self._merged_at),
            }

    def cached_results(self, estimate: str) -> list[CachedResult]:
        """The estimate's results, oldest first."""
        with self._lock:
            return [cached for _, cached in sorted(self._cached_results[estimate].items())]

    def alarms(self) -> list[bytes]:
        """The messages of final windows that raised an alarm, oldest first."""
        with self._lock:
            return [self._alarms[key] for key in sorted(self._alarms, key=lambda key: key[0])]

    def alarm_count(self, estimate: str) -> int:
        with self._lock:
            return self._alarm_counts[estimate]

    def loss_count(self, estimate: str) -> int:
        with self._lock:
            return self._loss_counts[estimate]

    def _shows_new_loss(self, report: Report, cached: CachedResult) -> bool:
        """Whether the message lacks input that the one before it did not lack."""
        if cached.point["complete"]:
            return False
        cached_results = self._cached_results[report.estimate]
        earlier = cached_results.get(cached.start)
        if earlier is None and self.is_cumulative(report.estimate):
            before = [start for start in cached_results if start < cached.start]
            if not before:
                return False  # the loss may be months old
            earlier = cached_results[max(before)]
        if earlier is None:
            return cached.start != self.resumed_after
        was = earlier.point
        return bool(was["complete"] or cached.point["dropped"] > was["dropped"])

    def _note_alarm(self, report: Report, cached: CachedResult) -> bool:
        """List and count the window's alarm, and say whether it has ever had one."""
        cached_results = self._cached_results[report.estimate]
        earlier = cached_results.get(cached.start)
        had_alarm = earlier is not None and earlier.has_alarmed
        key = cached.start, report.estimate
        self._alarms.pop(key, None)
        if not (cached.final and cached.point.get("alarm")):
            return had_alarm
        self._alarms[key] = report.encoded
        if len(self._alarms) > MAX_ALARMS:
            del self._alarms[min(self._alarms)]
        if earlier is not None and earlier.final:
            is_new = not had_alarm
        else:
            # An older window that is not kept here may have been counted long ago.
            finals = [start for start, each in cached_results.items() if each.final]
            finals += [] if self.resumed_after is None else [self.resumed_after]
            is_new = all(start < cached.start for start in finals)
        self._alarm_counts[report.estimate] += is_new
        return True

    def _trim(self, cached_results: dict[int, CachedResult]) -> None:
        """Enforce the memory limits.

        The newest result and the newest final one always stay whole.
        """
        message_room = MESSAGE_BYTES // len(self._cached_results)
        array_room = ARRAY_BYTES // len(self._cached_results)
        starts = sorted(cached_results, reverse=True)
        whole = starts[0], next((start for start in starts if cached_results[start].final), None)
        for age, start in enumerate(starts):
            cached = cached_results[start]
            message_room -= len(cached.encoded or b"")
            if cached.arrays:
                array_room -= sum(array.nbytes for array in cached.arrays.values())
            if start in whole:
                continue
            if age >= MAX_WINDOWS:
                del cached_results[start]
            elif cached.arrays and array_room < 0:
                cached_results[start] = replace(cached, arrays=None)
            if start in cached_results and cached.encoded and message_room < 0:
                cached_results[start] = replace(cached, encoded=None, arrays=None)


def _seconds_since(moment: float | None) -> float | None:
    return None if moment is None else round(time.monotonic() - moment, 3)
