"""Follows the state topic for the merger, keeps its ledger there, and deletes what is spent."""

from typing import Protocol

from consumer.merger.ledger import Ledger, Retirement
from consumer.metrics import MergerMetrics
from consumer.state.catalog import Catalog, Entry
from consumer.state.envelope import DamagedError
from consumer.state.fingerprint import Fingerprint
from consumer.state.keys import LEDGER, Version
from consumer.state.log import Place, StateLog
from consumer.state.position import NEVER
from consumer.state.search import find_near, read_to_end
from consumer.state.snapshot import Outline, Snapshot
from consumer.state.writer import Document, StateWriter

CACHE_BYTES = 128 * 2**20


class Bookmark(Protocol):
    """Remembers where a recent ledger is. Forgetting costs only a longer read."""

    def get(self) -> Place | None: ...

    def set(self, ledger: Place, cursor: dict[int, int]) -> None: ...


class Follower:
    def __init__(
        self,
        state: StateLog,
        writer: StateWriter,
        bookmark: Bookmark,
        fingerprint: Fingerprint,
        metrics: MergerMetrics,
        cache_bytes: int = CACHE_BYTES,
    ) -> None:
        self._state, self._writer, self._bookmark = state, writer, bookmark
        self._fingerprint, self._metrics = fingerprint, metrics
        #: The ledger of highest rank read so far, whichever merger wrote it.
        self.ledger: Ledger | None = None
        self._spent: set[Version] = set()
        if hint := bookmark.get():
            find_near(state, LEDGER, hint, self._accept)
        contents = self.ledger.contents if self.ledger else None
        self.cursor: dict[int, int] = dict(contents.cursor) if contents else {}
        self.catalog = Catalog(state, cache_bytes, contents.catalog if contents else ())

    def catch_up(self) -> bool:
        """Read to the end, and say whether a snapshot came that is further than those before."""
        for record in read_to_end(self._state, self.cursor):
            self.catalog.note(record)
        taken = self.catalog.settle(self._accept)
        return any(entry.version.slot != LEDGER for entry in taken)

    def store(self, ledger: Ledger) -> None:
        (written,) = self._writer.write([Document(LEDGER, ledger.rank, ledger.to_bytes())])
        self._bookmark.set(written.place, ledger.contents.cursor)

    def sweep(self, own: Retirement) -> None:
        """Delete what was already spent at the last sweep, so that its writer had first go."""
        spent = [*self.catalog.overtaken(), *self._archived(own)]
        due = [entry for entry in spent if entry.version in self._spent]
        self._writer.delete(
            (place.partition, entry.version.key(chunk))
            for entry in due
            for chunk, place in entry.places.items()
        )
        for entry in {entry.version: entry for entry in due}.values():
            self.catalog.drop(entry)
        self._spent = {entry.version for entry in spent} - {entry.version for entry in due}

    def _archived(self, own: Retirement) -> list[Entry]:
        # Only a ledger that has been read back is safe in the topic.
        if self.ledger is None:
            return []
        stored = self.ledger.contents.retirement
        return [
            entry
            for entry in self.catalog.entries()
            if (slot := entry.version.slot).role == "window"
            and all(slot.start <= r.last.get(str(slot.source), NEVER) for r in (own, stored))
        ]

    def _accept(self, version: Version, data: bytes) -> Outline | None:
        if version.slot == LEDGER:
            ledger = Ledger.from_bytes(data)
            self._fingerprint.require_compatible(ledger.contents.fingerprint, "the merger's state")
            if self.ledger is None or ledger.rank >= self.ledger.rank:
                self.ledger = ledger
            return None
        try:
            snapshot = _snapshot_in(version, data)
        except DamagedError:
            self._metrics.snapshots.labels("damaged").inc()
            raise
        if version.slot.role == "head":
            where = f"the state of {snapshot.position.id}"
            self._fingerprint.require_compatible(snapshot.fingerprint, where)
        self._metrics.snapshots.labels("accepted").inc()
        return snapshot.outline


def _snapshot_in(version: Version, data: bytes) -> Snapshot:
    snapshot, slot = Snapshot.from_bytes(data), version.slot
    starts, previous = [start for start, _ in snapshot.outline.windows], snapshot.outline.previous
    if (snapshot.position.id, snapshot.position.rank) != (slot.source, version.rank):
        raise DamagedError("it is not the snapshot that its key names")
    if slot.role == "window" and starts != [slot.start]:
        raise DamagedError("it is not the window that its key names")
    if starts and previous is not None and previous >= starts[0]:
        raise DamagedError("its windows are out of order")
    return snapshot
