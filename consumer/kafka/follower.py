"""Reads a topic up to its present end, and then what follows. It joins no group."""

import time
from collections.abc import Iterator
from contextlib import suppress

from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaError, Message, TopicPartition

from consumer.common.errors import MatsketchError
from consumer.kafka.clients import TIMEOUT
from consumer.kafka.cluster import DENIALS, Cluster, partitions_of
from consumer.state.log import UnavailableError
from consumer.state.position import PartitionId

_LOOK_SECONDS = 2.0


class TopicFollower:
    """Reads the values of a topic for `matsketch tail`: first `backlog`, then `follow`."""

    def __init__(self, cluster: Cluster, topic: str) -> None:
        self._cluster = cluster
        self._topic = topic
        self._reader = self._new_reader()
        self._assigned = 0
        self._topic_id: str | None = None

    def close(self) -> None:
        self._reader.close()

    def backlog(self, depth: int | None) -> Iterator[bytes]:
        """Yield the last `depth` records of each partition, or all of them if it is None.

        Raises UnavailableError if the topic stops answering.
        """
        partitions = self._partitions()
        firsts = self._cluster.firsts(partitions)
        ends = self._cluster.ends(partitions)
        starts = {p: max(firsts[p], ends[p] - depth if depth else 0) for p in partitions}
        self._reader.incremental_assign([TopicPartition(*p, starts[p]) for p in partitions])
        self._assigned = len(partitions)
        unread = {p.partition: ends[p] for p in partitions if starts[p] < ends[p]}
        deadline = time.monotonic() + 3 * TIMEOUT
        while unread:
            if (message := self._poll()) is None:
                if time.monotonic() > deadline:
                    raise UnavailableError(f"no answer from the topic {self._topic}")
                continue
            deadline = time.monotonic() + 3 * TIMEOUT
            number = message.partition() or 0
            if message.error() or (message.offset() or 0) + 1 >= unread.get(number, 0):
                unread.pop(number, None)
            if not message.error() and (value := message.value()):
                yield value

    def follow(self) -> Iterator[bytes]:
        """Yield new records for ever. It notices new partitions, and a new or recreated topic."""
        look_at = 0.0
        while True:
            if time.monotonic() >= look_at:
                with suppress(UnavailableError):
                    self._assign_new_partitions()
                look_at = time.monotonic() + _LOOK_SECONDS * (10 if self._assigned else 1)
            message = self._poll()
            if message is not None and not message.error() and (value := message.value()):
                yield value

    def _assign_new_partitions(self) -> None:
        partitions = self._partitions()
        new = partitions[self._assigned :]
        self._reader.incremental_assign([TopicPartition(*p, OFFSET_BEGINNING) for p in new])
        self._assigned += len(new)

    def _partitions(self) -> list[PartitionId]:
        """The topic's partitions. If it has been deleted or recreated, reading starts over."""
        topics = self._cluster.topics([self._topic])
        topic_id = topics[self._topic].id if topics else None
        if self._assigned and topic_id != self._topic_id:
            self._reader.close()
            self._reader = self._new_reader()
            self._assigned = 0
        self._topic_id = topic_id
        return partitions_of(topics)

    def _new_reader(self) -> Consumer:
        return self._cluster.clients.reader({"auto.offset.reset": "earliest"})

    def _poll(self) -> Message | None:
        """A record, or the end of a partition."""
        message = self._reader.poll(0.25)
        error = None if message is None else message.error()
        if error is None or error.code() == KafkaError._PARTITION_EOF:
            return message
        if error.code() in DENIALS:
            cause = self._cluster.clients.describe(error)
            raise MatsketchError(f"Kafka denies reading the topic {self._topic}: {cause}")
        self._cluster.clients.report_error(error)
        return None
