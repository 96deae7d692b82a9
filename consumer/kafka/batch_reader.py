"""Fetches assigned partitions as columns, with no Python object per message."""

import ctypes
from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from confluent_kafka import KafkaError

from consumer.errors import MatsketchError
from consumer.kafka import librdkafka
from consumer.kafka.librdkafka import library
from consumer.kafka.messages import ADDRESS, ERROR, OFFSET, PARTITION, TOPIC, Loan, Messages
from consumer.state.position import PartitionId
from sketches._jit import Array

# Few enough to stay in the processor's cache, unless they are spread over many partitions.
_MESSAGES_PER_PARTITION = 8192
_MAX_MESSAGES = 131_072
_BATCH_BYTES = 8 * 2**20
_FIRST_MESSAGES = 16


class Notice(NamedTuple):
    """The end of a partition, or an error."""

    source: PartitionId
    offset: int
    error: KafkaError


class Batch(NamedTuple):
    #: One for each partition that gave any.
    messages: list[Messages]
    #: They come after the messages.
    notices: list[Notice]
    #: Whether more is probably waiting.
    is_full: bool


class BatchReader:
    """For one thread. It joins no group and commits nothing. `Clients.batch_reader` makes one."""

    def __init__(self, settings: Mapping[str, Any]) -> None:
        """Raises ValueError with librdkafka's complaint."""
        conf, complaint = library.rd_kafka_conf_new(), ctypes.create_string_buffer(512)
        texts = ((name.encode(), _as_text(value).encode()) for name, value in settings.items())
        refused = any(library.rd_kafka_conf_set(conf, *text, complaint, 512) for text in texts)
        self._handle = not refused and library.rd_kafka_new(
            librdkafka.CONSUMER, conf, complaint, 512
        )
        if not self._handle:
            library.rd_kafka_conf_destroy(conf)
            raise ValueError(complaint.value.decode(errors="replace"))
        library.rd_kafka_poll_set_consumer(self._handle)
        self._queue = library.rd_kafka_queue_get_consumer(self._handle)
        self._addresses = np.empty(_MAX_MESSAGES, np.int64)
        self._wanted = _FIRST_MESSAGES
        self._loan = Loan(self._addresses[:0])

    def close(self) -> None:
        if self._handle:
            self._loan.end()
            library.rd_kafka_queue_destroy(self._queue)
            library.rd_kafka_destroy_flags(self._handle, librdkafka.DESTROY_WITHOUT_CLOSING)
            self._handle = self._queue = None

    def assign(self, partition: PartitionId, offset: int, epoch: int = -1) -> None:
        """Start to read at `offset`. `epoch` is the leader epoch of the record before it.

        After each later change of leader, librdkafka checks that the log still holds what it has
        fetched (KIP-320). If not, the partition stops with an _AUTO_OFFSET_RESET notice. Without
        `epoch`, these checks begin only after the first record. The starting position itself is
        not always checked, so the caller must do that.

        Such a notice outlives `unassign`: it may concern an earlier assignment of the partition.
        """
        assert self._handle, "the reader is closed"
        # This asks for a new topic's leaders now. Assigning alone waits for a scan, up to a second.
        topic = library.rd_kafka_topic_new(self._handle, partition.topic.encode(), None)
        try:
            self._change(library.rd_kafka_incremental_assign, partition, offset, epoch)
        finally:
            if topic:
                library.rd_kafka_topic_destroy(topic)

    def unassign(self, partition: PartitionId) -> None:
        self._change(library.rd_kafka_incremental_unassign, partition, 0, -1)

    def read(self, seconds: float, at_most: int = _MAX_MESSAGES) -> Batch:
        """What arrives within this time, or a full batch as soon as there is one."""
        assert self._handle, "the reader is closed"
        self._loan.end()
        wanted, into = min(self._wanted, at_most), self._addresses.ctypes.data
        count = library.rd_kafka_consume_batch_queue(self._queue, int(1000 * seconds), into, wanted)
        if count <= 0:
            return Batch([], [], is_full=False)
        self._loan = loan = Loan(self._addresses[:count])
        facts, notices = loan.survey(), []
        if facts[ERROR].any():
            notices = [_notice(fact) for fact in facts.T[facts[ERROR] != 0].tolist()]
            facts = facts.compress(facts[ERROR] == 0, axis=1)
        groups = [
            loan.messages(_source(*group[[TOPIC, PARTITION], 0].tolist()), group)
            for group in _by_partition(facts)
        ]
        if groups:
            typical = 1 + sum(len(group.records.data) for group in groups) // facts.shape[1]
            # Two partitions in a batch are just the end of one fetch and the start of the next.
            roomy = min(_MAX_MESSAGES, _MESSAGES_PER_PARTITION * max(1, len(groups) - 1))
            self._wanted = max(1, min(roomy, _BATCH_BYTES // typical))
        return Batch(groups, notices, is_full=count == wanted)

    def _change(
        self, change: Callable[..., Any], partition: PartitionId, offset: int, epoch: int
    ) -> None:
        assert self._handle, "the reader is closed"
        listing, topic = library.rd_kafka_topic_partition_list_new(1), partition.topic.encode()
        entry = library.rd_kafka_topic_partition_list_add(listing, topic, partition.partition)
        library.rd_kafka_topic_partition_set_leader_epoch(entry, epoch)
        library.rd_kafka_topic_partition_list_set_offset(
            listing, topic, partition.partition, offset
        )
        error = change(self._handle, listing)
        library.rd_kafka_topic_partition_list_destroy(listing)
        if error:
            cause = library.rd_kafka_error_string(error).decode(errors="replace")
            library.rd_kafka_error_destroy(error)
            raise MatsketchError(f"cannot read {partition}: {cause}")


def _as_text(value: Any) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)


def _source(topic_handle: int, partition: int) -> PartitionId:
    """Only while a message of that topic has not been destroyed."""
    name = library.rd_kafka_topic_name(topic_handle).decode() if topic_handle else ""
    return PartitionId(name, partition)


def _notice(fact: list[int]) -> Notice:
    cause = (library.rd_kafka_message_errstr(fact[ADDRESS]) or b"").decode(errors="replace")
    error = KafkaError(fact[ERROR], cause, fatal=fact[ERROR] == KafkaError._FATAL)
    return Notice(_source(fact[TOPIC], fact[PARTITION]), fact[OFFSET], error)


def _by_partition(facts: Array) -> list[Array]:
    if not facts.shape[1]:
        return []
    starts = _starts_of_runs(facts)
    if len(set(zip(*facts[[TOPIC, PARTITION]][:, starts].tolist(), strict=True))) < len(starts):
        facts = facts.take(np.lexsort((facts[PARTITION], facts[TOPIC])), axis=1)
        starts = _starts_of_runs(facts)
    return [facts[:, start:end] for start, end in pairwise([*starts, facts.shape[1]])]


def _starts_of_runs(facts: Array) -> list[int]:
    topics, partitions = facts[TOPIC], facts[PARTITION]
    changes = (topics[1:] != topics[:-1]) | (partitions[1:] != partitions[:-1])
    return [0, *(np.flatnonzero(changes) + 1).tolist()]
