"""Finds the newest version of a few slots without reading the whole state topic, where it can."""

from collections.abc import Callable, Collection, Iterator, Mapping
from typing import NamedTuple

from consumer.state.catalog import Catalog, Entry
from consumer.state.keys import Slot, Version
from consumer.state.log import Place, StateLog, StateRecord
from consumer.state.snapshot import Outline

_CACHE_BYTES = 64 * 2**20
# How far to read on after a match, in case a newer version follows. Missing one is safe: it only
# means that some work is done again.
_BYTES_AFTER_A_MATCH = 4 * 2**20


class FoundVersion(NamedTuple):
    """A version that a search found, with its bytes."""

    entry: Entry
    data: bytes


def read_to_end(state: StateLog, cursor: dict[int, int]) -> Iterator[StateRecord]:
    """Yield the records after `cursor`, and advance `cursor` with them.

    During a long read, compaction may remove a record whose replacement lies past the end that we
    aimed for. So it then reads on to the new end, for as long as each pass is shorter.
    """
    last_round = None
    while True:
        ends = state.ends()
        unread = sum(max(0, end - cursor.get(partition, 0)) for partition, end in ends.items())
        for partition, end in ends.items():
            if cursor.get(partition, 0) < end:
                for record in state.read(partition, cursor.get(partition, 0), end):
                    yield record
                    cursor[partition] = record.place.offset + 1
                cursor[partition] = end
        if not unread or (last_round is not None and unread >= last_round):
            return
        last_round = unread


def find_near(
    state: StateLog, slot: Slot, hint: Place, accept: Callable[[Version, bytes], Outline | None]
) -> FoundVersion | None:
    """The slot's newest version at or soon after `hint`, or None if there is none."""
    catalog = Catalog(state, _CACHE_BYTES)
    bytes_left = _BYTES_AFTER_A_MATCH
    end = state.ends().get(hint.partition, 0)
    if hint.offset >= end:
        return None
    for record in state.read(hint.partition, hint.offset, end):
        catalog.note(record, slot.__eq__)
        if slot in catalog.best:
            bytes_left -= len(record.key) + len(record.value or b"")
            if bytes_left < 0:
                break
        else:
            catalog.settle(accept)
    catalog.settle(accept)
    return _found(catalog).get(slot)


def find_anywhere(
    state: StateLog, slots: Collection[Slot], accept: Callable[[Version, bytes], Outline | None]
) -> Mapping[Slot, FoundVersion]:
    """The newest version of each of these slots. It reads the whole topic."""
    catalog = Catalog(state, _CACHE_BYTES)
    for record in read_to_end(state, {}):
        catalog.note(record, slots.__contains__)
    catalog.settle(accept)
    return _found(catalog)


def _found(catalog: Catalog) -> dict[Slot, FoundVersion]:
    return {slot: FoundVersion(entry, catalog.load(entry)) for slot, entry in catalog.best.items()}
