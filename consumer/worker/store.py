"""Saves checkpoints to the disk and the state topic, and restores from the further of the two."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

from consumer.config.model import WindowConfig
from consumer.logs import Throttle, log
from consumer.metrics import WorkerMetrics
from consumer.state.directory import Disk
from consumer.state.envelope import DamagedError
from consumer.state.fingerprint import Fingerprint
from consumer.state.keys import Slot, Version
from consumer.state.log import Place, StateLog
from consumer.state.position import PartitionId, Position
from consumer.state.search import Found, find_anywhere, find_near
from consumer.state.snapshot import Outline, Snapshot
from consumer.state.writer import Document, StateWriter, Written
from consumer.windows import Blueprint
from consumer.worker.checkpoint import Checkpoint
from consumer.worker.partition import PartitionState


class Bearings(NamedTuple):
    """What the cluster says of an input partition that is being taken over."""

    topic_id: str | None
    #: The oldest offset that it still holds.
    first: int
    #: Where in the state topic its last owner said its head was.
    hint: Place | None


@dataclass
class Restored:
    state: PartitionState
    source: Literal["disk", "state_topic", "nothing"]
    #: The newest head in the state topic, which the next one replaces.
    head: Written | None


class CheckpointStore:
    def __init__(
        self,
        blueprint: Blueprint,
        window: WindowConfig,
        fingerprint: Fingerprint,
        disk: Disk,
        state: StateLog,
        writer: StateWriter,
        metrics: WorkerMetrics,
    ) -> None:
        self._blueprint, self._window, self._fingerprint = blueprint, window, fingerprint
        self._disk, self._state, self._writer, self._metrics = disk, state, writer, metrics
        self._throttle = Throttle()

    def write_to_disk(self, checkpoint: Checkpoint) -> int:
        """Return its size. A failing disk costs only a slower restore, so it stops nothing."""
        data = checkpoint.snapshot(self._fingerprint).to_bytes()
        try:
            self._disk.write(checkpoint.position.id, data)
        except OSError as error:
            self._metrics.checkpoint_failures.labels("disk").inc()
            if self._throttle.allows("disk"):
                log.error(
                    "cannot write the checkpoint of %s to disk: %s; the state topic still gets it",
                    checkpoint.position.id,
                    error.strerror,
                )
        return len(data)

    def ship(self, checkpoint: Checkpoint) -> Written:
        """Put it in the state topic, and return where its head went."""
        snapshot, position = checkpoint.snapshot(self._fingerprint), checkpoint.position
        sealed = [
            Document(Slot.window(position.id, s.outline.windows[0][0]), position.rank, s.to_bytes())
            for s in snapshot.sealed()
        ]
        head = Document(Slot.head(position.id), position.rank, snapshot.head().to_bytes())
        # A head vouches for the closed windows before it, so those must be safe first.
        self._writer.write(sealed)
        (written,) = self._writer.write([head])
        self._metrics.shipped_bytes.inc(sum(len(document.data) for document in [*sealed, head]))
        return written

    def delete_replaced(self, heads: list[tuple[Written | None, Written]]) -> None:
        """For each old head and the one just shipped, delete the old if the new outranks it."""
        self._writer.delete(
            chunk
            for old, new in heads
            if old is not None and old.version.rank < new.version.rank
            for chunk in old.chunks()
        )

    def restore(self, partitions: Mapping[PartitionId, Bearings]) -> dict[PartitionId, Restored]:
        heads = self._find_heads(partitions)
        return {
            partition: self._restore(partition, bearings, heads.get(Slot.head(partition)))
            for partition, bearings in partitions.items()
        }

    def _find_heads(self, partitions: Mapping[PartitionId, Bearings]) -> dict[Slot, Found]:
        heads = {}
        for partition, (_, first, hint) in partitions.items():
            slot = Slot.head(partition)
            found = hint and find_near(self._state, slot, hint, _outline)
            # If the input after it has expired, only the very newest will do.
            if found and found.entry.version.rank[0] >= first:
                heads[slot] = found
        if unfound := set(map(Slot.head, partitions)) - heads.keys():
            heads |= find_anywhere(self._state, unfound, _outline)
        return heads

    def _restore(self, partition: PartitionId, bearings: Bearings, found: Found | None) -> Restored:
        head = found and Written(found.entry.version, min(found.entry.places.values()))
        state = self._from_disk(partition, bearings, head.version.rank if head else ())
        if state is not None:
            return Restored(state, "disk", head)
        if found is not None:
            snapshot = Snapshot.from_bytes(found.data)
            state = self._opened(snapshot, bearings, f"the state of {partition}")
            return Restored(state, "state_topic", head)
        start = Position(*partition, bearings.topic_id, offset=0)
        return Restored(PartitionState(self._blueprint, self._window, start), "nothing", None)

    def _from_disk(
        self, partition: PartitionId, bearings: Bearings, rival: tuple[int, ...]
    ) -> PartitionState | None:
        try:
            if (data := self._disk.read(partition)) is None:
                return None
            snapshot = Snapshot.from_bytes(data)
            if snapshot.position.id != partition:
                raise DamagedError(f"it is the checkpoint of {snapshot.position.id}")
            if snapshot.position.rank < rival:
                return None
            return self._opened(snapshot, bearings, f"the checkpoint of {partition}")
        except (DamagedError, OSError) as error:
            self._metrics.damaged.inc()
            try:
                outcome = f"it is set aside as {self._disk.set_aside(partition)}"
            except OSError as failure:
                outcome = f"it cannot be set aside ({failure.strerror})"
            log.error(
                "the checkpoint of %s is damaged: %s; %s, and the state topic is used instead",
                partition,
                error,
                outcome,
            )
            return None

    def _opened(self, snapshot: Snapshot, bearings: Bearings, where: str) -> PartitionState:
        self._fingerprint.require_compatible(snapshot.fingerprint, where)
        snapshot.position.require_same_log(bearings.topic_id)
        state = PartitionState.restored(self._blueprint, self._window, snapshot)
        if snapshot.fingerprint != self._fingerprint:
            state.revise()
        return state


def _outline(_: Version, data: bytes) -> Outline:
    return Snapshot.from_bytes(data).outline
