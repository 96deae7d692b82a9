"""A list of the keys that may be heavy hitters."""

import math
from typing import Self

import numpy as np

from sketches.core._base import Layout, Settings, Sketch, check_keyed, power_of_two
from sketches.core._kernels import Array
from sketches.core._key_table import BYTES_PER_KEY, KeyTable
from sketches.core._keys import ADDRESS_BYTES, Keys
from sketches.core._updates import Of, Updates, checked_of

_CELLS_PER_KEY = 8


class Candidates(Sketch, kind="candidates"):
    """Lists every key whose mass is above `floor`, and some others. It is a part of `TopKeys`.

    A key's mass is the sum of the absolute values of its updates. A listed key has an upper bound
    on its mass. Each unlisted key hashes to a cell, which bounds its mass. Merging adds the bounds,
    so a key that is spread over many partitions is still either listed or below the floor. The
    floor is never above 1.25 times the total mass divided by `capacity`.

    Parameters:
        of: What to summarise: "rows", "cols" or "entries".
        capacity: A power of two. Up to twice this many keys are listed.
        seed: Chooses the hash functions. Sketches merge only if their seeds are equal.

    Example:
        >>> listed = Candidates("rows", 64, seed=1).update(["a", "a"], [0, 0], [5, -2])
        >>> listed.names.tolist(), listed.masses.tolist()
        (['a'], [7.0])

    Source: Filtered Space-Saving, by Homem and Carvalho, 2010.
    """

    linear = False
    _settings = Settings(of=str, capacity=int, seed=int)

    def __init__(self, of: Of, capacity: int, seed: int) -> None:
        super().__init__(of=checked_of(of), capacity=capacity, seed=seed)

    @property
    def floor(self) -> float:
        """No unlisted key has more mass than this."""
        return float(self._cells.max())

    @property
    def ids(self) -> Array:
        """The ids of the listed keys."""
        return self._table.ids

    @property
    def names(self) -> Keys:
        """The listed keys, in the same order as `ids`."""
        return self._table.names

    @property
    def masses(self) -> Array:
        """An upper bound on the mass of each listed key."""
        return self._table.weights

    @property
    def nbytes(self) -> int:
        return self._cells.nbytes + self._table.nbytes

    @property
    def max_nbytes(self) -> int:
        name = ADDRESS_BYTES * 2 + 3 if self._shape["of"] == "entries" else ADDRESS_BYTES
        return self._cells.nbytes + self._room * (BYTES_PER_KEY + name)

    @property
    def _cells(self) -> Array:
        return self._arrays["cells"]

    @property
    def _room(self) -> int:
        return 2 * int(self._shape["capacity"])

    def _layout(self) -> Layout:
        capacity = power_of_two("capacity", self._shape["capacity"])
        return {"cells": ((_CELLS_PER_KEY * capacity,), np.float64)}

    def _reset(self) -> None:
        super()._reset()
        self._table = KeyTable(self._shape["of"], self._shape["seed"], self._room)
        self._threshold = 0.0

    def _check(self) -> None:
        check_keyed(self)

    def _update(self, updates: Updates) -> None:
        at = 0
        while True:
            at = self._table.absorb(updates, updates.values, at, self._cells, self._threshold)
            if at == len(updates):
                return
            self._keep_heaviest(self.ids, self.masses, self.names, self._shape["capacity"])

    def _keep_heaviest(self, ids: Array, masses: Array, names: Keys, count: int) -> None:
        if len(ids) > count:
            order = np.argpartition(masses, len(ids) - count)
            dropped = order[:-count]
            kept = order[-count:]
            np.maximum.at(self._cells, ids[dropped] & (len(self._cells) - 1), masses[dropped])
            ids = ids[kept]
            masses = masses[kept]
            names = names.take(kept)
        self._table.refill(ids, masses, names.packed(), self._room)
        # Many equally light keys raise all cells together. If the threshold were just above the
        # fullest cell, such keys would be admitted and dropped again and again.
        mean = float(self._cells.sum()) / len(self._cells)
        spread = math.sqrt(max(0.0, self._cells @ self._cells / len(self._cells) - mean * mean))
        self._threshold = max(self.floor, mean + min(mean, 4 * spread))

    def _merge(self, other: Self) -> None:
        both = np.concatenate([self.ids, other.ids])
        ids, first, place = np.unique(both, return_index=True, return_inverse=True)
        masses = np.zeros(len(ids))
        for side, listed in (
            (self, place[: len(self.ids)]),
            (other, place[len(self.ids) :]),
        ):
            bounds = side._cells[ids & (len(side._cells) - 1)]
            bounds[listed] = side.masses
            masses += bounds
        names = Keys._join_packed([self.names, other.names]).take(first)
        super()._merge(other)
        self._keep_heaviest(ids, masses, names, self._room)

    def _dump(self) -> dict[str, Array]:
        return {**super()._dump(), **self._table.dump()}

    def _load(self, arrays: dict[str, Array]) -> None:
        super()._load(arrays)
        self._table.load(arrays, self._room)
        self._threshold = self.floor
