"""Runs the merger against Kafka."""

import threading
import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress

from consumer.common.heartbeat import Heartbeat
from consumer.common.logs import Throttle, log
from consumer.common.metrics import MergerMetrics
from consumer.context import Context
from consumer.estimates.report import Report
from consumer.estimates.sizing.memory import exact_bytes
from consumer.kafka import group
from consumer.kafka.cluster import Cluster, partitions_of
from consumer.kafka.hints import CommittedBookmark
from consumer.kafka.sender import Sender
from consumer.kafka.state_topic import StateTopic
from consumer.merger.follower import StateFollower
from consumer.merger.merger import InputEnds, Merger
from consumer.merger.monitor import OutputMonitor
from consumer.merger.notify.delivery import deliveries
from consumer.merger.output import TopicOutput
from consumer.merger.result_cache import ResultCache
from consumer.state.catalog import GoneError
from consumer.state.log import UnavailableError
from consumer.state.position import PartitionId
from consumer.state.writer import StateWriter
from consumer.windows import Summary

_ROUNDS_PER_INTERVAL = 4
_LONGEST_PAUSE_SECONDS = 5.0
_LOOK_UP_SECONDS = 5.0
_LAST_ROUND_SECONDS = 5.0


class MergerLoop:
    """Connects a `Merger` to Kafka and runs its rounds, trying again after outages.

    It also gives HTTP threads the retained windows for look-ups, through `starts` and `summary`. A
    lock keeps those apart from the rounds.
    """

    def __init__(
        self,
        context: Context,
        result_cache: ResultCache,
        metrics: MergerMetrics,
        heartbeat: Heartbeat,
        monitor: OutputMonitor,
    ) -> None:
        config = context.config
        clients = context.clients
        self._config = config
        self._result_cache = result_cache
        self._heartbeat = heartbeat
        self._lock = threading.Lock()
        self._throttle = Throttle()
        self._cancelled = threading.Event()
        self._monitor = monitor
        self._has_cached_last_final = False
        self._has_published = False
        #: The input's end offsets, if the present round has come far enough to ask for them.
        self._ends: Mapping[PartitionId, int] | None = None
        with ExitStack() as stack:
            self._cluster = Cluster(clients, f"{config.kafka.group}.merger")
            stack.callback(self._cluster.close)
            state = StateTopic(self._cluster, self._cancelled, on_progress=self._state_moved)
            stack.callback(state.close)
            bookmark = CommittedBookmark(self._cluster)
            follower = StateFollower(
                state, StateWriter(state), bookmark, context.fingerprint, metrics
            )
            sender = Sender(clients, self._cancelled, on_progress=heartbeat.beat)
            output = TopicOutput(config.kafka.output_topic, sender, metrics, self._published)
            self._merger = Merger(
                config,
                context.sketch_plan,
                context.fingerprint,
                follower,
                self._inputs,
                output,
                metrics,
                time.time_ns,
            )
            self._deliveries = deliveries(config, self._merger.publisher.outbox, metrics)
            self._resources = stack.pop_all()

    def run(self, stopping: threading.Event) -> None:
        """Block until `stopping` is set, then do one last round.

        Raises MatsketchError if trying again cannot help.
        """
        self._heartbeat.waiting_for = "reading the state topic"
        self._result_cache.attach(self)
        threading.Thread(target=self._cancel_after, args=[stopping], daemon=True).start()
        for delivery in self._deliveries:
            delivery.start(stopping)
        pause = min(self._config.interval / 1e9 / _ROUNDS_PER_INTERVAL, _LONGEST_PAUSE_SECONDS)
        try:
            while not stopping.wait(0 if self._round() else pause):
                pass
            # A worker in this process has just shipped its last checkpoint.
            if self._heartbeat.waiting_for is None:
                with self._lock, suppress(UnavailableError):
                    self._merger.step(last=True)
        finally:
            with self._lock:
                self._cancelled.set()
                self._resources.close()

    def starts(self) -> Sequence[int]:
        return self._merger.sums.starts()

    def summary(self, start: int) -> Summary | None:
        """A window's sum, or None if it is not retained. Any thread may call it.

        It may wait for the running round. Raises UnavailableError if that takes too long.
        """
        if (cached := self._merger.sums.cached(start)) is not None:
            return cached
        if not self._lock.acquire(timeout=_LOOK_UP_SECONDS):
            raise UnavailableError("the merger is busy")
        try:
            return None if self._cancelled.is_set() else self._merger.sums.summary(start)
        except GoneError:
            return None
        finally:
            self._lock.release()

    def _cancel_after(self, stopping: threading.Event) -> None:
        """Cancel waits on Kafka a few seconds after a stop, so that an outage cannot delay it."""
        stopping.wait()
        self._cancelled.wait(_LAST_ROUND_SECONDS)
        self._cancelled.set()

    def _round(self) -> bool:
        """Do one round, and return whether the next should follow at once."""
        self._heartbeat.beat()
        try:
            with self._lock:
                if not self._has_published:
                    self._result_cache.resume_after(self._merger.publisher.last_final)
                self._ends = None
                more = self._merger.step()
                if self._ends is None:
                    return more
                self._update_result_cache(caught_up=not more)
                offsets = {p: head.offset for p, head in self._merger.sums.heads.items()}
            self._monitor.round_finished(offsets, self._ends, self._members, more_to_publish=more)
            self._heartbeat.waiting_for = None
            return more
        except UnavailableError as error:
            self._heartbeat.waiting_for = str(error)
            self._monitor.round_failed(str(error))
            if self._throttle.allows("round"):
                log.warning("%s; trying again", error)
            return False

    def _state_moved(self) -> None:
        self._heartbeat.beat()
        self._monitor.state_moved()

    def _published(self, report: Report) -> None:
        self._has_published = True
        self._heartbeat.beat()
        self._monitor.published()
        self._result_cache.put(report)

    def _members(self) -> list[group.Member] | None:
        try:
            return group.members(self._cluster)
        except UnavailableError:
            return None

    def _update_result_cache(self, *, caught_up: bool) -> None:
        merger = self._merger
        starts = self._merger.sums.starts()
        if caught_up and not self._has_cached_last_final:
            # If the newest final window was published before a restart, the result cache lacks it.
            # Compute it again, so that the page is not empty.
            last = merger.publisher.last_final
            if last is not None and last in starts and last != merger.publisher.last_sent_final:
                with suppress(GoneError):
                    for report in merger.publisher.reports(last, final=True):
                        self._result_cache.put(report)
            self._has_cached_last_final = True
        # Prefer the second newest window, because the newest has only begun to fill.
        recent = next(filter(None, map(merger.sums.cached, starts[-2:])), None)
        self._result_cache.set_status(
            {
                "lag_records": merger.lag,
                "partitions": merger.partitions,
                "seconds_behind": self._seconds_behind(),
                "sketch_bytes": recent and recent.nbytes,
                "exact_bytes": recent and exact_bytes(self._config, recent),
            }
        )

    def _seconds_behind(self) -> float | None:
        """By how many seconds the next final window is overdue, by the wall clock."""
        window = self._config.window
        last = self._merger.publisher.last_final
        if last is None or window.nanoseconds is None:
            return None
        due = last + 2 * window.nanoseconds + window.grace
        return max(0, round((time.time_ns() - due) / 1e9))

    def _inputs(self) -> InputEnds:
        topics = self._cluster.topics(self._config.kafka.input_topics)
        ends = self._cluster.ends(partitions_of(topics))
        self._ends = ends
        return InputEnds(ends, {name: topic.id for name, topic in topics.items()})
