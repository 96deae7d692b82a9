"""The merger's view of the state topic."""

from typing import Protocol

from consumer.common.logs import log
from consumer.common.metrics import MergerMetrics
from consumer.state.catalog import Catalog, Entry
from consumer.state.envelope import DamagedError
from consumer.state.fingerprint import Fingerprint
from consumer.state.keys import LEDGER, Slot, Version
from consumer.state.landmarks import Landmarks
from consumer.state.ledger import Ledger, Retirement
from consumer.state.log import Generation, Place, StateLog
from consumer.state.position import NEVER
from consumer.state.search import find_near, read_to_end
from consumer.state.snapshot import Outline, Snapshot
from consumer.state.writer import Document, StateWriter

CACHE_BYTES = 128 * 2**20


class Bookmark(Protocol):
    """Remembers where a recent ledger is. If it is lost, a restart only has to read more."""

    def get(self) -> Place | None: ...

    def set(self, ledger: Place, cursor: dict[int, int]) -> None: ...


class StateFollower:
    """Reads the state topic into a catalog, stores ledgers, and deletes obsolete records.

    It starts from the newest ledger that the bookmark leads to. The constructor and all methods
    block on Kafka, and may raise UnavailableError.
    """

    def __init__(
        self,
        state: StateLog,
        writer: StateWriter,
        bookmark: Bookmark,
        fingerprint: Fingerprint,
        metrics: MergerMetrics,
        cache_bytes: int = CACHE_BYTES,
    ) -> None:
        self._state = state
        self.writer = writer
        self._bookmark = bookmark
        self._fingerprint = fingerprint
        self._metrics = metrics
        #: The ledger of highest rank read so far, whichever merger wrote it.
        self.ledger: Ledger | None = None
        #: The next offset to read in each state partition.
        self.cursor: dict[int, int] = {}
        self.landmarks: dict[int, Landmarks] = {}
        self._obsolete: set[Version] = set()
        # Kept until `catch_up` returns it, because an outage may end that call halfway.
        self._has_changed = False
        if hint := bookmark.get():
            find_near(state, LEDGER, hint, self._accept)
        entries: list[Entry] = []
        # A ledger of format 1 has no landmarks. Its catalog lacks the kinds of key that its writer
        # did not know, so the topic is then read from the start.
        if self.ledger and (contents := self.ledger.contents).landmarks is not None:
            self.cursor = dict(contents.cursor)
            self.landmarks = dict(contents.landmarks)
            entries = contents.catalog
        self.catalog = Catalog(state, cache_bytes, entries)

    def catch_up(self) -> bool:
        """Read to the end of the topic, and return whether the accepted snapshots changed.

        If records that were read earlier are gone, it reads the whole topic again.
        """
        generations = self._state.generations()
        if not self._is_unbroken(generations):
            self._reload()
        for partition, generation in generations.items():
            known = self.landmarks.get(partition)
            self.landmarks[partition] = Landmarks.at_start(generation, known)
        for record in read_to_end(self._state, self.cursor):
            self.catalog.note(record)
            if landmarks := self.landmarks.get(record.place.partition):
                landmarks.last = record.place, record.key
        self.catalog.settle(self._accept)
        has_changed = self._has_changed
        self._has_changed = False
        return has_changed

    def store(self, ledger: Ledger) -> None:
        (written,) = self.writer.write([Document(LEDGER, ledger.rank, ledger.to_bytes())])
        self._bookmark.set(written.place, ledger.contents.cursor)

    def sweep(self, own: Retirement) -> None:
        """Delete overtaken versions, and whatever has gone into the archive.

        An entry is deleted only if it was obsolete at the previous sweep too. That gives its writer
        time to delete it first. `own` is this merger's retirement.
        """
        obsolete = [*self.catalog.overtaken(), *self._archived(own)]
        due = [entry for entry in obsolete if entry.version in self._obsolete]
        self.writer.delete(
            (place.partition, entry.version.key(chunk))
            for entry in due
            for chunk, place in entry.places.items()
        )
        for entry in {entry.version: entry for entry in due}.values():
            self.catalog.drop(entry)
        self._obsolete = {entry.version for entry in obsolete} - {entry.version for entry in due}

    def _is_unbroken(self, generations: dict[int, Generation]) -> bool:
        return all(
            partition in generations and landmarks.are_intact(self._state, generations[partition])
            for partition, landmarks in self.landmarks.items()
        )

    def _reload(self) -> None:
        log.error(
            "records that had been read from the state topic are gone; reading it again from its "
            "start, while workers rebuild what was lost"
        )
        self._metrics.reloads.inc()
        self.catalog.clear()
        self.ledger = None
        self.cursor = {}
        self.landmarks = {}
        self._obsolete = set()
        self._has_changed = True

    def _archived(self, own: Retirement) -> list[Entry]:
        # Only a ledger that has been read back is safe in the topic.
        if self.ledger is None:
            return []
        stored = self.ledger.contents.retirement
        return [
            entry
            for entry in self.catalog.entries()
            if _is_archived(entry.version.slot, own) and _is_archived(entry.version.slot, stored)
        ]

    def _accept(self, version: Version, data: bytes) -> Outline | None:
        """Check a version for `Catalog.settle`, and keep it if it is the newest ledger."""
        if version.slot == LEDGER:
            ledger = Ledger.from_bytes(data)
            self._fingerprint.require_compatible(ledger.contents.fingerprint, "the merger's state")
            if self.ledger is None or ledger.rank >= self.ledger.rank:
                self.ledger = ledger
            return None
        if version.slot.role == "receipt":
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
        self._has_changed = True
        return snapshot.outline


def _is_archived(slot: Slot, retirement: Retirement) -> bool:
    if slot.role == "window":
        return slot.start <= retirement.last.get(str(slot.source), NEVER)
    if slot.role == "late":
        return slot.start <= retirement.spent_batch.get(str(slot.source), -1)
    return slot.role == "receipt" and slot.start < retirement.horizon


def _snapshot_in(version: Version, data: bytes) -> Snapshot:
    snapshot = Snapshot.from_bytes(data)
    slot = version.slot
    starts = [start for start, _ in snapshot.outline.windows]
    previous = snapshot.outline.previous
    if (snapshot.position.id, snapshot.position.rank) != (slot.source, version.rank):
        raise DamagedError("it is not the snapshot that its key names")
    late = snapshot.outline.late
    previous_late = snapshot.outline.previous_late
    if slot.role != "head" and (len(starts) + len(late) != 1 or snapshot.outline.slot != slot):
        raise DamagedError("it is not the window or the batch that its key names")
    if len(late) > 1 or (late and previous_late and previous_late.id >= late[0].id):
        raise DamagedError("its batches of late events are out of order")
    if starts and previous is not None and previous >= starts[0]:
        raise DamagedError("its windows are out of order")
    return snapshot
