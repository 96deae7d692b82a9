"""Restores newly assigned partitions, and checks their positions against the input's log."""

import time
from collections.abc import Collection
from functools import partial

from consumer.common.errors import MatsketchError
from consumer.common.logs import log
from consumer.common.metrics import WorkerMetrics
from consumer.config.kafka import KafkaConfig
from consumer.kafka.cluster import Cluster
from consumer.kafka.hints import parse_hint
from consumer.kafka.probe import EpochProbe
from consumer.state.log import UnavailableError
from consumer.state.position import NO_EPOCH, PartitionId, Position
from consumer.worker.partition import PartitionState
from consumer.worker.provenance import find_truncation
from consumer.worker.store import CheckpointStore, RestoreContext, RestoredPartition

_SOURCES = {
    "disk": "its checkpoint",
    "state_topic": "the state topic",
    "nothing": "no stored state",
}


class PartitionRestorer:
    """Prepares newly assigned partitions for reading.

    It loads their stored state, and handles input that was truncated or deleted since then.
    """

    def __init__(
        self, config: KafkaConfig, cluster: Cluster, store: CheckpointStore, metrics: WorkerMetrics
    ) -> None:
        self._config = config
        self._cluster = cluster
        self._store = store
        self._metrics = metrics

    def restore(self, partitions: Collection[PartitionId]) -> dict[PartitionId, RestoredPartition]:
        """Return each partition's state, ready to read on from. Blocks, possibly for minutes.

        After UnavailableError or GoneError, try again. Raises MatsketchError if the state cannot be
        used, or if input was lost and `kafka.on_data_loss` is `stop`.
        """
        topic_ids = self._topic_ids(partitions)
        firsts = self._cluster.firsts(partitions)
        notes = self._cluster.committed_notes(partitions)
        contexts = {
            p: RestoreContext(topic_ids[p.topic], firsts[p], parse_hint(notes.get(p)))
            for p in partitions
        }
        restored = self._store.restore(contexts)
        # Asked afterwards, as the last owner may still have been reading.
        epochs = self._cluster.leader_epochs(partitions)
        ends = self._cluster.ends(partitions)
        with EpochProbe(self._cluster.clients) as probe:
            for partition, found in restored.items():
                epoch = epochs[partition]
                found.checked_epoch = NO_EPOCH if epoch is None else epoch
                if found.abandoned is not None:
                    self._note_rebuild(found.state, found.abandoned)
                elif found.source == "nothing":
                    self._begin(found.state, contexts[partition])
                self._rewind_if_truncated(found, firsts[partition], ends[partition], probe)
                self._skip_deleted(found, firsts[partition])
        for partition, found in restored.items():
            self._metrics.restores.labels(found.source).inc()
            offset = found.state.position.offset
            log.info(
                "took over %s at offset %d, from %s", partition, offset, _SOURCES[found.source]
            )
        return restored

    def _topic_ids(self, partitions: Collection[PartitionId]) -> dict[str, str | None]:
        names = {partition.topic for partition in partitions}
        topics = self._cluster.topics(names)
        if missing := names - topics.keys():
            raise UnavailableError(f"the topic {min(missing)} does not exist")
        return {name: topic.id for name, topic in topics.items()}

    def _begin(self, state: PartitionState, context: RestoreContext) -> None:
        """Choose where a partition without stored state starts."""
        partition = state.position.id
        start_at = self._config.start_at
        if start_at is not None:
            ms = int(start_at.timestamp() * 1000)
            if (offset := self._cluster.offsets_at([partition], ms)[partition]) > context.first:
                state.begin_at(offset, ms * 10**6)
                return
        if context.hint is not None:
            log.warning("the stored state of %s is gone, so its input is read again", partition)
        elif context.first:
            state.begin_at(context.first, time.time_ns())

    def _note_rebuild(self, state: PartitionState, abandoned: Position) -> None:
        self._metrics.rebuilds.inc()
        log.error(
            "the state topic has lost closed windows of %s, so it is read again from offset %s; "
            "it had been read up to %s",
            abandoned.id,
            f"{state.position.offset:,}",
            f"{abandoned.offset:,}",
        )

    def _rewind_if_truncated(
        self, found: RestoredPartition, first: int, end: int, probe: EpochProbe
    ) -> None:
        position = found.state.position
        leader_epoch = found.checked_epoch
        if position.topic_id is None:
            position.require_same_log(None, end)  # without ids, a shorter log may be a new topic
        has_epochs = NO_EPOCH not in (position.leader_epoch, leader_epoch)
        if has_epochs and leader_epoch <= position.leader_epoch:
            if end < position.offset:  # an old leader that does not know it was replaced
                raise UnavailableError(f"the leader of {position.id} gave an outdated end offset")
            return
        if not has_epochs and end >= position.offset:
            return
        truncation = find_truncation(position, first, end, partial(probe.first_record, position.id))
        if truncation is None:
            return
        offset, is_certain = truncation
        loss = (
            f"data loss: offsets {offset:,} to {position.offset - 1:,} of {position.id} had been "
            "counted, and were then cut from its log, as by an unclean leader election"
        )
        self._raise_if_loss_must_stop(loss)
        log.error("%s; results that hold them say complete: false", loss)
        self._metrics.truncated.inc(position.offset - offset)
        found.state.rewind(offset, None if is_certain else time.time_ns())

    def _raise_if_loss_must_stop(self, loss: str) -> None:
        if self._config.on_data_loss == "stop":
            raise MatsketchError(
                f"{loss}; set kafka.on_data_loss to continue to go on without them"
            )

    def _skip_deleted(self, found: RestoredPartition, first: int) -> None:
        position = found.state.position
        if position.offset >= first:
            return
        loss = (
            f"data loss: offsets {position.offset:,} to {first - 1:,} of {position.id} were "
            "deleted before they were counted"
        )
        self._raise_if_loss_must_stop(loss)
        log.error("%s; results that they may belong to say complete: false", loss)
        self._metrics.lost.inc(first - position.offset)
        was_counted = found.abandoned is not None and found.abandoned.offset >= first
        found.state.skip_to(first, time.time_ns(), recount=was_counted)
