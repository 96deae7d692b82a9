"""A hash table from keys to weights that remembers the keys themselves."""

from typing import Any

import numpy as np

from sketches._errors import CorruptSketchError
from sketches._jit import Array, kernel
from sketches._keys import Keys
from sketches._updates import Of, Updates, key_ids

# An id, a weight, the two ends of the name, and four slots.
BYTES_PER_KEY = 48

_ADMIT_ALL = np.zeros(1)
_NO_NAMES = Keys.of([])


class KeyTable:
    """Up to `room` keys, in order of arrival."""

    def __init__(self, of: Of, seed: int, room: int) -> None:
        self._of, self._seed = of, seed
        self._name_chunks: list[Keys] = []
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
        if len(self._name_chunks) != 1:
            self._name_chunks = [Keys._concatenate(self._name_chunks or [_NO_NAMES])]
        return self._name_chunks[0]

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
        holds, only when that would exceed `threshold`.
        """
        ids = updates.ids(self._of, self._seed)
        before = self.count
        origins = np.empty(len(self._ids) - before, np.int64)
        table = self._slots, self._ids, self._weights, before
        stop, self.count = _absorb(*table, ids, weights, start, cells, threshold, origins)
        if self.count > before:
            names = updates._names(self._of, origins[: self.count - before])
            self._name_chunks.append(names)
            self._name_bytes += len(names._data)
        return stop

    def refill(self, ids: Array, weights: Array, names: Keys, room: int) -> None:
        """Replace the contents. The names must be packed."""
        self._allocate(room)
        self.count = len(ids)
        self._ids[: self.count], self._weights[: self.count] = ids, weights
        self._name_chunks, self._name_bytes = [names], len(names._data)
        _index(self._slots, self.ids)

    def dump(self) -> dict[str, Array]:
        # In order of id, so that equal tables have equal bytes.
        order = np.argsort(self.ids)
        return {"weights": self.weights[order], **self.names.take(order)._dump("keys")}

    def load(self, arrays: dict[str, Array], room: int) -> None:
        names, weights = Keys._load(arrays, "keys"), arrays["weights"]
        if weights.shape != (len(names),) or len(names) > room:
            raise CorruptSketchError("a stored table's keys do not match its weights or its size")
        self.refill(key_ids(names, self._of, self._seed), weights, names, room)

    def _allocate(self, room: int) -> None:
        self._ids = np.empty(room, np.int64)
        self._weights = np.empty(room, np.float64)
        self._slots = np.zeros(1 << (4 * room - 1).bit_length(), np.int32)


@kernel
def _absorb(
    slots: Array,
    table_ids: Array,
    table_weights: Array,
    count: int,
    ids: Array,
    weights: Array,
    start: int,
    cells: Array,
    threshold: float,
    origins: Array,
) -> tuple[int, int]:
    before, mask = count, len(slots) - 1
    for i in range(start, len(ids)):
        key = ids[i]
        slot: Any = (key >> 30) & mask
        while slots[slot] and table_ids[slots[slot] - 1] != key:
            slot = (slot + 1) & mask
        if slots[slot]:
            table_weights[slots[slot] - 1] += weights[i]
            continue
        cell = key & (len(cells) - 1)
        weight = cells[cell] + weights[i]
        if weight <= threshold:
            cells[cell] = weight
            continue
        if count == len(table_ids):
            return i, count
        table_ids[count], table_weights[count], origins[count - before] = key, weight, i
        count += 1
        slots[slot] = count
    return len(ids), count


@kernel
def _index(slots: Array, ids: Array) -> None:
    mask = len(slots) - 1
    for i in range(len(ids)):
        slot = (ids[i] >> 30) & mask
        while slots[slot]:
            slot = (slot + 1) & mask
        slots[slot] = i + 1
