"""Finds the newest version of a few slots without reading the whole state topic, where it can."""

from collections.abc import Callable, Collection, Iterator, Mapping
from typing import NamedTuple

from consumer.state.catalog import Catalog, Entry
from consumer.state.keys import Slot, Version
from consumer.state.log import Place, StateLog, StateRecord
from consumer.state.snapshot import Outline

_CACHE_BYTES = 64 * 2**20
# Every version is valid, so missing a newer one costs only the work of redoing it.
_BYTES_PAST_A_FIND = 4 * 2**20


class Found(NamedTuple):
    entry: Entry
    data: bytes


def read_to_end(state: StateLog, cursor: dict[int, int]) -> Iterator[StateRecord]:
    """The records after `cursor`, which moves along with them.

    While a long read goes on, compaction may remove what has been replaced beyond its end. So it
    goes round again, for as long as the rounds get shorter.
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
) -> Found | None:
    """The newest version at or soon after the place where one was last said to be."""
    catalog, allowance = Catalog(state, _CACHE_BYTES), _BYTES_PAST_A_FIND
    end = state.ends().get(hint.partition, 0)
    if hint.offset >= end:
        return None
    for record in state.read(hint.partition, hint.offset, end):
        catalog.note(record, slot.__eq__)
        if slot in catalog.best:
            allowance -= len(record.key) + len(record.value or b"")
            if allowance < 0:
                break
        else:
            catalog.settle(accept)
    catalog.settle(accept)
    return _found(catalog).get(slot)


def find_anywhere(
    state: StateLog, slots: Collection[Slot], accept: Callable[[Version, bytes], Outline | None]
) -> Mapping[Slot, Found]:
    catalog = Catalog(state, _CACHE_BYTES)
    for record in read_to_end(state, {}):
        catalog.note(record, slots.__contains__)
    catalog.settle(accept)
    return _found(catalog)


def _found(catalog: Catalog) -> dict[Slot, Found]:
    return {slot: Found(entry, catalog.load(entry)) for slot, entry in catalog.best.items()}
