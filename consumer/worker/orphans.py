"""Finds partitions that a static member's restart has left without an owner.

A cooperative rebalance has two rounds, and the member that gives partitions up starts the second.
If it restarts in between, Kafka hands it its reduced share again and nobody starts that round.
"""

import time
from concurrent.futures import Executor, Future

from consumer.common.errors import MatsketchError
from consumer.kafka.cluster import Cluster
from consumer.state.log import UnavailableError
from consumer.state.position import PartitionId

_LOOK_SECONDS = 1.0
# Partitions also have no owner while they are handed over.
_LOOKS_TO_BE_SURE = 5


class OrphanWatch:
    """It looks from the first assignment on, until the group is whole or it has said otherwise."""

    def __init__(self, cluster: Cluster, threads: Executor) -> None:
        self._cluster, self._threads = cluster, threads
        self._looking: Future[set[PartitionId] | None] | None = None
        self._look_at, self._sightings, self._is_over = 0.0, 0, False

    def orphans(self) -> set[PartitionId]:
        """It never waits, and names partitions at most once."""
        if self._looking is None:
            if not self._is_over and time.monotonic() >= self._look_at:
                self._looking = self._threads.submit(self._look)
            return set()
        if not self._looking.done():
            return set()
        unowned, self._looking = self._looking.result(), None
        self._look_at = time.monotonic() + _LOOK_SECONDS
        self._sightings = self._sightings + 1 if unowned else 0
        self._is_over = unowned == set() or self._sightings == _LOOKS_TO_BE_SURE
        return unowned if unowned and self._is_over else set()

    def _look(self) -> set[PartitionId] | None:
        try:
            return self._cluster.unowned_partitions()
        except UnavailableError:
            return None
        except MatsketchError:  # not allowed to ask
            return set()
