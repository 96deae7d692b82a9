"""Saves checkpoints to the disk and the state topic, and restores from the further of the two."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Literal, NamedTuple

from consumer.common.logs import Throttle, log
from consumer.common.metrics import WorkerMetrics
from consumer.config.schema import WindowConfig
from consumer.estimates.sketch_plan import SketchPlan
from consumer.state.directory import Disk
from consumer.state.envelope import DamagedError
from consumer.state.fingerprint import Fingerprint
from consumer.state.keys import Slot, Version
from consumer.state.landmarks import still_holds
from consumer.state.log import Generation, Place, StateLog
from consumer.state.position import NO_EPOCH, PartitionId, Position
from consumer.state.search import FoundVersion, find_anywhere, find_near
from consumer.state.snapshot import Outline, Snapshot
from consumer.state.writer import Document, StateWriter, WrittenVersion
from consumer.worker.checkpoint import Checkpoint
from consumer.worker.partition import PartitionState
from consumer.worker.recovery import SurvivingState


class RestoreContext(NamedTuple):
    """What Kafka says about an input partition that is being restored."""

    topic_id: str | None
    #: The oldest offset that it still holds.
    first: int
    #: Where in the state topic its last owner said its head was.
    hint: Place | None


@dataclass
class RestoredPartition:
    """The result of restoring one partition: its state, and where that came from."""

    state: PartitionState
    source: Literal["disk", "state_topic", "nothing"]
    #: The newest head in the state topic, which the next one replaces.
    head: WrittenVersion | None
    #: The generation of the state partition when it was found to hold all that `state` links to.
    generation: Generation
    #: Set if a further snapshot could not be used, because the state topic has lost part of it.
    #: This is that snapshot's position.
    abandoned: Position | None = None
    #: The input's leader epoch when `state` was last compared with the log.
    checked_epoch: int = NO_EPOCH


class CheckpointStore:
    """Writes and restores checkpoints, on the local disk and in the state topic.

    Every method blocks. All but `write_to_disk` may raise UnavailableError.
    """

    def __init__(
        self,
        sketch_plan: SketchPlan,
        window: WindowConfig,
        fingerprint: Fingerprint,
        disk: Disk,
        state: StateLog,
        writer: StateWriter,
        metrics: WorkerMetrics,
    ) -> None:
        self._sketch_plan = sketch_plan
        self._window = window
        self._fingerprint = fingerprint
        self._disk = disk
        self._state = state
        self._writer = writer
        self._metrics = metrics
        self._throttle = Throttle()

    def generations(self, partitions: Iterable[PartitionId]) -> dict[PartitionId, Generation]:
        """For each input partition, the generation of the state partition with its snapshots."""
        found = self._state.generations()
        count = self._state.partition_count()
        return {partition: found[Slot.head(partition).home(count)] for partition in partitions}

    def has_survived(self, head: WrittenVersion | None, old: Generation, new: Generation) -> bool:
        """Whether all that was written up to this head is still in the state topic."""
        if new == old:
            return True
        if head is None or not new.may_continue(old):
            return False
        keys = [key for _, key in head.chunks()]
        return still_holds(self._state, head.place, keys, old)

    def write_to_disk(self, checkpoint: Checkpoint, generation: Generation) -> int:
        """Write the checkpoint's file, and return its size.

        A disk error is only logged, because it costs no more than a slower restore.
        """
        data = checkpoint.snapshot(self._fingerprint, generation).to_bytes()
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

    def ship(self, checkpoint: Checkpoint, generation: Generation) -> WrittenVersion:
        """Write the checkpoint to the state topic, and return where its head went."""
        snapshot = checkpoint.snapshot(self._fingerprint, generation)
        position = checkpoint.position
        sealed = [Document(s.outline.slot, position.rank, s.to_bytes()) for s in snapshot.sealed()]
        head = Document(Slot.head(position.id), position.rank, snapshot.head().to_bytes())
        # A head links to the closed windows before it, so those must be stored first.
        self._writer.write(sealed)
        (written,) = self._writer.write([head])
        self._metrics.shipped_bytes.inc(sum(len(document.data) for document in [*sealed, head]))
        return written

    def delete_replaced(self, heads: list[tuple[WrittenVersion | None, WrittenVersion]]) -> None:
        """For each old head and the one just shipped, delete the old if the new outranks it."""
        self._writer.delete(
            chunk
            for old, new in heads
            if old is not None and old.version.rank < new.version.rank
            for chunk in old.chunks()
        )

    def restore(
        self, partitions: Mapping[PartitionId, RestoreContext]
    ) -> dict[PartitionId, RestoredPartition]:
        """Load each partition from its furthest usable snapshot, or give it an empty state.

        Raises MatsketchError if the stored state does not fit the config or the input topic.
        """
        generations = self.generations(partitions)
        heads = self._find_heads(partitions)
        # It reads the whole state topic, so it is made only when needed, and only once.
        surviving_state = cache(
            lambda: SurvivingState(self._state, partitions, self._window.nanoseconds or 1)
        )
        return {
            partition: self._restore(
                partition,
                context,
                heads.get(Slot.head(partition)),
                generations[partition],
                surviving_state,
            )
            for partition, context in partitions.items()
        }

    def _find_heads(
        self, partitions: Mapping[PartitionId, RestoreContext]
    ) -> dict[Slot, FoundVersion]:
        heads = {}
        for partition, (_, first, hint) in partitions.items():
            slot = Slot.head(partition)
            found = hint and find_near(self._state, slot, hint, _outline)
            # A head near the hint may not be the newest. That is fine, unless the input after it
            # has expired.
            if found and found.entry.outline and found.entry.outline.position.offset >= first:
                heads[slot] = found
        if unfound := set(map(Slot.head, partitions)) - heads.keys():
            heads |= find_anywhere(self._state, unfound, _outline)
        return heads

    def _restore(
        self,
        partition: PartitionId,
        context: RestoreContext,
        found: FoundVersion | None,
        generation: Generation,
        surviving_state: Callable[[], SurvivingState],
    ) -> RestoredPartition:
        try:
            if (on_disk := self._read_disk(partition)) is not None:
                return self._choose(partition, context, on_disk, found, generation, surviving_state)
        except (DamagedError, OSError) as error:
            self._set_aside(partition, error)
        return self._choose(partition, context, None, found, generation, surviving_state)

    def _choose(
        self,
        partition: PartitionId,
        context: RestoreContext,
        on_disk: Snapshot | None,
        found: FoundVersion | None,
        generation: Generation,
        surviving_state: Callable[[], SurvivingState],
    ) -> RestoredPartition:
        head = found and WrittenVersion(found.entry.version, min(found.entry.places.values()))
        chosen = on_disk
        abandoned = None
        if found and (on_disk is None or on_disk.position.rank < found.entry.version.rank):
            chosen = Snapshot.from_bytes(found.data)
        if chosen is not None:
            where = "checkpoint" if chosen is on_disk else "state"
            self._fingerprint.require_compatible(chosen.fingerprint, f"the {where} of {partition}")
            chosen.position.require_same_log(context.topic_id)
            if _may_have_holes(chosen.outline, head, generation):
                furthest = chosen
                chosen = surviving_state().best_start(furthest, on_disk, context.first)
                if chosen is None or chosen.position.rank < furthest.position.rank:
                    abandoned = furthest.position
                    head = None
        if chosen is None:
            start = _start(partition, context, abandoned)
            state = PartitionState(self._sketch_plan, self._window, start)
            return RestoredPartition(state, "nothing", None, generation, abandoned)
        state = PartitionState.restored(self._sketch_plan, self._window, chosen)
        if chosen.fingerprint != self._fingerprint or chosen.outline.generation != generation:
            state.revise()
        source: Literal["disk", "state_topic"] = "disk" if chosen is on_disk else "state_topic"
        return RestoredPartition(state, source, head, generation, abandoned)

    def _read_disk(self, partition: PartitionId) -> Snapshot | None:
        if (data := self._disk.read(partition)) is None:
            return None
        snapshot = Snapshot.from_bytes(data)
        if snapshot.position.id != partition:
            raise DamagedError(f"it is the checkpoint of {snapshot.position.id}")
        return snapshot

    def _set_aside(self, partition: PartitionId, error: Exception) -> None:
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


def _may_have_holes(outline: Outline, head: WrittenVersion | None, generation: Generation) -> bool:
    """Whether the state topic may have lost something that this snapshot links to."""
    has_links = outline.previous is not None or outline.previous_late is not None
    return has_links and (head is None or outline.generation != generation)


def _start(partition: PartitionId, context: RestoreContext, abandoned: Position | None) -> Position:
    """The position of an empty state. For a rebuild, it is where the abandoned state began."""
    if abandoned is None:
        return Position(*partition, context.topic_id, offset=0)
    unread = tuple(gap for gap in abandoned.gaps if not gap.lost)
    origin = abandoned.origin
    return Position(*partition, context.topic_id, origin, gaps=unread, origin=origin)


def _outline(_: Version, data: bytes) -> Outline:
    return Snapshot.from_bytes(data).outline
