"""Restores newly assigned partitions, and squares their positions with what the log still holds."""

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
from consumer.worker.store import CheckpointStore, RestoreContext, Restored

_SOURCES = {
    "disk": "its checkpoint",
    "state_topic": "the state topic",
    "nothing": "no stored state",
}


class Takeover:
    def __init__(
        self, config: KafkaConfig, cluster: Cluster, store: CheckpointStore, metrics: WorkerMetrics
    ) -> None:
        self._config, self._cluster, self._store, self._metrics = config, cluster, store, metrics

    def restore(self, partitions: Collection[PartitionId]) -> dict[PartitionId, Restored]:
        topic_ids, firsts = self._topic_ids(partitions), self._cluster.firsts(partitions)
        notes = self._cluster.committed_notes(partitions)
        context = {
            p: RestoreContext(topic_ids[p.topic], firsts[p], parse_hint(notes.get(p)))
            for p in partitions
        }
        restored = self._store.restore(context)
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
                    self._begin(found.state, context[partition])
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
        partition, start_at = state.position.id, self._config.start_at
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
        self, found: Restored, first: int, end: int, probe: EpochProbe
    ) -> None:
        position, leader_epoch = found.state.position, found.checked_epoch
        if position.topic_id is None:
            position.require_same_log(None, end)  # it may as well have been recreated
        has_epochs = NO_EPOCH not in (position.leader_epoch, leader_epoch)
        if has_epochs and leader_epoch <= position.leader_epoch:
            if end < position.offset:  # a leader that has not learnt of its successor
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
        self._require_leave_to_continue(loss)
        log.error("%s; results that hold them say complete: false", loss)
        self._metrics.truncated.inc(position.offset - offset)
        found.state.rewind(offset, None if is_certain else time.time_ns())

    def _require_leave_to_continue(self, loss: str) -> None:
        if self._config.on_data_loss == "stop":
            raise MatsketchError(
                f"{loss}; set kafka.on_data_loss to continue to go on without them"
            )

    def _skip_deleted(self, found: Restored, first: int) -> None:
        position = found.state.position
        if position.offset >= first:
            return
        loss = (
            f"data loss: offsets {position.offset:,} to {first - 1:,} of {position.id} were "
            "deleted before they were counted"
        )
        self._require_leave_to_continue(loss)
        log.error("%s; results that they may belong to say complete: false", loss)
        self._metrics.lost.inc(first - position.offset)
        was_counted = found.abandoned is not None and found.abandoned.offset >= first
        found.state.skip_to(first, time.time_ns(), recount=was_counted)
