"""Saves one round of checkpoints, in a thread of its own, while the poll loop goes on reading."""

import time
from collections.abc import Collection
from dataclasses import dataclass, field

from consumer.common.metrics import WorkerMetrics
from consumer.kafka.cluster import Cluster
from consumer.kafka.sender import OutgoingRecord, Sender
from consumer.state.log import Generation, UnavailableError
from consumer.state.position import PartitionId
from consumer.state.writer import WrittenVersion
from consumer.worker.assignment import AssignedPartition
from consumer.worker.checkpoint import Checkpoint
from consumer.worker.reject_queue import RejectQueue
from consumer.worker.store import CheckpointStore


@dataclass
class CheckpointRound:
    """One round of checkpoints. The poll loop says what to save, and the saver adds the results."""

    owned: dict[PartitionId, AssignedPartition]
    checkpoints: dict[AssignedPartition, Checkpoint]
    rejects: list[OutgoingRecord]
    began: float
    cpu_seconds: float
    # The fields from here on are the results.
    rejects_sent: int = 0
    sizes: dict[AssignedPartition, int] = field(default_factory=dict)
    heads: dict[AssignedPartition, WrittenVersion] = field(default_factory=dict)
    ends: dict[PartitionId, int] = field(default_factory=dict)
    #: Partitions whose stored state survived a change of the state topic's leader, each with the
    #: new generation.
    renewed: dict[AssignedPartition, Generation] = field(default_factory=dict)
    #: Partitions whose stored state may be gone from the state topic.
    maybe_lost: list[AssignedPartition] = field(default_factory=list)
    has_input_topics: bool = True
    #: Why the round failed, or None.
    trouble: str | None = None


class CheckpointSaver:
    """Runs the steps of a round in the order that keeps results exact. See docs/architecture.md."""

    def __init__(
        self,
        cluster: Cluster,
        store: CheckpointStore,
        rejects: RejectQueue,
        sender: Sender,
        metrics: WorkerMetrics,
    ) -> None:
        self._cluster = cluster
        self._store = store
        self._rejects = rejects
        self._sender = sender
        self._metrics = metrics

    def save(self, work: CheckpointRound) -> CheckpointRound:
        """Run the round, and return it with its results. Blocks on the disk and on Kafka.

        An outage is reported in `work.trouble`. Raises MatsketchError if trying again cannot help,
        for example if the input topic was recreated.
        """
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

    def _save(self, work: CheckpointRound) -> None:
        # Rejects go first: after a restart, records before the checkpoint are not read again.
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

    def _check_state_topic(self, work: CheckpointRound) -> dict[PartitionId, Generation]:
        """Find partitions whose stored state may be lost, so that no new head links to it."""
        generations = self._store.generations(work.owned)
        for partition, assigned in work.owned.items():
            old = assigned.generation
            new = generations[partition]
            if not self._store.has_survived(assigned.head, old, new):
                work.maybe_lost.append(assigned)
            elif new != old:
                work.renewed[assigned] = new
        return generations

    def _ship(self, work: CheckpointRound, generations: dict[PartitionId, Generation]) -> None:
        shipped = {
            assigned: self._store.ship(checkpoint, generations[checkpoint.position.id])
            for assigned, checkpoint in work.checkpoints.items()
            if assigned not in work.maybe_lost
        }
        if shipped:
            # A write during an election may be partly lost. Such a head is left out of the results,
            # so that the next round writes it again.
            after = self._store.generations(work.owned)
            for partition, assigned in work.owned.items():
                if assigned in shipped and after[partition] == generations[partition]:
                    work.heads[assigned] = shipped[assigned]

    def _require_same_topics(self, work: CheckpointRound) -> Collection[str]:
        """Raise if an input topic was recreated. Returns the names of those that exist.

        The consumer itself does not notice if the new topic is already as long as the old one.
        """
        topics = self._cluster.topics(self._cluster.clients.config.input_topics)
        for checkpoint in work.checkpoints.values():
            if topic := topics.get(checkpoint.position.topic):
                checkpoint.position.require_same_log(topic.id)
        work.has_input_topics = bool(topics)
        return topics.keys()

    def _write_to_disk(self, work: CheckpointRound) -> None:
        for assigned, checkpoint in work.checkpoints.items():
            work.sizes[assigned] = self._store.write_to_disk(checkpoint, assigned.generation)
