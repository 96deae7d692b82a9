"""Decides whether the input reader can read, for the readiness probe.

Errors alone cannot tell. librdkafka also reports brokers that lead none of our partitions, and it
reports nothing when a connection works again. Records cannot tell either, as a partition may be
idle. So this also follows librdkafka's statistics, which give the state of each connection.
"""

import time
from collections.abc import Callable

import msgspec
from confluent_kafka import KafkaError

from consumer.common.logs import Throttle, log
from consumer.state.position import PartitionId

#: The client settings that this needs.
HEALTH_SETTINGS = {"statistics.interval.ms": 1000}

# A change of leader or a new login interrupts a connection for fewer reports than this.
_REPORTS_UNTIL_TROUBLE = 3
# A failed fetch is tried again twice a second, so an error that is not repeated is over.
_FETCH_ERROR_SECONDS = 5.0
# These concern the position in the log, and the reader's owner deals with them.
_POSITION_NOTICES = {
    KafkaError._AUTO_OFFSET_RESET,
    KafkaError._LOG_TRUNCATION,
    KafkaError._PARTITION_EOF,
    KafkaError.OFFSET_OUT_OF_RANGE,
}


class _BrokerStatistics(msgspec.Struct):
    """One broker connection in librdkafka's statistics."""

    nodeid: int
    nodename: str
    source: str
    state: str


class _PartitionStatistics(msgspec.Struct):
    """One partition in librdkafka's statistics."""

    #: The broker that it is fetched from, or -1.
    broker: int


class _TopicStatistics(msgspec.Struct):
    """One topic in librdkafka's statistics."""

    partitions: dict[int, _PartitionStatistics]


class _Statistics(msgspec.Struct):
    """The parts of librdkafka's JSON statistics that are needed here."""

    brokers: dict[str, _BrokerStatistics]
    topics: dict[str, _TopicStatistics]


class ReaderHealth:
    """Tracks whether each assigned partition can be fetched. `trouble` says why one cannot.

    The reader calls the `on_` methods, all from its one thread.
    """

    def __init__(
        self, report_error: Callable[[KafkaError], None], describe: Callable[[KafkaError], str]
    ) -> None:
        self._report_error = report_error
        self._describe = describe
        self._throttle = Throttle()
        self._has_connected = False
        self._last_error: str | None = None
        #: For each assigned partition, how many reports in a row found it without a connection.
        self._bad_reports: dict[PartitionId, int] = {}
        #: The last error of a partition's fetches, and when it came.
        self._fetch_errors: dict[PartitionId, tuple[KafkaError, float]] = {}
        self._disconnected: dict[PartitionId, str] = {}

    @property
    def trouble(self) -> str | None:
        if self._last_error and not self._has_connected:
            return f"cannot read the input: {self._last_error}"
        for partition, cause in self._disconnected.items():
            return f"cannot read {partition}: {cause}"
        for partition, (error, moment) in self._fetch_errors.items():
            # librdkafka reports a denial only once, however long it lasts.
            is_denial = error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED
            if is_denial or time.monotonic() - moment < _FETCH_ERROR_SECONDS:
                return f"cannot read {partition}: {self._describe(error)}"
        return None

    def on_assign(self, partition: PartitionId) -> None:
        self._bad_reports[partition] = 0

    def on_unassign(self, partition: PartitionId) -> None:
        self._bad_reports.pop(partition, None)
        self._disconnected.pop(partition, None)
        self._fetch_errors.pop(partition, None)

    def on_progress(self, partition: PartitionId) -> None:
        self._has_connected = True
        self._fetch_errors.pop(partition, None)

    def on_notice(self, partition: PartitionId, error: KafkaError) -> None:
        if error.code() in _POSITION_NOTICES:
            self.on_progress(partition)
        elif partition in self._bad_reports:
            self._fetch_errors[partition] = (error, time.monotonic())

    def on_error(self, error: KafkaError) -> None:
        """An error of a connection or of the whole client."""
        self._report_error(error)
        if error.code() != KafkaError._ALL_BROKERS_DOWN:
            self._last_error = self._describe(error)

    def on_statistics(self, report: str | bytes) -> None:
        statistics = msgspec.json.decode(report, type=_Statistics)
        # The internal broker is a placeholder, and the logical one is the group's coordinator.
        brokers = [b for b in statistics.brokers.values() if b.source != "internal"]
        self._has_connected |= any(broker.state == "UP" for broker in brokers)
        by_id = {b.nodeid: b for b in brokers if b.source != "logical" and b.nodeid >= 0}
        was_disconnected = bool(self._disconnected)
        self._disconnected = {}
        for partition in self._bad_reports:
            leader = by_id.get(_fetched_from(partition, statistics))
            if leader is not None and leader.state == "UP":
                self._bad_reports[partition] = 0
                continue
            self._bad_reports[partition] += 1
            if self._bad_reports[partition] >= _REPORTS_UNTIL_TROUBLE:
                self._disconnected[partition] = self._cause(leader)
        if self._disconnected:
            if self._throttle.allows("disconnected"):
                log.warning("%s; trying again", self.trouble)
        elif was_disconnected:
            self._last_error = None

    def _cause(self, leader: _BrokerStatistics | None) -> str:
        cause = f"no connection to {leader.nodename}" if leader else "it has no known leader"
        return f"{cause} (last error: {self._last_error})" if self._last_error else cause


def _fetched_from(partition: PartitionId, statistics: _Statistics) -> int:
    topic = statistics.topics.get(partition.topic)
    found = topic.partitions.get(partition.partition) if topic else None
    return found.broker if found else -1
