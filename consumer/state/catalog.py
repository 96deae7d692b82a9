"""An index of the state topic: which versions it holds, and at which offsets."""

from collections import OrderedDict
from collections.abc import Callable, Iterable, Iterator

from msgspec import Struct

from consumer.common.logs import log
from consumer.state.envelope import DamagedError
from consumer.state.keys import Slot, Version, digest_of, parse_key
from consumer.state.log import Place, StateLog, StateRecord
from consumer.state.snapshot import Outline


class Entry(Struct, array_like=True):
    """One version in the state topic, and where its chunks are."""

    version: Version
    #: Where each chunk seen so far was last written.
    places: dict[int, Place]
    #: Whether it was read whole and found valid. At most one entry of a slot is accepted.
    accepted: bool = False
    #: Set for an accepted snapshot.
    outline: Outline | None = None


class GoneError(Exception):
    """An entry can no longer be read: it has been overtaken or deleted since."""

    def __init__(self, entry: Entry) -> None:
        super().__init__(entry.version.key(0).decode())
        self.entry = entry


class Catalog:
    """Tracks the versions of each slot, and which of them is the newest valid one.

    Pass each record of the topic to `note`, then call `settle`, and read the result in `best`. It
    caches recent chunks, and reads others from the topic again. So `settle` and `load` may block,
    and may raise UnavailableError.
    """

    def __init__(self, state: StateLog, cache_bytes: int, entries: Iterable[Entry] = ()) -> None:
        self._state = state
        self._slots: dict[Slot, dict[Version, Entry]] = {}
        self._cache: OrderedDict[tuple[Version, int], bytes] = OrderedDict()
        self._cache_room = cache_bytes
        self._damaged: set[Version] = set()
        # The chunks of accepted entries that a tombstone has deleted.
        self._deleted: dict[Version, set[int]] = {}
        #: The accepted entry of each slot.
        self.best: dict[Slot, Entry] = {}
        for entry in entries:
            self._slots.setdefault(entry.version.slot, {})[entry.version] = entry
            if entry.accepted:
                self.best[entry.version.slot] = entry
        self._unsettled = set(self._slots)

    def clear(self) -> None:
        for entry in list(self.entries()):
            self.drop(entry)

    def entries(self) -> Iterator[Entry]:
        return (entry for versions in self._slots.values() for entry in versions.values())

    def note(self, record: StateRecord, wanted: Callable[[Slot], bool] = lambda _: True) -> None:
        """Index the next record of the topic, if its slot is `wanted`."""
        if (parsed := parse_key(record.key)) is None or not wanted(parsed[0].slot):
            return
        version, chunk = parsed
        entry = self._slots.get(version.slot, {}).get(version)
        if record.value is not None:
            if entry is None:
                entry = self._slots.setdefault(version.slot, {})[version] = Entry(version, {})
            entry.places[chunk] = record.place
            self._deleted.get(version, set()).discard(chunk)
            self._remember(version, chunk, record.value)
            self._unsettled.add(version.slot)
        elif entry is not None and chunk in entry.places:
            if entry.accepted:
                # Its replacement may come later in the topic, so keep it until that is accepted.
                self._deleted.setdefault(version, set()).add(chunk)
            else:
                self._remove_chunk(entry, chunk)

    def settle(self, accept: Callable[[Version, bytes], Outline | None]) -> None:
        """Accept the newest complete version of each changed slot.

        `accept` checks a version's bytes and returns its outline. If it raises DamagedError, the
        next newest version is tried.
        """
        for slot in sorted(self._unsettled):
            for version, entry in sorted(self._slots.get(slot, {}).items(), reverse=True):
                if entry.accepted:
                    break
                if len(entry.places) == version.chunks and self._accepts(entry, accept):
                    break
            self._unsettled.discard(slot)

    def load(self, entry: Entry) -> bytes:
        """The entry's bytes.

        Raises GoneError if a chunk is gone, or DamagedError if one differs.
        """
        version = entry.version
        missing = {version.key(n): n for n in entry.places if (version, n) not in self._cache}
        chunks = {n: self._cache[version, n] for n in entry.places if (version, n) in self._cache}
        for partition, start, end in _runs(entry.places[n] for n in missing.values()):
            for record in self._state.read(partition, start, end):
                if record.key in missing and record.value is not None:
                    chunks[missing[record.key]] = record.value
        if len(chunks) < version.chunks:
            raise GoneError(entry)
        for chunk, value in chunks.items():
            self._remember(version, chunk, value)
        data = b"".join(chunks[n] for n in range(version.chunks))
        if digest_of(data) != version.digest:
            raise DamagedError("its chunks do not match their digest")
        return data

    def overtaken(self) -> list[Entry]:
        """The entries, whole or not, that are older than their slot's accepted one."""
        return [
            entry
            for slot, best in self.best.items()
            for version, entry in self._slots[slot].items()
            if version < best.version
        ]

    def drop(self, entry: Entry) -> None:
        """Remove an entry from the index. This deletes nothing in the topic."""
        version = entry.version
        slot = entry.version.slot
        if self._slots.get(slot, {}).get(version) is not entry:
            return
        for chunk in entry.places:
            self._forget(version, chunk)
        self._damaged.discard(version)
        self._deleted.pop(version, None)
        del self._slots[slot][version]
        if not self._slots[slot]:
            del self._slots[slot]
        if entry.accepted:
            del self.best[slot]
            self._unsettled.add(slot)

    def _accepts(self, entry: Entry, accept: Callable[[Version, bytes], Outline | None]) -> bool:
        version = entry.version
        if version in self._damaged:
            return False
        try:
            entry.outline = accept(version, self.load(entry))
        except GoneError:
            return False
        except DamagedError as error:
            log.error("ignoring %s in the state topic: %s", version.key(0).decode(), error)
            self._damaged.add(version)
            return False
        if old := self.best.get(version.slot):
            old.accepted = False
            old.outline = None
            for chunk in self._deleted.pop(old.version, ()):
                self._remove_chunk(old, chunk)
        entry.accepted = True
        self.best[version.slot] = entry
        return True

    def _remove_chunk(self, entry: Entry, chunk: int) -> None:
        del entry.places[chunk]
        self._forget(entry.version, chunk)
        if not entry.places:
            self.drop(entry)

    def _remember(self, version: Version, chunk: int, value: bytes) -> None:
        self._forget(version, chunk)
        self._cache[version, chunk] = value
        self._cache_room -= len(value)
        while self._cache_room < 0:
            self._forget(*next(iter(self._cache)))

    def _forget(self, version: Version, chunk: int) -> None:
        self._cache_room += len(self._cache.pop((version, chunk), b""))


def _runs(places: Iterable[Place]) -> list[tuple[int, int, int]]:
    """Ranges of offsets that cover these places. Places that are close share one range."""
    runs: list[tuple[int, int, int]] = []
    for partition, offset in sorted(places):
        if runs and runs[-1][0] == partition and offset - runs[-1][2] < 8:
            runs[-1] = partition, runs[-1][1], offset + 1
        else:
            runs.append((partition, offset, offset + 1))
    return runs
