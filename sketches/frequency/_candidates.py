"""The keys that may be heavy, kept by name."""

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
    """Every key whose updates' magnitudes add up to more than `floor`, and some others.

    Filtered Space-Saving (Homem and Carvalho, 2010): a listed key carries an upper bound on its
    mass, and a cell bounds the mass of each unlisted key that hashes to it. Bounds add under
    merging, so a key spread thinly over many partitions is either listed or under the floor. The
    floor is at most 1.25 times the total mass over `capacity`, always.
    """

    linear = False
    _settings = Settings(of=str, capacity=int, seed=int)

    def __init__(self, of: Of, capacity: int, seed: int) -> None:
        super().__init__(of=checked_of(of), capacity=capacity, seed=seed)

    @property
    def floor(self) -> float:
        return float(self._cells.max())

    @property
    def ids(self) -> Array:
        return self._table.ids

    @property
    def names(self) -> Keys:
        return self._table.names

    @property
    def masses(self) -> Array:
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
            dropped, kept = order[:-count], order[-count:]
            np.maximum.at(self._cells, ids[dropped] & (len(self._cells) - 1), masses[dropped])
            ids, masses, names = ids[kept], masses[kept], names.take(kept)
        self._table.refill(ids, masses, names.packed(), self._room)
        # A flat tail raises all cells together. With the bar just above the fullest of them, its
        # keys would be admitted and dropped without end.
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
