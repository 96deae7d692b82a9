"""Finds partitions that a static member's restart has left without an owner.

A cooperative rebalance has two rounds, and the member that gives partitions up starts the second.
If it restarts in between, Kafka gives it its reduced assignment again, and nobody starts the second
round.
"""

import time
from concurrent.futures import Executor, Future

from consumer.common.errors import MatsketchError
from consumer.kafka.cluster import Cluster
from consumer.state.log import UnavailableError
from consumer.state.position import PartitionId

_CHECK_SECONDS = 1.0
# Partitions also have no owner while they are handed over.
_CHECKS_TO_BE_SURE = 5


class OrphanDetector:
    """Checks the group every second after the first assignment.

    Stops when every partition has an owner, or after it has reported orphans once.
    """

    def __init__(self, cluster: Cluster, threads: Executor) -> None:
        self._cluster = cluster
        self._threads = threads
        self._checking: Future[set[PartitionId] | None] | None = None
        self._check_at = 0.0
        self._checks_with_orphans = 0
        self._is_finished = False

    def orphans(self) -> set[PartitionId]:
        """The partitions without an owner, once that is certain. Otherwise empty. Never blocks."""
        if self._checking is None:
            if not self._is_finished and time.monotonic() >= self._check_at:
                self._checking = self._threads.submit(self._check)
            return set()
        if not self._checking.done():
            return set()
        unowned = self._checking.result()
        self._checking = None
        self._check_at = time.monotonic() + _CHECK_SECONDS
        self._checks_with_orphans = self._checks_with_orphans + 1 if unowned else 0
        self._is_finished = unowned == set() or self._checks_with_orphans == _CHECKS_TO_BE_SURE
        return unowned if unowned and self._is_finished else set()

    def _check(self) -> set[PartitionId] | None:
        try:
            return self._cluster.unowned_partitions()
        except UnavailableError:
            return None
        except MatsketchError:  # not allowed to ask
            return set()
