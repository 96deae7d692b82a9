"""The interface of the input readers, which fetch assigned partitions as columns."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from confluent_kafka import KafkaError

from consumer.kafka.messages import Messages
from consumer.kafka.reader_health import ReaderHealth
from consumer.state.position import PartitionId

MAX_MESSAGES = 131_072
# A batch should fit the processor's cache. It may be larger if it has many partitions.
_MESSAGES_PER_PARTITION = 8192
_BATCH_BYTES = 8 * 2**20
_FIRST_MESSAGES = 16


class Notice(NamedTuple):
    """The end of a partition, or an error."""

    source: PartitionId
    offset: int
    error: KafkaError


class FetchedBatch(NamedTuple):
    """What one call of `BatchReader.read` returns."""

    #: One item for each partition that had messages.
    messages: list[Messages]
    #: Handle these after the messages.
    notices: list[Notice]
    #: Whether more is probably waiting.
    is_full: bool


class BatchReader(ABC):
    """Fetches assigned partitions in batches. `Clients.batch_reader` makes one.

    Only one thread may use it. It joins no group and commits nothing.
    """

    def __init__(self, health: ReaderHealth) -> None:
        self._health = health
        self._wanted = _FIRST_MESSAGES

    @property
    def trouble(self) -> str | None:
        """Why some of the input cannot be read now, or None. It holds no secret."""
        return self._health.trouble

    def assign(self, partition: PartitionId, offset: int, epoch: int = -1) -> None:
        """Start to read at `offset`. `epoch` is the leader epoch of the record before it.

        After each later change of leader, librdkafka checks that the log still holds what it has
        fetched (KIP-320). If not, the partition stops with an _AUTO_OFFSET_RESET notice. Without
        `epoch`, these checks begin only after the first record. The starting position itself is
        not always checked, so the caller must do that.

        Such a notice outlives `unassign`: it may concern an earlier assignment of the partition.
        """
        self._assign(partition, offset, epoch)
        self._health.on_assign(partition)

    def unassign(self, partition: PartitionId) -> None:
        """Stop reading. What was fetched from the partition but not yet read is dropped."""
        self._unassign(partition)
        self._health.on_unassign(partition)

    def read(self, seconds: float, at_most: int = MAX_MESSAGES) -> FetchedBatch:
        """Block until a batch is full or `seconds` have passed, and return what has arrived.

        Errors come as notices. The keys and headers of the previous batch can no longer be read.
        """
        batch = self._fetch(seconds, min(self._wanted, at_most))
        for messages in batch.messages:
            self._health.on_progress(messages.source)
        for notice in batch.notices:
            self._health.on_notice(notice.source, notice.error)
        if batch.messages:
            self._wanted = _next_batch_size(batch.messages)
        return batch

    @abstractmethod
    def close(self) -> None:
        """Disconnect. It may be called more than once."""

    @abstractmethod
    def _assign(self, partition: PartitionId, offset: int, epoch: int) -> None: ...

    @abstractmethod
    def _unassign(self, partition: PartitionId) -> None: ...

    @abstractmethod
    def _fetch(self, seconds: float, wanted: int) -> FetchedBatch: ...


def _next_batch_size(groups: list[Messages]) -> int:
    typical_bytes = 1 + sum(len(group.records.data) for group in groups) // sum(map(len, groups))
    # Two partitions in a batch are just the end of one fetch and the start of the next.
    by_count = min(MAX_MESSAGES, _MESSAGES_PER_PARTITION * max(1, len(groups) - 1))
    return max(1, min(by_count, _BATCH_BYTES // typical_bytes))
