"""Reads the owned partitions into their sketches."""

from collections.abc import Callable

from confluent_kafka import KafkaError

from consumer.common.errors import MatsketchError
from consumer.kafka.batch_reader import Notice
from consumer.kafka.clients import Clients
from consumer.kafka.cluster import DENIALS
from consumer.kafka.messages import Messages
from consumer.state.position import PartitionId
from consumer.worker.assignment import AssignedPartition
from consumer.worker.partition import PartitionState

_OUT_OF_RANGE = {
    KafkaError._AUTO_OFFSET_RESET,
    KafkaError._LOG_TRUNCATION,
    KafkaError.OFFSET_OUT_OF_RANGE,
}
_UNREADABLE = {KafkaError._BAD_COMPRESSION, KafkaError._BAD_MSG, KafkaError._NOT_IMPLEMENTED}


class Fetcher:
    def __init__(self, clients: Clients, apply: Callable[[PartitionState, Messages], None]) -> None:
        self._clients, self._apply = clients, apply
        # A new partition's first fetch waits for the one in flight.
        self._reader = clients.batch_reader({"fetch.wait.max.ms": 100})
        self.assignments: dict[PartitionId, AssignedPartition] = {}
        #: Partitions stopped because their offset is out of range, or the log was truncated.
        self.misplaced: set[PartitionId] = set()

    @property
    def trouble(self) -> str | None:
        """Why some of the input cannot be read now, or None."""
        return self._reader.trouble

    def close(self) -> None:
        self.assignments.clear()
        self._reader.close()

    def start(self, assigned: AssignedPartition) -> None:
        position = assigned.state.position
        self.assignments[position.id] = assigned
        self.misplaced.discard(position.id)
        self._reader.assign(position.id, position.offset, position.leader_epoch)

    def stop(self, partition: PartitionId) -> None:
        if self._state_of(partition) is not None:
            self._reader.unassign(partition)
        self.assignments.pop(partition, None)
        self.misplaced.discard(partition)

    def read(self, seconds: float) -> bool:
        """Apply what arrives within this time, and say whether more is waiting."""
        batch = self._reader.read(seconds)
        restarted = set()
        for messages in batch.messages:
            if self._state_of(messages.source) is not None and not self._take(messages):
                restarted.add(messages.source)
        for notice in batch.notices:
            if notice.source not in restarted:
                self._hear(notice)
        return batch.is_full

    def _take(self, messages: Messages) -> bool:
        """Apply them, unless the log must first be compared with what was read from it."""
        partition = messages.source
        assigned = self.assignments[partition]
        position = assigned.state.position
        if (epoch := messages.epochs.item(-1)) > assigned.checked_epoch:
            assigned.checked_epoch = epoch
            if position.epochs and position.last_record >= 0:
                # A new leader may lack records that the old one gave, so the last is fetched again.
                self._reader.unassign(partition)
                self._reader.assign(partition, position.last_record)
                return False
        if messages.offsets[0] < position.offset:
            if position.contradicts(messages.offsets.item(0), messages.epochs.item(0)):
                self._misplace(partition)
                return False
            messages = messages.take(messages.offsets >= position.offset)
        self._apply(assigned.state, messages)
        return True

    def _misplace(self, partition: PartitionId) -> None:
        self._reader.unassign(partition)
        self.misplaced.add(partition)

    def _state_of(self, partition: PartitionId) -> PartitionState | None:
        """If it is being read."""
        assigned = None if partition in self.misplaced else self.assignments.get(partition)
        return assigned.state if assigned else None

    def _hear(self, notice: Notice) -> None:
        (partition, offset, error), state = notice, self._state_of(notice.source)
        if error.code() == KafkaError._PARTITION_EOF:
            if state is not None:
                state.pass_over(offset)
        elif error.code() in _OUT_OF_RANGE:
            if state is not None:
                self._misplace(partition)
        elif error.fatal() or error.code() in DENIALS | _UNREADABLE:
            what = partition if partition.topic else "the input"
            raise MatsketchError(f"cannot read {what}: {self._clients.describe(error)}")
        else:
            self._clients.complain(error)
