"""A list of the keys that may have many distinct partners."""

from typing import Self

import numpy as np

from sketches.core._base import Settings, Sketch, power_of_two
from sketches.core._hashing import HASH_BITS
from sketches.core._kernels import Array
from sketches.core._key_table import BYTES_PER_KEY, KeyTable
from sketches.core._keys import ADDRESS_BYTES, Keys
from sketches.core._updates import Of, Updates

_MAX_CAPACITY = 1 << 22


class FanCandidates(Sketch, kind="fan_candidates"):
    """Samples `capacity` keys, and favours those with many distinct partners.

    Each entry hashes to a number in [0, 1). A key's rank is the smallest hash of its entries, and
    the keys with the smallest ranks are kept. So a key with f partners is missing with probability
    (1 - rate)**f, however often its entries repeat. The list does not depend on the order of
    updates, or on how they were partitioned.
    """

    linear = False
    _settings = Settings(of=str, capacity=int, seed=int)

    def __init__(self, of: Of, capacity: int, seed: int) -> None:
        super().__init__(of=of, capacity=capacity, seed=seed)

    @property
    def ids(self) -> Array:
        return self._trimmed().ids

    @property
    def names(self) -> Keys:
        return self._trimmed().names

    @property
    def rate(self) -> float:
        """The chance that one entry puts its key on the list."""
        table = self._trimmed()
        return 1.0 if table.count < self._shape["capacity"] else float(table.weights.max())

    @property
    def nbytes(self) -> int:
        return self._table.nbytes

    @property
    def max_nbytes(self) -> int:
        return self._room * (BYTES_PER_KEY + ADDRESS_BYTES)

    @property
    def _room(self) -> int:
        return 2 * int(self._shape["capacity"])

    def _reset(self) -> None:
        if self._shape["of"] not in ("rows", "cols"):
            raise ValueError(f"only rows and cols have partners, not {self._shape['of']!r}")
        if power_of_two("capacity", self._shape["capacity"]) > _MAX_CAPACITY:
            raise ValueError("epsilon is too small for a ranking by fan")
        self._table = KeyTable(self._shape["of"], self._shape["seed"], 0)
        self._bar = 1.0

    def _update(self, updates: Updates) -> None:
        ranks = updates.ids("entries", self._shape["seed"]) * 0.5**HASH_BITS
        at = 0
        while (at := self._table.lower(updates, ranks, at, self._bar)) < len(updates):
            self._table = self._smallest_ranks(
                self._table.ids, self._table.weights, self._table.names
            )
            self._bar = self.rate

    def _merge(self, other: Self) -> None:
        tables = self._table, other._table
        ids = np.concatenate([table.ids for table in tables])
        ranks = np.concatenate([table.weights for table in tables])
        order = np.argsort(ranks)
        least = order[np.unique(ids[order], return_index=True)[1]]
        names = Keys._join_packed([table.names for table in tables]).take(least)
        self._table = self._smallest_ranks(ids[least], ranks[least], names)
        self._bar = self.rate

    def _smallest_ranks(self, ids: Array, ranks: Array, names: Keys) -> KeyTable:
        """A new table with the `capacity` keys that have the smallest ranks."""
        capacity = self._shape["capacity"]
        kept = np.argpartition(ranks, capacity)[:capacity] if len(ids) > capacity else slice(None)
        table = KeyTable(self._shape["of"], self._shape["seed"], 0)
        room = min(self._room, max(256, 4 * len(ids)))
        table.refill(ids[kept], ranks[kept], names.take(kept).packed(), room)
        return table

    def _trimmed(self) -> KeyTable:
        """The table, cut down to `capacity`. Between updates it may hold twice as many keys."""
        table = self._table
        if table.count > self._shape["capacity"]:
            self._table = table = self._smallest_ranks(table.ids, table.weights, table.names)
        return table

    def _dump(self) -> dict[str, Array]:
        return self._trimmed().dump()

    def _load(self, arrays: dict[str, Array]) -> None:
        self._table.load(arrays, min(self._room, arrays["weights"].size))
        self._bar = self.rate
