"""The worker's poll loop."""

import threading
import time
from collections.abc import Collection
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import ExitStack

from consumer.common.heartbeat import Heartbeat
from consumer.common.logs import Throttle, log
from consumer.common.metrics import WorkerMetrics
from consumer.context import Context
from consumer.kafka.cluster import Cluster
from consumer.kafka.sender import Sender
from consumer.kafka.state_topic import StateTopic
from consumer.state.catalog import GoneError
from consumer.state.directory import Disk
from consumer.state.log import UnavailableError
from consumer.state.position import PartitionId
from consumer.state.writer import StateWriter
from consumer.worker.assignment import AssignedPartition
from consumer.worker.fetcher import Fetcher
from consumer.worker.gauges import WorkerGauges
from consumer.worker.membership import Membership
from consumer.worker.orphans import OrphanDetector
from consumer.worker.pacing import ShippingBudget
from consumer.worker.processor import RecordProcessor
from consumer.worker.restorer import PartitionRestorer
from consumer.worker.saver import CheckpointRound, CheckpointSaver
from consumer.worker.store import CheckpointStore, RestoredPartition

_POLL_SECONDS = 0.1
_RETRY_SECONDS = 1.0
_HANDOVER_SECONDS = 15.0
# Under full load, rounds are spaced out so that they take at most this share of the time.
_CHECKPOINT_SHARE = 0.05
_MAX_SPACING_INTERVALS = 6


class WorkerLoop:
    """Stays in the consumer group, reads input, and starts restores and checkpoint rounds.

    Restores and rounds run in other threads, so a slow disk or state topic does not cost the worker
    its place in the group. The loop waits for a round in two cases: when it hands partitions over,
    and when too much unsaved data is in memory.
    """

    def __init__(
        self,
        context: Context,
        disk: Disk,
        processor: RecordProcessor,
        metrics: WorkerMetrics,
        heartbeat: Heartbeat,
    ) -> None:
        config = context.config
        clients = context.clients
        self._processor = processor
        self._heartbeat = heartbeat
        self._context = context
        self._interval = config.interval / 1e9
        # Partitions that the group has assigned to this worker, but that are not restored yet.
        self._to_restore: set[PartitionId] = set()
        self._restoring: Future[dict[PartitionId, RestoredPartition]] | None = None
        self._saving: Future[CheckpointRound] | None = None
        self._last_round: CheckpointRound | None = None
        self._retry_at = 0.0
        self._closing = False
        self._throttle = Throttle()
        self._budget = ShippingBudget()
        cancelled = threading.Event()
        with ExitStack() as stack:
            cluster = Cluster(clients)
            stack.callback(cluster.close)
            state = StateTopic(cluster, cancelled, on_progress=lambda: None)
            stack.callback(state.close)
            store = CheckpointStore(
                context.sketch_plan,
                config.window,
                context.fingerprint,
                disk,
                state,
                StateWriter(state),
                metrics,
            )
            self._restorer = PartitionRestorer(config.kafka, cluster, store, metrics)
            sender = Sender(clients, cancelled)
            self._saver = CheckpointSaver(cluster, store, processor.rejects, sender, metrics)
            self._threads = stack.enter_context(ThreadPoolExecutor(3, "worker-io"))
            self._orphan_detector = OrphanDetector(cluster, self._threads)
            stack.callback(cancelled.set)
            self._fetcher = Fetcher(clients, processor.apply)
            stack.callback(self._fetcher.close)
            self._assignments = self._fetcher.assignments
            self._gauges = WorkerGauges(config, self._assignments, metrics)
            self._membership = Membership(
                clients,
                min(max(self._interval, 1), 10),
                assigned=self._to_restore.update,
                revoked=self._hand_over,
                lost=self._release,
            )
            stack.callback(self._membership.leave)
            self._resources = stack.pop_all()

    def run(self, stopping: threading.Event) -> None:
        """Block until `stopping` is set, then save a last checkpoint and leave the group.

        Outages of Kafka are retried. Raises MatsketchError if trying again cannot help.
        """
        with self._resources:
            try:
                while not stopping.is_set():
                    self._poll_once()
                self._hand_over(list(self._assignments), leaving=True)
            finally:
                self._closing = True

    def _poll_once(self) -> None:
        self._heartbeat.beat()
        self._membership.poll()
        self._find_owners_for_orphans()
        self._advance_restores()
        # Reading pauses while too much waits to be sent. This bounds memory during an outage.
        must_flush = self._processor.rejects.is_full or self._waiting_bytes() > self._budget.bytes
        busy = False
        if not must_flush:
            until_due = (
                self._next_round_at(busy=False) - time.monotonic() if self._saving is None else 1
            )
            busy = self._fetcher.read(min(max(until_due, 0.005), _POLL_SECONDS, self._interval / 4))
        elif self._saving is not None:
            wait([self._saving], _POLL_SECONDS)
        elif self._last_round is not None and self._last_round.trouble:
            time.sleep(_POLL_SECONDS)  # avoids a busy loop when rounds fail at once
        if self._saving is not None and self._saving.done():
            self._finish_round()
        if self._saving is None and (
            must_flush or time.monotonic() >= self._next_round_at(busy=busy)
        ):
            self._begin_round(self._assignments)
        self._heartbeat.waiting_for = self._why_not_ready()

    def _waiting_bytes(self) -> int:
        unshipped = sum(assigned.state.unshipped_bytes for assigned in self._assignments.values())
        return unshipped + self._processor.rejects.nbytes

    def _next_round_at(self, *, busy: bool) -> float:
        """The monotonic time at which the next checkpoint round is due."""
        if self._last_round is None:
            return 0.0
        affordable = self._last_round.cpu_seconds / _CHECKPOINT_SHARE if busy else 0.0
        spacing = min(max(affordable, self._interval), _MAX_SPACING_INTERVALS * self._interval)
        return self._last_round.began + spacing

    def _why_not_ready(self) -> str | None:
        if self._last_round is None:
            return "connecting"
        if self._last_round.trouble:
            return self._last_round.trouble
        if trouble := self._fetcher.trouble:
            return trouble
        if not self._membership.has_joined and self._last_round.has_input_topics:
            return "joining the group"
        return f"restoring {len(self._to_restore)} partitions" if self._to_restore else None

    def _find_owners_for_orphans(self) -> None:
        membership = self._membership
        if not (membership.may_orphan_partitions and membership.has_joined):
            return
        if orphans := self._orphan_detector.orphans():
            log.warning("no worker has %s; starting a rebalance", _listed(orphans))
            membership.force_rebalance()

    def _advance_restores(self) -> None:
        """Start to fetch the partitions whose restore has finished, and begin the next restore."""
        try:
            if self._restoring is not None and self._restoring.done():
                restoring = self._restoring
                self._restoring = None
                for partition, restored in restoring.result().items():
                    if partition in self._to_restore:
                        self._to_restore.remove(partition)
                        assigned = AssignedPartition(
                            restored.state,
                            restored.head,
                            restored.generation,
                            restored.checked_epoch,
                        )
                        self._fetcher.start(assigned)
                self._gauges.refresh({})
                self._context.check_memory(len(self._assignments))
            if time.monotonic() < self._retry_at:
                return
            self._restore_out_of_range()
            if self._to_restore and self._restoring is None:
                partitions = list(self._to_restore)
                self._restoring = self._threads.submit(self._restorer.restore, partitions)
        except (UnavailableError, GoneError) as error:
            self._retry_at = time.monotonic() + _RETRY_SECONDS
            if self._throttle.allows("restore"):
                log.warning("cannot take over partitions yet: %s; trying again", error)

    def _restore_out_of_range(self) -> None:
        """Restore a partition again if its offset is no longer in the log, once it is saved.

        It must not simply skip ahead. This worker may be a zombie, and the partition's new owner
        may have counted the deleted records.
        """
        for partition in list(self._fetcher.out_of_range):
            if not self._assignments[partition].needs_checkpoint:
                self._fetcher.stop(partition)
                self._to_restore.add(partition)

    def _begin_round(self, partitions: Collection[PartitionId]) -> None:
        began = time.monotonic()
        cpu = time.thread_time()
        checkpoints = {}
        for assigned in (self._assignments[partition] for partition in partitions):
            if assigned.needs_checkpoint:
                checkpoints[assigned] = assigned.state.checkpoint()
            else:
                assigned.saved_at = began
        rejects = self._processor.rejects.waiting()
        cpu = time.thread_time() - cpu
        work = CheckpointRound(dict(self._assignments), checkpoints, rejects, began, cpu)
        self._budget.begin_round(self._waiting_bytes())
        self._saving = self._threads.submit(self._saver.save, work)

    def _finish_round(self, *, wait_for_commit: bool = False) -> None:
        """Apply the finished round's results to the partitions, and commit their offsets."""
        assert self._saving is not None
        saving = self._saving
        self._saving = None
        self._last_round = work = saving.result()
        self._processor.rejects.confirm(work.rejects_sent)
        for assigned, head in work.heads.items():
            assigned.state.confirm(work.checkpoints[assigned])
            assigned.head = head
            assigned.checkpoint_bytes = work.sizes[assigned]
            assigned.saved_at = assigned.shipped_at = work.began
        for assigned, generation in work.renewed.items():
            assigned.generation = generation
            assigned.state.revise()  # so that even an idle partition's head is written again
        for partition, assigned in work.owned.items():
            if assigned in work.maybe_lost and self._assignments.get(partition) is assigned:
                # A new restore finds out what is lost, and goes back as far as needed.
                self._fetcher.stop(partition)
                self._to_restore.add(partition)
        if work.trouble is None:
            self._budget.end_round(time.monotonic() - work.began, sum(work.sizes.values()))
            heads = {
                partition: (assigned.saved_offset, assigned.head.place)
                for partition, assigned in self._assignments.items()
                if assigned.head
            }
            self._membership.commit(heads, wait=wait_for_commit)
        elif self._throttle.allows("save"):
            log.warning("%s; trying again", work.trouble)
        self._gauges.refresh(work.ends)
        # The round is kept for its timing and its error. Free the large parts.
        work.owned = {}
        work.checkpoints = {}
        work.rejects = []

    def _hand_over(self, partitions: list[PartitionId], *, leaving: bool = False) -> None:
        """Save these partitions and release them.

        Blocks for a limited time. If saving takes longer, the next owner reads some input again.
        """
        timeout = _HANDOVER_SECONDS
        if not leaving:
            timeout = min(timeout, self._membership.listener_seconds)
        deadline = time.monotonic() + timeout
        owned = [partition for partition in partitions if partition in self._assignments]
        if owned and not self._closing and self._await_round(deadline):
            self._begin_round(owned)
            self._await_round(deadline, wait_for_commit=True)
        self._release(partitions)

    def _await_round(self, deadline: float, *, wait_for_commit: bool = False) -> bool:
        """Wait for the running round, if there is one. Returns False if the deadline came first."""
        if self._saving is not None:
            if not wait([self._saving], max(0, deadline - time.monotonic())).done:
                return False
            self._finish_round(wait_for_commit=wait_for_commit)
        return True

    def _release(self, partitions: list[PartitionId]) -> None:
        self._to_restore.difference_update(partitions)
        if owned := [partition for partition in partitions if partition in self._assignments]:
            log.info("let go of %s", _listed(owned))
        for partition in owned:
            self._fetcher.stop(partition)
        self._gauges.refresh({})


def _listed(partitions: Collection[PartitionId]) -> str:
    return ", ".join(map(str, sorted(partitions)))
