"""A hash table from key ids to weights. It also keeps the keys themselves, called names here."""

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
    """Holds up to `room` keys, in order of arrival. It uses open addressing with linear probing."""

    def __init__(self, of: Of, seed: int, room: int) -> None:
        self._of = of
        self._seed = seed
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
        """Add the updates' weights, from index `start` on, until the table is full.

        Returns the index of the first update that was not added.

        `cells` is an optional filter that keeps light keys out. The weight of an unlisted key is
        added to the cell that its id selects. Once the cell would exceed `threshold`, the key
        enters the table with the cell's whole weight. With a filter, absolute values of the weights
        are used.
        """
        ids = updates.ids(self._of, self._seed)
        before = self.count
        origins = np.empty(len(self._ids) - before, np.int64)
        table = self._slots, self._ids, self._weights, before
        signed = cells is _ADMIT_ALL
        scratch = np.empty((3, _SIFTED_AT_ONCE), np.int64)
        stop, self.count = _absorb(
            *table, ids, weights, signed, start, cells, threshold, origins, scratch
        )
        if self.count > before:
            self._append_names(updates, origins[: self.count - before], before)
        return stop

    def lower(self, updates: Updates, ranks: Array, start: int, bar: float) -> int:
        """Like `absorb`, but keeps the smallest rank of each key. Ranks above `bar` are ignored."""
        ids = updates.ids(self._of, self._seed)
        before = self.count
        origins = np.empty(len(self._ids) - before, np.int64)
        table = self._slots, self._ids, self._weights, before
        stop, self.count = _lower(*table, ids, ranks, start, bar, origins)
        if self.count > before:
            self._append_names(updates, origins[: self.count - before], before)
        return stop

    def refill(self, ids: Array, weights: Array, names: Keys, room: int) -> None:
        """Replace the contents. `names` must come from `Keys.packed`."""
        self._allocate(room)
        self.count = len(ids)
        self._ids[: self.count] = ids
        self._weights[: self.count] = weights
        self._name_bounds[1 : self.count + 1] = names._ends
        self._name_data = names._data
        self._name_bytes = len(names._data)
        _index(self._slots, self.ids)

    def dump(self) -> dict[str, Array]:
        # In order of id, so that equal tables have equal bytes.
        order = np.argsort(self.ids)
        return {"weights": self.weights[order], **self.names.take(order).to_arrays("keys")}

    def load(self, arrays: dict[str, Array], room: int) -> None:
        names = Keys.from_arrays(arrays, "keys")
        weights = arrays["weights"]
        if weights.shape != (len(names),) or len(names) > room:
            raise CorruptSketchError("a stored table's keys do not match its weights or its size")
        self.refill(key_ids(names, self._of, self._seed), weights, names, room)

    def _allocate(self, room: int) -> None:
        self._ids = np.empty(room, np.int64)
        self._weights = np.empty(room, np.float64)
        self._name_bounds = np.zeros(room + 1, np.int64)
        self._slots = np.zeros(1 << (_SLOTS_PER_KEY * room - 1).bit_length(), np.int32)

    def _append_names(self, updates: Updates, origins: Array, before: int) -> None:
        """Copy the names of new keys from the updates at the indices `origins`."""
        first = updates.cols if self._of == "cols" else updates.rows
        sources = first.spans(), updates.cols.spans(), self._of == "entries", origins
        bounds = self._name_bounds[before:]
        used = self._name_bytes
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
    # With an unsigned index, numba leaves out its test for negative indices.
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
    """Split a block of updates into those whose key is in its first slot, and the others.

    Returns the indices of the former, their places in the table, and the indices of the others. The
    loop has no branch: on skewed traffic the processor would mispredict it half the time.
    """
    hits = scratch[0]
    places = scratch[1]
    others = scratch[2]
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
    before = count
    block = scratch.shape[1]
    for first in range(start, len(ids), block):
        stop = end = min(first + block, len(ids))
        hits, places, others = _sift(slots, table_ids, ids, first, end, scratch)
        for n in range(len(others)):
            i = np.uint64(others[n])
            key = ids[i]
            weight = weights[i] if signed else abs(weights[i])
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
            table_ids[count] = key
            table_weights[count] = weight
            origins[count - before] = i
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
            table_ids[count] = ids[i]
            table_ranks[count] = ranks[i]
            origins[count - before] = i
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
