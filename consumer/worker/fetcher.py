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
    """Fetches the assigned partitions, and passes their records to `apply`.

    After a change of leader, it checks that the log was not truncated before it reads on. Only the
    poll loop's thread may use it.
    """

    def __init__(self, clients: Clients, apply: Callable[[PartitionState, Messages], None]) -> None:
        self._clients = clients
        self._apply = apply
        # Keep fetches short: a newly assigned partition must wait for the running one to end.
        self._reader = clients.batch_reader({"fetch.wait.max.ms": 100})
        self.assignments: dict[PartitionId, AssignedPartition] = {}
        #: Partitions stopped because their offset is out of range, or the log was truncated.
        self.out_of_range: set[PartitionId] = set()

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
        self.out_of_range.discard(position.id)
        self._reader.assign(position.id, position.offset, position.leader_epoch)

    def stop(self, partition: PartitionId) -> None:
        if self._active_state(partition) is not None:
            self._reader.unassign(partition)
        self.assignments.pop(partition, None)
        self.out_of_range.discard(partition)

    def read(self, seconds: float) -> bool:
        """Apply the records that arrive within this time, and return whether more are waiting.

        Blocks for up to `seconds`. Raises MatsketchError if access is denied, or if the input
        cannot be unpacked.
        """
        batch = self._reader.read(seconds)
        restarted = set()
        for messages in batch.messages:
            if self._active_state(messages.source) is not None and not self._apply_if_log_unchanged(
                messages
            ):
                restarted.add(messages.source)
        for notice in batch.notices:
            if notice.source not in restarted:
                self._handle_notice(notice)
        return batch.is_full

    def _apply_if_log_unchanged(self, messages: Messages) -> bool:
        """Apply the messages and return True, unless the log may have been truncated.

        In that case, restart or stop the partition's fetching and return False.
        """
        partition = messages.source
        assigned = self.assignments[partition]
        position = assigned.state.position
        if (epoch := messages.epochs.item(-1)) > assigned.checked_epoch:
            assigned.checked_epoch = epoch
            if position.epochs and position.last_record >= 0:
                # A new leader may lack records that we read from the old one. Fetch our last record
                # again, to compare its epoch.
                self._reader.unassign(partition)
                self._reader.assign(partition, position.last_record)
                assigned.awaits_last_record = True
                return False
        first = messages.offsets.item(0)
        # If that record is gone, only a look at earlier ones can tell why.
        is_missing = assigned.awaits_last_record and first != position.last_record
        assigned.awaits_last_record = False
        if is_missing or position.contradicts(first, messages.epochs.item(0)):
            self._mark_out_of_range(partition)
            return False
        if first < position.offset:
            messages = messages.take(messages.offsets >= position.offset)
        self._apply(assigned.state, messages)
        return True

    def _mark_out_of_range(self, partition: PartitionId) -> None:
        self._reader.unassign(partition)
        self.out_of_range.add(partition)

    def _active_state(self, partition: PartitionId) -> PartitionState | None:
        """The partition's state, or None if the partition is not being fetched."""
        assigned = None if partition in self.out_of_range else self.assignments.get(partition)
        return assigned.state if assigned else None

    def _handle_notice(self, notice: Notice) -> None:
        partition, offset, error = notice
        state = self._active_state(notice.source)
        if error.code() == KafkaError._PARTITION_EOF:
            if state is not None:
                state.pass_over(offset)
        elif error.code() in _OUT_OF_RANGE:
            if state is not None:
                self._mark_out_of_range(partition)
        elif error.fatal() or error.code() in DENIALS | _UNREADABLE:
            what = partition if partition.topic else "the input"
            raise MatsketchError(f"cannot read {what}: {self._clients.describe(error)}")
        else:
            self._clients.report_error(error)
