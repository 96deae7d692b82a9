"""Restores newly assigned partitions, and squares their positions with what the log still holds."""

import time
from collections.abc import Collection

from consumer.config.kafka import KafkaConfig
from consumer.errors import MatsketchError
from consumer.kafka.cluster import Cluster
from consumer.kafka.hints import parse_hint
from consumer.logs import log
from consumer.metrics import WorkerMetrics
from consumer.state.log import UnavailableError
from consumer.state.position import PartitionId
from consumer.worker.partition import PartitionState
from consumer.worker.store import Bearings, CheckpointStore, Restored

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
        bearings = {
            p: Bearings(topic_ids[p.topic], firsts[p], parse_hint(notes.get(p))) for p in partitions
        }
        restored = self._store.restore(bearings)
        # Asked afterwards, as the last owner may still have been reading.
        ends = self._cluster.ends(partitions)
        for partition, found in restored.items():
            found.state.position.require_same_log(None, ends[partition])
            if found.source == "nothing":
                self._begin(found.state, bearings[partition])
            self._skip_deleted(found.state, firsts[partition])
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

    def _begin(self, state: PartitionState, bearings: Bearings) -> None:
        partition, start_at = state.position.id, self._config.start_at
        if start_at is not None:
            ms = int(start_at.timestamp() * 1000)
            if (offset := self._cluster.offsets_at([partition], ms)[partition]) > bearings.first:
                state.skip_to(offset, ms * 10**6, lost=False)
                return
        if bearings.hint is not None:
            log.warning("the stored state of %s is gone, so its input is read again", partition)
        elif bearings.first:
            state.skip_to(bearings.first, time.time_ns(), lost=False)

    def _skip_deleted(self, state: PartitionState, first: int) -> None:
        position = state.position
        if position.offset >= first:
            return
        loss = (
            f"data loss: offsets {position.offset:,} to {first - 1:,} of {position.id} were "
            "deleted before they were counted"
        )
        if self._config.on_data_loss == "stop":
            raise MatsketchError(
                f"{loss}; set kafka.on_data_loss to continue to go on without them"
            )
        log.error("%s; results that they may belong to say complete: false", loss)
        self._metrics.lost.inc(first - position.offset)
        state.skip_to(first, time.time_ns(), lost=True)
