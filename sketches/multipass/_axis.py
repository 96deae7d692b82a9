"""Gives each row or column key a number, and stores a vector for it."""

from typing import Any

import numpy as np

from sketches.core._kernels import Array, kernel
from sketches.core._keys import Keys
from sketches.multipass._memory import MAX_BYTES, check_memory

_FIRST_ROOM = 1024


class KeyIndex:
    """Numbers keys 0, 1, 2, … as they arrive, and keeps a vector of `width` numbers for each."""

    def __init__(
        self, seed: int, width: int = 0, max_bytes: int = MAX_BYTES, *, named: bool = True
    ) -> None:
        self._seed = seed
        self._max_bytes = max_bytes
        self._named = named
        self._count = 0
        self._ids = np.empty(0, np.int64)
        self._slots = np.zeros(1, np.int32)
        self._vectors = np.zeros((0, width))
        self._names = [Keys.of([])]

    def __len__(self) -> int:
        return self._count

    @property
    def ids(self) -> Array:
        return self._ids[: self._count]

    @property
    def vectors(self) -> Array:
        """A row for each key. This view is valid only until the next call of `place`."""
        return self._vectors[: self._count]

    @property
    def names(self) -> Keys:
        self._names = [Keys._join_packed(self._names)]
        return self._names[0]

    def place(self, keys: Keys) -> Array:
        """Each key's coordinate. New keys get the next ones."""
        ids = keys.ids(self._seed)
        before = self._count
        places = self.find(ids)
        new = np.flatnonzero(places < 0)
        if len(new):
            first = np.sort(new[np.unique(ids[new], return_index=True)[1]])
            self._reserve(before + len(first))
            self._count += len(first)
            self._ids[before : self._count] = ids[first]
            _insert(self._slots, self.ids, before)
            places[new] = self.find(ids[new])
            if self._named:
                self._names.append(keys.take(first).packed())
        return places

    def find(self, ids: Array) -> Array:
        """Each id's coordinate, or -1."""
        places = np.empty(len(ids), np.int64)
        _find(self._slots, self._ids, ids, places)
        return places

    def order(self) -> Array:
        """The coordinates in an order that does not depend on when keys arrived."""
        return key_order(self.names, self._seed)

    def drop_vectors(self) -> None:
        self._vectors = np.zeros((len(self._ids), 0))

    def _reserve(self, count: int) -> None:
        if count <= len(self._ids):
            return
        width = self._vectors.shape[1]
        each = 8 * width + 24
        check_memory(count * each, self._max_bytes, f"{count:,} keys of {each:,} bytes each")
        room = min(self._max_bytes // each, max(_FIRST_ROOM, count + count // 8))
        # Resize in place, so that a large table is never in memory twice.
        self._vectors.resize((room, width), refcheck=False)
        self._ids.resize(room, refcheck=False)
        if 2 * room > len(self._slots):
            self._slots = np.zeros(1 << (2 * room - 1).bit_length(), np.int32)
            _insert(self._slots, self.ids, 0)


def key_order(keys: Keys, seed: int) -> Array:
    """The indices that sort keys: by value if all are integers, and otherwise by id."""
    return np.argsort(keys.indices() if keys.are_integers() else keys.ids(seed))


@kernel
def _insert(slots: Array, ids: Array, start: int) -> None:
    last = len(slots) - 1
    for place in range(start, len(ids)):
        slot = ids[place] & last
        while slots[slot]:
            slot = (slot + 1) & last
        slots[slot] = place + 1


@kernel
def _find(slots: Array, known: Array, ids: Array, places: Array) -> None:
    last = len(slots) - 1
    for i in range(len(ids)):
        slot: Any = ids[i] & last
        while slots[slot] and known[slots[slot] - 1] != ids[i]:
            slot = (slot + 1) & last
        places[i] = slots[slot] - 1
