"""Decides whether output is current, catching up or stalled, and says why.

The merger is the one place that sees the whole pipeline: the input's ends, and how far every
worker's stored state reaches. The answer is worked out when it is asked for, so it stays true while
the merger's own thread is stuck.
"""

import math
import threading
import time
from collections.abc import Callable, Collection, Mapping
from functools import partial

from consumer.common.logs import Throttle, log
from consumer.common.metrics import MergerMetrics
from consumer.common.progress import CAUSES, Cause, Progress
from consumer.estimates.config import Config
from consumer.kafka.group import Member
from consumer.merger.backlog import Backlog
from consumer.state.position import PartitionId

#: Rounds are at most 5 s apart, and one write to Kafka may take 30 s to fail.
MERGER_PATIENCE_SECONDS = 60.0
# A busy worker's checkpoints are up to six intervals apart. The seconds allow for a handover.
_WORKER_PATIENCE_INTERVALS = 8
_WORKER_PATIENCE_SECONDS = 30.0
_USUAL_DELAY_INTERVALS = 3
_USUAL_DELAY_SECONDS = 5.0
_FRESH_SECONDS = 20.0
_OWNERS_SECONDS = 10.0
_REPORT_SECONDS = 1.0
_LISTED_PARTITIONS = 5


class OutputMonitor:
    """Tracks whether estimates keep coming, for the log, the metrics and the page.

    The merger's thread reports its rounds to it. Any thread may call `progress`.
    """

    def __init__(
        self, config: Config, metrics: MergerMetrics, clock: Callable[[], float] = time.monotonic
    ) -> None:
        interval = config.interval / 1e9
        self._kafka = config.kafka
        self._metrics = metrics
        self._clock = clock
        self._worker_patience = _WORKER_PATIENCE_SECONDS + _WORKER_PATIENCE_INTERVALS * interval
        usual_delay = _USUAL_DELAY_SECONDS + _USUAL_DELAY_INTERVALS * interval
        self._backlog = Backlog(usual_delay, trend_seconds=self._worker_patience)
        #: What the last finished round found.
        self._last_progress = Progress("starting", "the merger is reading the state topic")
        self._round_at = -math.inf
        self._worked_at = clock()
        self._failure: str | None = None
        self._missing_topics: list[str] = []
        self._no_topic_since: float | None = None
        self._members: list[Member] | None = None
        self._members_at = -math.inf
        self._logged_state: str | None = None
        self._throttle = Throttle()
        for cause in CAUSES:
            metrics.stalled.labels(cause).set_function(partial(self._stalled_seconds, cause))
        metrics.catching_up.set_function(lambda: self.progress().state == "catching_up")
        self._clear_gauges()

    @property
    def is_fresh(self) -> bool:
        """Whether the figures of the last round still describe the present."""
        return self._failure is None and self._clock() - self._round_at < _FRESH_SECONDS

    def round_failed(self, reason: str) -> None:
        self._failure = reason
        self._clear_gauges()

    def state_moved(self) -> None:
        """Count reading or writing the state topic as progress, unless the last round failed."""
        if self._failure is None:
            self._worked_at = self._clock()

    def published(self) -> None:
        self._worked_at = self._clock()

    def round_finished(
        self,
        offsets: Mapping[PartitionId, int],
        ends: Mapping[PartitionId, int],
        members: Callable[[], list[Member] | None],
        *,
        more_to_publish: bool = False,
    ) -> None:
        """Record a round that succeeded, with the heads' offsets and the input's end offsets.

        `members` blocks on Kafka, so it is called only to explain a stall.
        """
        now = self._clock()
        self._backlog.observe(offsets, ends, now)
        present = {partition.topic for partition in ends}
        self._missing_topics = [name for name in self._kafka.input_topics if name not in present]
        for name in self._kafka.input_topics:
            self._metrics.missing_topic.labels(name).set(name not in present)
        if present:
            self._no_topic_since = None
        elif self._no_topic_since is None:
            self._no_topic_since = now
        self._round_at = self._worked_at = now
        self._last_progress = self._assess(now, members, more_to_publish)
        self._failure = None

    def progress(self) -> Progress:
        idle = self._clock() - self._worked_at
        if idle > MERGER_PATIENCE_SECONDS:
            if failure := self._failure:
                return _stalled("merger_failing", idle, f"the merger keeps failing: {failure}")
            why = "the merger is stuck in a call, and has not finished its round"
            return _stalled("merger_stuck", idle, why)
        if self._last_progress.state == "stalled":
            return self._last_progress
        if failure := self._failure:
            return Progress("waiting", f"the merger is trying again: {failure}")
        return self._last_progress

    def run(self, stopping: threading.Event) -> None:
        """Log each change of state. It needs its own thread, since the merger's may be stuck."""
        while not stopping.wait(_REPORT_SECONDS):
            self._report()

    def _report(self) -> None:
        if not self.is_fresh:
            self._clear_gauges()
        state, detail, cause, _ = self.progress()
        lags = state in ("catching_up", "behind") and self._backlog.is_overdue
        if state == "current" and self._logged_state is not None:
            ended = "is flowing again" if self._logged_state == "stalled" else "has caught up"
            log.info("output %s", ended)
            self._logged_state = None
        elif state == "stalled":
            if self._throttle.allows(cause) or self._logged_state != state:
                log.error("%s", detail)
            self._logged_state = state
        elif lags and self._throttle.allows(state):
            (log.info if state == "catching_up" else log.warning)("%s", detail)
            self._logged_state = state
        if (missing := self._missing_topics) and cause is None and self._throttle.allows("topics"):
            log.warning("%s", _missing(missing))

    def _assess(
        self, now: float, members: Callable[[], list[Member] | None], more_to_publish: bool
    ) -> Progress:
        backlog = self._backlog
        if self._no_topic_since is not None:
            why = _missing(self._missing_topics)
            if (seconds := now - self._no_topic_since) > self._worker_patience:
                return _stalled("no_input_topic", seconds, why)
            return Progress("waiting", why)
        if stuck := backlog.stuck(self._worker_patience):
            if now - self._members_at > _OWNERS_SECONDS:
                self._members = members()
                self._members_at = now
            cause, why = self._explain(stuck.keys())
            return _stalled(cause, max(stuck.values()), why)
        waiting = f"{backlog.records:,} records are waiting"
        if backlog.exists and backlog.is_shrinking:
            return Progress("catching_up", f"catching up: {waiting}, and the backlog is shrinking")
        if more_to_publish:
            return Progress("catching_up", "catching up: the merger is publishing older windows")
        if backlog.exists:
            return Progress("behind", f"behind: {waiting}, and the backlog is not shrinking yet")
        return Progress("current", _missing(self._missing_topics) if self._missing_topics else None)

    def _explain(self, stuck: Collection[PartitionId]) -> tuple[Cause, str]:
        if self._members == []:
            group = self._kafka.group
            why = f"no worker is running in the group {group}, and input waits in {_listed(stuck)}"
            return "no_worker", why
        owners = {p: member for member in self._members or () for p in member.partitions}
        if self._members and (unowned := [p for p in stuck if p not in owners]):
            return "no_worker", f"input waits in {_listed(unowned)}, which no worker owns"
        names = sorted({owners[p].name for p in stuck if p in owners})[:_LISTED_PARTITIONS]
        worker = f"the worker ({', '.join(names)})" if names else "the worker"
        return "worker_stuck", (
            f"input waits in {_listed(stuck)}, but the stored state does not advance: {worker} is "
            "frozen, is still restoring, or cannot read or save (see its /readyz and log), or a "
            "producer has left a transaction open"
        )

    def _stalled_seconds(self, cause: Cause) -> float:
        progress = self.progress()
        return progress.stalled_seconds if progress.cause == cause else 0.0

    def _clear_gauges(self) -> None:
        """Set them to NaN, as old values would look healthy. The next good round sets them."""
        self._metrics.lag.set(math.nan)
        self._metrics.waiting.set(math.nan)


def _stalled(cause: Cause, seconds: float, why: str) -> Progress:
    return Progress("stalled", f"output has stalled for {seconds:.0f} s: {why}", cause, seconds)


def _missing(topics: list[str]) -> str:
    if len(topics) == 1:
        return f"the input topic {topics[0]} does not exist"
    return f"the input topics {', '.join(topics)} do not exist"


def _listed(partitions: Collection[PartitionId]) -> str:
    first = ", ".join(map(str, sorted(partitions)[:_LISTED_PARTITIONS]))
    others = len(partitions) - _LISTED_PARTITIONS
    return f"{first} and {others} more" if others > 0 else first
