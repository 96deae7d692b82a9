"""A hash table from keys to weights that remembers the keys themselves."""

import numpy as np

from sketches.core._errors import CorruptSketchError
from sketches.core._kernels import Array, inlined, kernel, subroutine
from sketches.core._keys import Keys, write_names
from sketches.core._updates import Of, Updates, key_ids

# An id, a weight, the end of the name, and six slots on average.
BYTES_PER_KEY = 48

_ADMIT_ALL = np.zeros(1)
_SLOTS_PER_KEY = 4
_FIRST_NAME_BYTES = 1 << 13
_SIFTED_AT_ONCE = 512


class KeyTable:
    """Up to `room` keys, in order of arrival."""

    def __init__(self, of: Of, seed: int, room: int) -> None:
        self._of, self._seed = of, seed
        self._name_data = np.empty(_FIRST_NAME_BYTES, np.uint8)
        self._name_bytes = self.count = 0
        self._allocate(room)

    @property
    def ids(self) -> Array:
        return self._ids[: self.count]

    @property
    def weights(self) -> Array:
        return self._weights[: self.count]

    @property
    def names(self) -> Keys:
        bounds = self._name_bounds[: self.count + 1]
        return Keys(self._name_data[: self._name_bytes], bounds[:-1], bounds[1:])

    @property
    def nbytes(self) -> int:
        return self.count * BYTES_PER_KEY + self._name_bytes

    def absorb(
        self,
        updates: Updates,
        weights: Array,
        start: int,
        cells: Array = _ADMIT_ALL,
        threshold: float = -np.inf,
    ) -> int:
        """Add weights from `start` until the table is full, and return where that stopped.

        A new key's weight first goes to its cell. It enters the table, with all that the cell
        holds, only when that would exceed `threshold`. With cells, a weight counts by its size.
        """
        ids = updates.ids(self._of, self._seed)
        before = self.count
        origins = np.empty(len(self._ids) - before, np.int64)
        table = self._slots, self._ids, self._weights, before
        signed, scratch = cells is _ADMIT_ALL, np.empty((3, _SIFTED_AT_ONCE), np.int64)
        stop, self.count = _absorb(
            *table, ids, weights, signed, start, cells, threshold, origins, scratch
        )
        if self.count > before:
            self._append_names(updates, origins[: self.count - before], before)
        return stop

    def lower(self, updates: Updates, ranks: Array, start: int, bar: float) -> int:
        """Like `absorb`, but a weight is its key's least rank. Ranks over the bar are ignored."""
        ids, before = updates.ids(self._of, self._seed), self.count
        origins = np.empty(len(self._ids) - before, np.int64)
        table = self._slots, self._ids, self._weights, before
        stop, self.count = _lower(*table, ids, ranks, start, bar, origins)
        if self.count > before:
            self._append_names(updates, origins[: self.count - before], before)
        return stop

    def refill(self, ids: Array, weights: Array, names: Keys, room: int) -> None:
        """Replace the contents. The names must be packed."""
        self._allocate(room)
        self.count = len(ids)
        self._ids[: self.count], self._weights[: self.count] = ids, weights
        self._name_bounds[1 : self.count + 1] = names._ends
        self._name_data, self._name_bytes = names._data, len(names._data)
        _index(self._slots, self.ids)

    def dump(self) -> dict[str, Array]:
        # In order of id, so that equal tables have equal bytes.
        order = np.argsort(self.ids)
        return {"weights": self.weights[order], **self.names.take(order).to_arrays("keys")}

    def load(self, arrays: dict[str, Array], room: int) -> None:
        names, weights = Keys.from_arrays(arrays, "keys"), arrays["weights"]
        if weights.shape != (len(names),) or len(names) > room:
            raise CorruptSketchError("a stored table's keys do not match its weights or its size")
        self.refill(key_ids(names, self._of, self._seed), weights, names, room)

    def _allocate(self, room: int) -> None:
        self._ids = np.empty(room, np.int64)
        self._weights = np.empty(room, np.float64)
        self._name_bounds = np.zeros(room + 1, np.int64)
        self._slots = np.zeros(1 << (_SLOTS_PER_KEY * room - 1).bit_length(), np.int32)

    def _append_names(self, updates: Updates, origins: Array, before: int) -> None:
        first = updates.cols if self._of == "cols" else updates.rows
        sources = first.spans(), updates.cols.spans(), self._of == "entries", origins
        bounds, used = self._name_bounds[before:], self._name_bytes
        while (needed := write_names(*sources, self._name_data, bounds)) > len(self._name_data):
            grown = np.empty(needed + needed // 2, np.uint8)
            grown[:used] = self._name_data[:used]
            self._name_data = grown
        self._name_bytes = needed


@inlined
def _first_slot(slots: Array, key: int) -> int:
    return (key >> 30) & (len(slots) - 1)


@inlined
def _find(slots: Array, table_ids: Array, key: int) -> tuple[int, int]:
    """The key's slot, and its place in the table counting from 1, or 0 if it is not there."""
    # Unsigned indices spare the test for Python's negative ones.
    slot = _first_slot(slots, key)
    listed = slots[np.uint64(slot)]
    while listed and table_ids[np.uint64(listed - 1)] != key:
        slot = (slot + 1) & (len(slots) - 1)
        listed = slots[np.uint64(slot)]
    return slot, listed


@subroutine
def _sift(
    slots: Array, table_ids: Array, ids: Array, start: int, end: int, scratch: Array
) -> tuple[Array, Array, Array]:
    """The updates whose keys lie in their first slots, those keys' places, and the other updates.

    It has no branch, as on skewed traffic one on whether a key is listed mispredicts half the time.
    """
    hits, places, others = scratch[0], scratch[1], scratch[2]
    found = 0
    for i in range(start, end):
        key = ids[np.uint64(i)]
        place = slots[np.uint64(_first_slot(slots, key))] - 1
        hits[np.uint64(found)] = others[np.uint64(i - start - found)] = i
        places[np.uint64(found)] = place
        found += (place >= 0) & (table_ids[np.uint64(max(place, 0))] == key)
    return hits[:found], places[:found], others[: end - start - found]


@kernel
def _absorb(
    slots: Array,
    table_ids: Array,
    table_weights: Array,
    count: int,
    ids: Array,
    weights: Array,
    signed: bool,
    start: int,
    cells: Array,
    threshold: float,
    origins: Array,
    scratch: Array,
) -> tuple[int, int]:
    before, block = count, scratch.shape[1]
    for first in range(start, len(ids), block):
        stop = end = min(first + block, len(ids))
        hits, places, others = _sift(slots, table_ids, ids, first, end, scratch)
        for n in range(len(others)):
            i = np.uint64(others[n])
            key, weight = ids[i], weights[i] if signed else abs(weights[i])
            slot, listed = _find(slots, table_ids, key)
            if listed:
                table_weights[np.uint64(listed - 1)] += weight
                continue
            cell = np.uint64(key & (len(cells) - 1))
            weight += cells[cell]
            if weight <= threshold:
                cells[cell] = weight
                continue
            if count == len(table_ids):
                stop = others[n]
                break
            table_ids[count], table_weights[count], origins[count - before] = key, weight, i
            count += 1
            slots[slot] = count
        for n in range(len(hits)):
            if hits[n] < stop:
                weight = weights[np.uint64(hits[n])]
                table_weights[np.uint64(places[n])] += weight if signed else abs(weight)
        if stop < end:
            return stop, count
    return len(ids), count


@kernel
def _lower(
    slots: Array,
    table_ids: Array,
    table_ranks: Array,
    count: int,
    ids: Array,
    ranks: Array,
    start: int,
    bar: float,
    origins: Array,
) -> tuple[int, int]:
    before = count
    for i in range(max(start, 0), len(ids)):
        if ranks[i] > bar:
            continue
        slot, listed = _find(slots, table_ids, ids[i])
        if listed:
            table_ranks[listed - 1] = min(table_ranks[listed - 1], ranks[i])
        elif count == len(table_ids):
            return i, count
        else:
            table_ids[count], table_ranks[count], origins[count - before] = ids[i], ranks[i], i
            count += 1
            slots[slot] = count
    return len(ids), count


@kernel
def _index(slots: Array, ids: Array) -> None:
    mask = len(slots) - 1
    for i in range(len(ids)):
        slot = _first_slot(slots, ids[i])
        while slots[slot]:
            slot = (slot + 1) & mask
        slots[slot] = i + 1
