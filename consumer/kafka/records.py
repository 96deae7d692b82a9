"""Kafka messages to the decoder's columns, with no Python run per message."""

from collections.abc import Sequence
from itertools import groupby
from operator import itemgetter
from typing import Any

import numpy as np
from confluent_kafka import Message

from consumer.decode import kafka_positions
from consumer.decode.batch import NO_TIME, Records
from consumer.state.position import PartitionId
from sketches._jit import Array

_MAX_MILLISECONDS = (2**63 - 1) // 10**6


def by_partition(
    messages: list[Message], topic: str | None
) -> list[tuple[PartitionId, list[Message]]]:
    """Runs of messages of one partition. Give the `topic` if all are known to be of it."""
    numbers: list[Any] = list(map(Message.partition, messages))
    if topic is not None and numbers.count(numbers[0]) == len(numbers):
        return [(PartitionId(topic, numbers[0]), messages)]
    topics: list[Any] = [topic] * len(messages) if topic else list(map(Message.topic, messages))
    runs, start = [], 0
    for source, run in groupby(zip(topics, numbers, strict=True)):
        end = start + len(list(run))
        runs.append((PartitionId(*source), messages[start:end]))
        start = end
    return runs


def offsets_of(messages: Sequence[Message]) -> Array:
    first, last = messages[0].offset() or 0, messages[-1].offset() or 0
    if last - first + 1 == len(messages):
        return np.arange(first, last + 1)
    return np.fromiter(map(Message.offset, messages), np.int64, len(messages))


def records_of(source: PartitionId, messages: Sequence[Message]) -> Records:
    """One partition's messages, in order. A tombstone becomes an empty record."""
    stamps = map(itemgetter(1), map(Message.timestamp, messages))
    milliseconds = np.fromiter(stamps, np.int64, len(messages))
    known = (milliseconds > 0) & (milliseconds <= _MAX_MILLISECONDS)
    times = np.where(known, milliseconds * 10**6, NO_TIME)
    positions = kafka_positions(source.topic, source.partition, offsets_of(messages))
    values: list[Any] = list(map(Message.value, messages))
    try:
        return Records.of(values, times, positions)
    except TypeError:
        return Records.of([value or b"" for value in values], times, positions)
