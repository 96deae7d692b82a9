"""One round of checkpoints. It runs beside the poll loop, which goes on reading."""

import time
from collections.abc import Collection
from dataclasses import dataclass, field

from consumer.kafka.cluster import Cluster
from consumer.kafka.sender import Outgoing, Sender
from consumer.kafka.state_topic import StateTopic
from consumer.metrics import WorkerMetrics
from consumer.state.log import UnavailableError
from consumer.state.position import PartitionId
from consumer.state.writer import Written
from consumer.worker.checkpoint import Checkpoint
from consumer.worker.holding import Holding
from consumer.worker.rejects import Rejects
from consumer.worker.store import CheckpointStore


@dataclass
class Round:
    """What is to be saved, and then what became of it."""

    owned: Collection[PartitionId]
    checkpoints: dict[Holding, Checkpoint]
    rejects: list[Outgoing]
    began: float
    cpu_seconds: float
    rejects_sent: int = 0
    sizes: dict[Holding, int] = field(default_factory=dict)
    heads: dict[Holding, Written] = field(default_factory=dict)
    ends: dict[PartitionId, int] = field(default_factory=dict)
    has_input_topics: bool = True
    trouble: str | None = None


class Saver:
    def __init__(
        self,
        cluster: Cluster,
        state: StateTopic,
        store: CheckpointStore,
        rejects: Rejects,
        sender: Sender,
        metrics: WorkerMetrics,
    ) -> None:
        self._cluster, self._state, self._store = cluster, state, store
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
        except UnavailableError:
            self._write_to_disk(work)
            raise
        self._write_to_disk(work)
        for holding, checkpoint in work.checkpoints.items():
            work.heads[holding] = self._store.ship(checkpoint)
        self._store.delete_replaced([(holding.head, new) for holding, new in work.heads.items()])
        work.ends = self._cluster.ends([p for p in work.owned if p.topic in present])

    def _require_same_topics(self, work: Round) -> Collection[str]:
        """A consumer reads on into a recreated topic if that is already as long as the old."""
        topics = self._cluster.topics(self._cluster.clients.config.input_topics)
        for checkpoint in work.checkpoints.values():
            if topic := topics.get(checkpoint.position.topic):
                checkpoint.position.require_same_log(topic.id)
        self._state.require_same_topic()
        work.has_input_topics = bool(topics)
        return topics.keys()

    def _write_to_disk(self, work: Round) -> None:
        for holding, checkpoint in work.checkpoints.items():
            work.sizes[holding] = self._store.write_to_disk(checkpoint)
