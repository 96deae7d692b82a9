"""Reads input through confluent-kafka's `consume()`, where librdkafka's C names cannot be bound."""

import operator
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np
from confluent_kafka import (
    OFFSET_INVALID,
    Consumer,
    KafkaError,
    KafkaException,
    Message,
    TopicPartition,
)

from consumer.common.errors import MatsketchError
from consumer.common.events import NO_TIME, Records
from consumer.decode import kafka_positions
from consumer.kafka.batch_reader import BatchReader, FetchedBatch, Notice
from consumer.kafka.messages import MAX_MILLISECONDS, Messages
from consumer.kafka.reader_health import ReaderHealth
from consumer.state.position import PartitionId


class PortableReader(BatchReader):
    """The fallback for `NativeReader`. It is slower, because each message is a Python object."""

    def __init__(self, consumer: Consumer, health: ReaderHealth) -> None:
        super().__init__(health)
        self._consumer = consumer
        self._originals = _Originals([])

    def close(self) -> None:
        self._originals.end()
        self._consumer.close()

    def _assign(self, partition: PartitionId, offset: int, epoch: int) -> None:
        start = TopicPartition(*partition, offset, leader_epoch=epoch)
        _change(self._consumer.incremental_assign, start)

    def _unassign(self, partition: PartitionId) -> None:
        _change(self._consumer.incremental_unassign, TopicPartition(*partition))

    def _fetch(self, seconds: float, wanted: int) -> FetchedBatch:
        self._originals.end()
        fetched = self._consumer.consume(wanted, seconds)
        self._originals = _Originals(fetched)
        notices = []
        indexes: dict[tuple[str | None, int | None], list[int]] = defaultdict(list)
        for index, message in enumerate(fetched):
            if (error := message.error()) is None:
                indexes[message.topic(), message.partition()].append(index)
            else:
                notices.append(_notice(message, error))
        groups = [self._originals.as_columns(group) for group in indexes.values()]
        return FetchedBatch(groups, notices, is_full=len(fetched) == wanted)


class _Originals:
    """The messages of one batch. Each is known by its index."""

    def __init__(self, messages: list[Message]) -> None:
        self._messages = messages
        self._unreadable_headers: set[int] = set()
        self.has_ended = False

    def end(self) -> None:
        self._messages = []
        self.has_ended = True

    def as_columns(self, indexes: list[int]) -> Messages:
        """Copy these messages into columns. They must be of one partition, and not errors."""
        messages = [self._messages[index] for index in indexes]
        source = _source(messages[0])
        offsets = np.array([message.offset() for message in messages], np.int64)
        epochs = np.array([_or(message.leader_epoch(), -1) for message in messages], np.int64)
        stamps = np.array([message.timestamp()[1] for message in messages], np.int64)
        times = np.where((stamps > 0) & (stamps <= MAX_MILLISECONDS), stamps * 10**6, NO_TIME)
        values = [message.value() or b"" for message in messages]
        records = Records.of(values, times, kafka_positions(*source, offsets))
        return Messages(source, offsets, epochs, records, np.array(indexes), self)

    def key_and_headers(self, handle: int) -> tuple[bytes | None, list[tuple[str, Any]]]:
        message = self._messages[handle]
        headers: Any = None
        # If a header's name is not UTF-8, confluent-kafka returns a broken list with an exception
        # set. A direct call may not notice that, and a second call would return the broken list.
        if handle not in self._unreadable_headers:
            try:
                headers = operator.call(message.headers)
            except (SystemError, UnicodeDecodeError):
                self._unreadable_headers.add(handle)
        return message.key(), list(headers or [])


def _change(change: Callable[[list[TopicPartition]], None], place: TopicPartition) -> None:
    try:
        change([place])
    except KafkaException as error:
        partition = PartitionId(place.topic, place.partition)
        raise MatsketchError(f"cannot read {partition}: {error.args[0].str()}") from None


def _notice(message: Message, error: KafkaError) -> Notice:
    if error.code() == KafkaError._FATAL:
        error = KafkaError(error.code(), error.str(), fatal=True)
    return Notice(_source(message), _or(message.offset(), OFFSET_INVALID), error)


def _source(message: Message) -> PartitionId:
    return PartitionId(message.topic() or "", _or(message.partition(), -1))


def _or(number: int | None, default: int) -> int:
    return default if number is None else number
