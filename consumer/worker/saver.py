"""One round of checkpoints. It runs beside the poll loop, which goes on reading."""

import time
from collections.abc import Collection
from dataclasses import dataclass, field

from consumer.common.metrics import WorkerMetrics
from consumer.kafka.cluster import Cluster
from consumer.kafka.sender import Outgoing, Sender
from consumer.state.log import Generation, UnavailableError
from consumer.state.position import PartitionId
from consumer.state.writer import Written
from consumer.worker.assignment import AssignedPartition
from consumer.worker.checkpoint import Checkpoint
from consumer.worker.rejects import Rejects
from consumer.worker.store import CheckpointStore


@dataclass
class Round:
    """What is to be saved, and then what became of it."""

    owned: dict[PartitionId, AssignedPartition]
    checkpoints: dict[AssignedPartition, Checkpoint]
    rejects: list[Outgoing]
    began: float
    cpu_seconds: float
    rejects_sent: int = 0
    sizes: dict[AssignedPartition, int] = field(default_factory=dict)
    heads: dict[AssignedPartition, Written] = field(default_factory=dict)
    ends: dict[PartitionId, int] = field(default_factory=dict)
    #: Partitions whose stored state has outlasted a change of the state topic's leader.
    renewed: dict[AssignedPartition, Generation] = field(default_factory=dict)
    #: Partitions whose stored state may be gone from the state topic.
    unsure: list[AssignedPartition] = field(default_factory=list)
    has_input_topics: bool = True
    trouble: str | None = None


class Saver:
    def __init__(
        self,
        cluster: Cluster,
        store: CheckpointStore,
        rejects: Rejects,
        sender: Sender,
        metrics: WorkerMetrics,
    ) -> None:
        self._cluster, self._store = cluster, store
        self._rejects, self._sender, self._metrics = rejects, sender, metrics

    def save(self, work: Round) -> Round:
        cpu = time.thread_time()
        try:
            self._save(work)
        except UnavailableError as error:
            work.trouble = str(error)
            failed = len(work.checkpoints) - len(work.heads)
            self._metrics.checkpoint_failures.labels("state_topic").inc(failed)
        work.cpu_seconds += time.thread_time() - cpu
        if work.heads:
            self._metrics.checkpoint_seconds.observe(time.monotonic() - work.began)
        return work

    def _save(self, work: Round) -> None:
        # No checkpoint may pass a rejected record that is not in the rejected topic yet.
        self._rejects.send(self._sender, work.rejects)
        work.rejects_sent = len(work.rejects)
        try:
            present = self._require_same_topics(work)
            generations = self._check_state_topic(work)
        except UnavailableError:
            self._write_to_disk(work)
            raise
        self._write_to_disk(work)
        self._ship(work, generations)
        self._store.delete_replaced([(assigned.head, new) for assigned, new in work.heads.items()])
        work.ends = self._cluster.ends([p for p in work.owned if p.topic in present])

    def _check_state_topic(self, work: Round) -> dict[PartitionId, Generation]:
        """A new head must not link to windows that the state topic has lost."""
        generations = self._store.generations(work.owned)
        for partition, assigned in work.owned.items():
            old, new = assigned.generation, generations[partition]
            if not self._store.has_survived(assigned.head, old, new):
                work.unsure.append(assigned)
            elif new != old:
                work.renewed[assigned] = new
        return generations

    def _ship(self, work: Round, generations: dict[PartitionId, Generation]) -> None:
        shipped = {
            assigned: self._store.ship(checkpoint, generations[checkpoint.position.id])
            for assigned, checkpoint in work.checkpoints.items()
            if assigned not in work.unsure
        }
        if shipped:
            # What was written around an election may be lost in part, so it is written again.
            after = self._store.generations(work.owned)
            for partition, assigned in work.owned.items():
                if assigned in shipped and after[partition] == generations[partition]:
                    work.heads[assigned] = shipped[assigned]

    def _require_same_topics(self, work: Round) -> Collection[str]:
        """A consumer reads on into a recreated topic if that is already as long as the old."""
        topics = self._cluster.topics(self._cluster.clients.config.input_topics)
        for checkpoint in work.checkpoints.values():
            if topic := topics.get(checkpoint.position.topic):
                checkpoint.position.require_same_log(topic.id)
        work.has_input_topics = bool(topics)
        return topics.keys()

    def _write_to_disk(self, work: Round) -> None:
        for assigned, checkpoint in work.checkpoints.items():
            work.sizes[assigned] = self._store.write_to_disk(checkpoint, assigned.generation)
