"""Chooses the snapshot to go on from, when the state topic may have lost records.

A snapshot links to closed windows that only the state topic holds. If those are gone, reading the
input again from an earlier snapshot brings them back, identical to the lost ones.
"""

from collections.abc import Collection, Iterator
from contextlib import suppress

from consumer.state.catalog import Catalog, GoneError
from consumer.state.chains import follow
from consumer.state.envelope import DamagedError
from consumer.state.keys import LEDGER, Slot, Version
from consumer.state.ledger import Ledger, Retirement
from consumer.state.log import StateLog
from consumer.state.position import NEVER, PartitionId
from consumer.state.search import read_to_end
from consumer.state.snapshot import Outline, Snapshot
from consumer.worker.provenance import earliest_window_since

_CACHE_BYTES = 64 * 2**20


class SurvivingState:
    """What the state topic still holds of some partitions, after it may have lost records.

    Creating one reads the whole topic. Any call may block, and may raise UnavailableError.
    """

    def __init__(
        self, state: StateLog, partitions: Collection[PartitionId], window_size: int
    ) -> None:
        self._state = state
        self._partitions = set(partitions)
        self._window_size = window_size
        self._catalog = Catalog(state, _CACHE_BYTES)
        self._cursor: dict[int, int] = {}
        self._retirement = Retirement(NEVER)
        self._catch_up()

    def best_start(
        self, furthest: Snapshot, on_disk: Snapshot | None, first_input: int
    ) -> Snapshot | None:
        """The snapshot to resume from that loses the least. None means the start of the input.

        `furthest` is the snapshot that has read the most, and `first_input` is the oldest offset
        that the input partition still has.
        """
        if self._is_intact(furthest):
            return furthest
        others = [*self._heads(furthest.position.id), *([on_disk] if on_disk else [])]
        others.sort(key=lambda snapshot: snapshot.position.rank, reverse=True)
        intact = next(filter(self._is_intact, others), None)
        if (intact.position.offset if intact else furthest.position.origin) >= first_input:
            return intact
        # Some of the input that would be read again has expired. Going back is worth it only if the
        # remaining input reaches back into the closed windows. Otherwise it would rebuild nothing,
        # and could lose the open windows too.
        earliest = earliest_window_since(furthest.position, first_input)
        if earliest is not None and earliest + self._window_size < furthest.position.closed_before:
            return intact
        return furthest

    def _is_intact(self, snapshot: Snapshot) -> bool:
        """Whether the state topic holds everything that this snapshot links to."""
        for _ in range(2):
            chain = follow(snapshot.outline, self._catalog, self._retirement, self._window_size)
            if not chain.has_missing:
                return True
            # A missing window may have been retired by a ledger that we have not read yet.
            self._catch_up()
        return False

    def _heads(self, partition: PartitionId) -> Iterator[Snapshot]:
        for entry in list(self._catalog.entries()):
            if entry.version.slot == Slot.head(partition):
                with suppress(GoneError, DamagedError):
                    yield Snapshot.from_bytes(self._catalog.load(entry))

    def _catch_up(self) -> None:
        for record in read_to_end(self._state, self._cursor):
            self._catalog.note(record, self._is_wanted)
        self._catalog.settle(self._accept)

    def _is_wanted(self, slot: Slot) -> bool:
        return slot == LEDGER or slot.source in self._partitions

    def _accept(self, version: Version, data: bytes) -> Outline | None:
        if version.slot != LEDGER:
            return Snapshot.from_bytes(data).outline
        self._retirement = Ledger.from_bytes(data).contents.retirement
        return None
