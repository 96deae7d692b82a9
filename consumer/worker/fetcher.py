"""Reads the owned partitions, and gathers their messages into batches worth decoding."""

from collections.abc import Callable

from confluent_kafka import KafkaError, Message, TopicPartition

from consumer.errors import MatsketchError
from consumer.kafka.clients import Clients
from consumer.kafka.cluster import DENIALS
from consumer.kafka.records import by_partition
from consumer.state.position import PartitionId
from consumer.worker.holding import Holding
from consumer.worker.partition import PartitionState

# Few enough that the messages are still in the processor's cache when they are read.
_MESSAGES_PER_CALL = 1000
_BATCH_MESSAGES = 8000
_BATCH_BYTES = 4 * 2**20
_MAX_WAITING_BATCHES = 8
_OUT_OF_RANGE = {
    KafkaError._AUTO_OFFSET_RESET,
    KafkaError._LOG_TRUNCATION,
    KafkaError.OFFSET_OUT_OF_RANGE,
}
_UNREADABLE = {KafkaError._BAD_COMPRESSION, KafkaError._BAD_MSG, KafkaError._NOT_IMPLEMENTED}


class Fetcher:
    def __init__(
        self, clients: Clients, apply: Callable[[PartitionState, list[Message]], None]
    ) -> None:
        self._clients, self._apply = clients, apply
        self._reader = clients.reader(defaults={"fetch.wait.max.ms": 100})
        topics = clients.config.input_topics
        self._only_topic = topics[0] if len(topics) == 1 else None
        self.holdings: dict[PartitionId, Holding] = {}
        #: Partitions stopped because their offset is out of range.
        self.misplaced: set[PartitionId] = set()
        self._batch_messages, self._waiting = 16, 0

    def close(self) -> None:
        self.holdings.clear()
        self._reader.close()

    def start(self, holding: Holding) -> None:
        partition = holding.state.position.id
        self.holdings[partition] = holding
        self.misplaced.discard(partition)
        self._reader.incremental_assign([TopicPartition(*partition, holding.next_offset)])

    def stop(self, partition: PartitionId) -> None:
        if (holding := self.holdings.pop(partition, None)) is None:
            return
        self._waiting -= len(holding.pending)
        if partition not in self.misplaced:
            self._reader.incremental_unassign([TopicPartition(*partition)])
        self.misplaced.discard(partition)

    def read(self, seconds: float) -> bool:
        """Take what arrives within this time, and say whether more is waiting."""
        wanted = min(_MESSAGES_PER_CALL, self._batch_messages)
        messages = self._reader.consume(wanted, seconds)
        start = 0
        if any(map(Message.error, messages)):
            for n, message in enumerate(messages):
                if (error := message.error()) is not None:
                    self._gather(messages[start:n])
                    self._hear(message, error)
                    start = n + 1
        self._gather(messages[start:] if start else messages)
        return len(messages) == wanted

    def drain(self) -> None:
        for holding in self.holdings.values():
            self._drain(holding)

    def _gather(self, messages: list[Message]) -> None:
        if not messages:
            return
        sample = messages[:: len(messages) // 8 + 1]
        typical = 1 + sum(map(len, sample)) // len(sample)
        self._batch_messages = max(1, min(_BATCH_MESSAGES, _BATCH_BYTES // typical))
        for partition, run in by_partition(messages, self._only_topic):
            if (holding := self.holdings.get(partition)) is None or partition in self.misplaced:
                continue
            if (run[0].offset() or 0) < (expected := holding.next_offset):
                run = [message for message in run if (message.offset() or 0) >= expected]
            holding.pending += run
            self._waiting += len(run)
            if len(holding.pending) >= self._batch_messages:
                self._drain(holding)
        while self._waiting > _MAX_WAITING_BATCHES * self._batch_messages:
            self._drain(max(self.holdings.values(), key=lambda holding: len(holding.pending)))

    def _drain(self, holding: Holding) -> None:
        messages, holding.pending = holding.pending, []
        self._waiting -= len(messages)
        if messages:
            self._apply(holding.state, messages)
        holding.state.pass_over(holding.end_seen)

    def _hear(self, message: Message, error: KafkaError) -> None:
        partition = PartitionId(message.topic() or "", message.partition() or 0)
        holding = None if partition in self.misplaced else self.holdings.get(partition)
        if error.code() == KafkaError._PARTITION_EOF:
            if holding is not None:
                holding.end_seen = message.offset() or 0
        elif error.code() in _OUT_OF_RANGE:
            if holding is not None:
                self._drain(holding)
                self._reader.incremental_unassign([TopicPartition(*partition)])
                self.misplaced.add(partition)
        elif error.fatal() or error.code() in DENIALS | _UNREADABLE:
            raise MatsketchError(f"cannot read {partition}: {self._clients.describe(error)}")
        else:
            self._clients.complain(error)
