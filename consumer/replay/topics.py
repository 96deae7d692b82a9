"""The input topics as the input of a replay. It joins no group and commits nothing."""

import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

from confluent_kafka import KafkaError, KafkaException

from consumer.common.errors import MatsketchError, UsageError
from consumer.common.events import NO_TIME, Events, MatrixUpdates, Records, Rejection
from consumer.common.progress_bar import ProgressBar
from consumer.decode import Decoder
from consumer.estimates.config import Config
from consumer.files.batch import LineRejection, RecordLayout
from consumer.files.rejections import RejectionLog
from consumer.kafka.batch_reader import BatchReader, Notice
from consumer.kafka.clients import Clients
from consumer.kafka.cluster import DENIALS, Cluster, cluster_for_command
from consumer.kafka.messages import Messages
from consumer.replay.bounds import Bounds
from consumer.replay.extent import Extent, resolve_extent
from consumer.state.position import PartitionId
from sketches.core import Array

#: How long Kafka may give nothing before the replay fails, in seconds.
SILENCE_TIMEOUT = 60.0

# Fetches wait only briefly. All wanted records already exist, and a fetch that waits for more would
# delay the next partition.
_READER_SETTINGS = {
    "fetch.wait.max.ms": 10,
    "queued.max.messages.kbytes": 4096,
    "queued.min.messages": 20_000,
}


@contextmanager
def open_topics(config: Config, bounds: Bounds) -> Iterator["TopicInput"]:
    """Connect, and fix the offsets to read. Kafka's errors are raised as MatsketchError."""
    clients = Clients(config.kafka)
    clients.connect()
    try:
        with cluster_for_command(clients) as cluster:
            with closing(clients.reader()) as offset_reader:
                extent = resolve_extent(config, bounds, cluster, offset_reader)
            with closing(clients.batch_reader(_READER_SETTINGS)) as reader:
                yield TopicInput(config, bounds, extent, cluster, reader)
    except KafkaException as error:
        raise MatsketchError(f"Kafka: {clients.describe(error)}") from None


class _ByOffset(RecordLayout):
    """Makes reports of rejected records name an offset, where those of files name a line."""

    def place(self, line: int) -> str:
        return f"offset {line}"


class TopicInput:
    """The `ReplayInput` that reads fixed ranges of offsets.

    Partitions are read one after another, so every pass sees the records in the same order.
    """

    def __init__(
        self, config: Config, bounds: Bounds, extent: Extent, cluster: Cluster, reader: BatchReader
    ) -> None:
        self._config = config
        self._times = bounds.times
        self._cluster = cluster
        self._reader = reader
        self._extent = extent
        self._fetching: PartitionId | None = None
        #: The offsets that the next pass reads. After the first pass, they shrink to the part that
        #: had events in the time range.
        self._needed = self._extent.spans
        self._rejections = RejectionLog()
        self._first_pass_done = False
        self._accepted = 0
        self._sample = dict[str, Records]()
        self._decoders = {
            topic: Decoder(
                config.input,
                config.matrices_of(topic),
                seed=config.seed,
                needs_time=bounds.times.bounded,
            )
            for topic in config.kafka.input_topics
        }

    @property
    def rejected(self) -> int:
        return len(self._rejections)

    def describe(self) -> dict[str, Any]:
        spans = {str(partition): span for partition, span in self._extent.spans.items()}
        return {
            "complete": self._extent.complete,
            "start_offsets": {name: span.start for name, span in spans.items()},
            "offsets": {name: span.stop for name, span in spans.items()},
        }

    def origin(self, record: int) -> str:
        partition, offsets = self._latest
        return f"{partition}, offset {offsets[record]}"

    def read(self, title: str) -> Iterator[Events]:
        spans = {partition: span for partition, span in self._needed.items() if span}
        for partition, first in self._cluster.firsts(spans).items():
            if first > spans[partition].start:
                raise _removed(partition, spans[partition].start)
        used: dict[PartitionId, range] = {}
        with ProgressBar(
            title, sum(map(len, spans.values())), unit="records", quiet_seconds=0
        ) as bar:
            for partition, span in spans.items():
                for records, offsets, events in self._decoded(partition, span, bar):
                    self._latest = partition, offsets
                    if not self._first_pass_done:
                        self._count_rejections(events, records)
                    if len(events.records):
                        first, last = offsets[events.records[[0, -1]]].tolist()
                        used[partition] = range(used.get(partition, (first,))[0], last + 1)
                    yield events
        self._stop_fetching()
        if not self._first_pass_done:
            self._needed = used
            self._first_pass_done = True
            self._report_rejections()

    def _decoded(
        self, partition: PartitionId, span: range, bar: ProgressBar
    ) -> Iterator[tuple[Records, Array, Events]]:
        for messages in self._messages(partition, span, bar):
            fetched = messages.records
            offsets = messages.offsets
            for run, events in self._decoders[partition.topic].pieces(fetched):
                records = fetched.take(run)
                kept = self._in_range(events, records) if self._times.bounded else events
                yield records, offsets[run], kept

    def _messages(
        self, partition: PartitionId, span: range, bar: ProgressBar
    ) -> Iterator[Messages]:
        self._stop_fetching()
        self._reader.assign(partition, span.start)
        self._fetching = partition
        at = span.start
        last_progress = time.monotonic()
        while at < span.stop:
            before = at
            batch = self._reader.read(0.05, at_most=span.stop - at)
            for messages in batch.messages:
                at = max(at, min(span.stop, int(messages.offsets[-1]) + 1))
                if inside := int(messages.offsets.searchsorted(span.stop)):
                    yield messages.take(slice(inside))
            for notice in batch.notices:
                if at < span.stop and self._is_end(notice, partition, span, at):
                    at = span.stop
            if at > before:
                bar.advance(at - before)
                last_progress = time.monotonic()
            elif time.monotonic() - last_progress > SILENCE_TIMEOUT:
                raise MatsketchError(
                    f"Kafka gave nothing of {partition} from offset {at} for "
                    f"{SILENCE_TIMEOUT:g} s: {self._cluster.clients.last_error}"
                )

    def _stop_fetching(self) -> None:
        if self._fetching is not None:
            self._reader.unassign(self._fetching)
            self._fetching = None

    def _is_end(self, notice: Notice, partition: PartitionId, span: range, at: int) -> bool:
        """Whether this notice says that the span is read to its end. Raises for a fatal error.

        Records alone cannot show that, because the last offset is often a transaction's marker.
        """
        error = notice.error
        if error.code() == KafkaError._PARTITION_EOF:
            return notice.source == partition and notice.offset >= span.stop
        if error.code() == KafkaError._AUTO_OFFSET_RESET:
            raise _removed(partition, at)
        if error.code() in DENIALS - {KafkaError.GROUP_AUTHORIZATION_FAILED} or error.fatal():
            raise KafkaException(error)
        self._cluster.clients.report_error(error)
        return False

    def _in_range(self, events: Events, records: Records) -> Events:
        """Keep the events in the time range. Reject those too far ahead, as the service does."""
        written = records.times[events.records]
        kept = self._times.holds(events.times)
        ahead = (
            kept & (written != NO_TIME) & (events.times - self._config.window.max_ahead > written)
        )
        detail = "its time is more than window.max_ahead after its record's"
        future = [Rejection(record, "future", detail) for record in events.records[ahead].tolist()]
        kept &= ~ahead
        places = kept.cumsum() - 1
        matrices = {
            name: MatrixUpdates(updates.take(kept[origins]), places[origins[kept[origins]]])
            for name, (updates, origins) in events.matrices.items()
        }
        rejections = events.rejections + future
        return Events(
            events.records[kept], events.times[kept], matrices, rejections, events.skipped
        )

    def _count_rejections(self, events: Events, records: Records) -> None:
        partition, offsets = self._latest
        self._accepted += len(events.records)
        if events.rejections:
            self._sample.setdefault(partition.topic, records)
        refusals = [LineRejection(int(offsets[record]), *why) for record, *why in events.rejections]
        self._rejections.add(str(partition), _ByOffset("json"), refusals)

    def _report_rejections(self) -> None:
        """Log a summary. Raises UsageError if nothing was accepted and the config is the cause."""
        for topic, records in self._sample.items() if not self._accepted else ():
            if problem := self._decoders[topic].diagnose(records):
                raise UsageError(f"{topic}: {problem}")
        self._rejections.summarise(self._accepted)


def _removed(partition: PartitionId, offset: int) -> MatsketchError:
    return MatsketchError(
        f"{partition} no longer holds offset {offset}: retention removed it during the "
        "replay, or the topic was recreated. Start the range later, or lengthen retention"
    )
