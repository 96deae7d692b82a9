"""The worker's poll loop. It never waits on a disk or on the state topic, but to hand over."""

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
from consumer.worker.gauges import Gauges
from consumer.worker.intake import Intake
from consumer.worker.membership import Membership
from consumer.worker.orphans import OrphanWatch
from consumer.worker.pacing import ShippingBudget
from consumer.worker.saver import Round, Saver
from consumer.worker.store import CheckpointStore, Restored
from consumer.worker.takeover import Takeover

_TURN_SECONDS = 0.1
_RETRY_SECONDS = 1.0
_HANDOVER_SECONDS = 15.0
# Under full load, rounds are spaced out so that they take at most this share of the time.
_CHECKPOINT_SHARE = 0.05
_MAX_SPACING_INTERVALS = 6


class WorkerLoop:
    def __init__(
        self,
        context: Context,
        disk: Disk,
        intake: Intake,
        metrics: WorkerMetrics,
        heartbeat: Heartbeat,
    ) -> None:
        config, clients = context.config, context.clients
        self._intake, self._heartbeat, self._context = intake, heartbeat, context
        self._interval = config.interval / 1e9
        self._awaited: set[PartitionId] = set()
        self._restoring: Future[dict[PartitionId, Restored]] | None = None
        self._saving: Future[Round] | None = None
        self._last: Round | None = None
        self._retry_at, self._closing = 0.0, False
        self._throttle = Throttle()
        self._budget = ShippingBudget()
        given_up = threading.Event()
        with ExitStack() as stack:
            cluster = Cluster(clients)
            stack.callback(cluster.close)
            state = StateTopic(cluster, given_up, on_progress=lambda: None)
            stack.callback(state.close)
            parts = context.sketch_plan, config.window, context.fingerprint
            store = CheckpointStore(*parts, disk, state, StateWriter(state), metrics)
            self._takeover = Takeover(config.kafka, cluster, store, metrics)
            sender = Sender(clients, given_up)
            self._saver = Saver(cluster, store, intake.rejects, sender, metrics)
            self._threads = stack.enter_context(ThreadPoolExecutor(3, "worker-io"))
            self._orphan_watch = OrphanWatch(cluster, self._threads)
            stack.callback(given_up.set)
            self._fetcher = Fetcher(clients, intake.apply)
            stack.callback(self._fetcher.close)
            self._assignments = self._fetcher.assignments
            self._gauges = Gauges(config, self._assignments, metrics)
            self._membership = Membership(
                clients,
                min(max(self._interval, 1), 10),
                assigned=self._awaited.update,
                revoked=self._hand_over,
                lost=self._let_go,
            )
            stack.callback(self._membership.leave)
            self._resources = stack.pop_all()

    def run(self, stopping: threading.Event) -> None:
        with self._resources:
            try:
                while not stopping.is_set():
                    self._turn()
                self._hand_over(list(self._assignments), leaving=True)
            finally:
                self._closing = True

    def _turn(self) -> None:
        self._heartbeat.beat()
        self._membership.poll()
        self._find_owners_for_orphans()
        self._take_over()
        crowded = self._intake.rejects.is_full or self._waiting_bytes() > self._budget.bytes
        busy = False
        if not crowded:
            until_due = self._due(busy=False) - time.monotonic() if self._saving is None else 1
            busy = self._fetcher.read(min(max(until_due, 0.005), _TURN_SECONDS, self._interval / 4))
        elif self._saving is not None:
            wait([self._saving], _TURN_SECONDS)
        elif self._last is not None and self._last.trouble:
            time.sleep(_TURN_SECONDS)  # or rounds that fail at once would spin
        if self._saving is not None and self._saving.done():
            self._finish_round()
        if self._saving is None and (crowded or time.monotonic() >= self._due(busy=busy)):
            self._begin_round(self._assignments)
        self._heartbeat.waiting_for = self._obstacle()

    def _waiting_bytes(self) -> int:
        unshipped = sum(held.state.unshipped_bytes for held in self._assignments.values())
        return unshipped + self._intake.rejects.nbytes

    def _due(self, *, busy: bool) -> float:
        if self._last is None:
            return 0.0
        affordable = self._last.cpu_seconds / _CHECKPOINT_SHARE if busy else 0.0
        spacing = min(max(affordable, self._interval), _MAX_SPACING_INTERVALS * self._interval)
        return self._last.began + spacing

    def _obstacle(self) -> str | None:
        if self._last is None:
            return "connecting"
        if self._last.trouble:
            return self._last.trouble
        if trouble := self._fetcher.trouble:
            return trouble
        if not self._membership.has_joined and self._last.has_input_topics:
            return "joining the group"
        return f"restoring {len(self._awaited)} partitions" if self._awaited else None

    def _find_owners_for_orphans(self) -> None:
        membership = self._membership
        if not (membership.may_orphan_partitions and membership.has_joined):
            return
        if orphans := self._orphan_watch.orphans():
            log.warning("no worker has %s; starting a rebalance", _listed(orphans))
            membership.force_rebalance()

    def _take_over(self) -> None:
        try:
            if self._restoring is not None and self._restoring.done():
                restoring, self._restoring = self._restoring, None
                for partition, restored in restoring.result().items():
                    if partition in self._awaited:
                        self._awaited.remove(partition)
                        stored = restored.head, restored.generation, restored.checked_epoch
                        self._fetcher.start(AssignedPartition(restored.state, *stored))
                self._gauges.refresh({})
                self._context.check_memory(len(self._assignments))
            if time.monotonic() < self._retry_at:
                return
            self._reconsider_misplaced()
            if self._awaited and self._restoring is None:
                self._restoring = self._threads.submit(self._takeover.restore, list(self._awaited))
        except (UnavailableError, GoneError) as error:
            self._retry_at = time.monotonic() + _RETRY_SECONDS
            if self._throttle.allows("restore"):
                log.warning("cannot take over partitions yet: %s; trying again", error)

    def _reconsider_misplaced(self) -> None:
        """A partition whose position does not fit the log is saved, and then taken over afresh.

        Skipping ahead would be wrong in a zombie: its heir may have counted the deleted records.
        """
        for partition in list(self._fetcher.misplaced):
            if not self._assignments[partition].needs_checkpoint:
                self._fetcher.stop(partition)
                self._awaited.add(partition)

    def _begin_round(self, partitions: Collection[PartitionId]) -> None:
        began, cpu, checkpoints = time.monotonic(), time.thread_time(), {}
        for assigned in (self._assignments[partition] for partition in partitions):
            if assigned.needs_checkpoint:
                checkpoints[assigned] = assigned.state.checkpoint()
            else:
                assigned.saved_at = began
        rejects, cpu = self._intake.rejects.waiting(), time.thread_time() - cpu
        work = Round(dict(self._assignments), checkpoints, rejects, began, cpu)
        self._budget.begin_round(self._waiting_bytes())
        self._saving = self._threads.submit(self._saver.save, work)

    def _finish_round(self, *, wait_for_commit: bool = False) -> None:
        assert self._saving is not None
        saving, self._saving = self._saving, None
        self._last = work = saving.result()
        self._intake.rejects.confirm(work.rejects_sent)
        for assigned, head in work.heads.items():
            assigned.state.confirm(work.checkpoints[assigned])
            assigned.head, assigned.checkpoint_bytes = head, work.sizes[assigned]
            assigned.saved_at = assigned.shipped_at = work.began
        for assigned, generation in work.renewed.items():
            assigned.generation = generation
            assigned.state.revise()  # so that even an idle partition's head is written again
        for partition, assigned in work.owned.items():
            if assigned in work.unsure and self._assignments.get(partition) is assigned:
                # Taking it over afresh finds out what is lost, and goes back as far as is needed.
                self._fetcher.stop(partition)
                self._awaited.add(partition)
        if work.trouble is None:
            self._budget.end_round(time.monotonic() - work.began, sum(work.sizes.values()))
            heads = {
                partition: (held.saved_offset, held.head.place)
                for partition, held in self._assignments.items()
                if held.head
            }
            self._membership.commit(heads, wait=wait_for_commit)
        elif self._throttle.allows("save"):
            log.warning("%s; trying again", work.trouble)
        self._gauges.refresh(work.ends)
        work.owned, work.checkpoints, work.rejects = {}, {}, []

    def _hand_over(self, partitions: list[PartitionId], *, leaving: bool = False) -> None:
        """Save these if that can be done soon. If not, their next owner reads some input again."""
        patience = _HANDOVER_SECONDS
        if not leaving:
            patience = min(patience, self._membership.listener_seconds)
        deadline = time.monotonic() + patience
        owned = [partition for partition in partitions if partition in self._assignments]
        if owned and not self._closing and self._await_round(deadline):
            self._begin_round(owned)
            self._await_round(deadline, wait_for_commit=True)
        self._let_go(partitions)

    def _await_round(self, deadline: float, *, wait_for_commit: bool = False) -> bool:
        if self._saving is not None:
            if not wait([self._saving], max(0, deadline - time.monotonic())).done:
                return False
            self._finish_round(wait_for_commit=wait_for_commit)
        return True

    def _let_go(self, partitions: list[PartitionId]) -> None:
        self._awaited.difference_update(partitions)
        if owned := [partition for partition in partitions if partition in self._assignments]:
            log.info("let go of %s", _listed(owned))
        for partition in owned:
            self._fetcher.stop(partition)
        self._gauges.refresh({})


def _listed(partitions: Collection[PartitionId]) -> str:
    return ", ".join(map(str, sorted(partitions)))
