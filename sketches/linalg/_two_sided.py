"""A small grid into which both the rows and the columns of a matrix are hashed."""

import numpy as np

from sketches.core._base import Layout, Settings, Sketch
from sketches.core._hashing import hash_ids
from sketches.core._kernels import Array, kernel
from sketches.core._updates import Updates
from sketches.frequency._count_sketch import SIGNS, places


class TwoSided(Sketch, kind="two_sided"):
    """SᵀAT, where S and T send each key to one of `size` buckets with a random sign."""

    _settings = Settings(size=int, seed=int)

    def __init__(self, size: int, seed: int) -> None:
        super().__init__(size=size, seed=seed)

    @property
    def grid(self) -> Array:
        return self._arrays["grid"]

    def buckets(self, side: str, ids: Array) -> tuple[Array, Array]:
        """The bucket and the sign of each of these rows or cols."""
        return places(self._hashes(side, ids), self._shape["size"])

    def _hashes(self, side: str, ids: Array) -> Array:
        return hash_ids(ids, self._shape["seed"], f"two_sided/{side}")

    def _layout(self) -> Layout:
        size = self._shape["size"]
        if size < 2 or size & (size - 1):
            raise ValueError(f"size must be a power of two, not {size}")
        return {"grid": ((size, size), np.float64)}

    def _update(self, updates: Updates) -> None:
        rows = self._hashes("rows", updates.ids("rows", self._shape["seed"]))
        cols = self._hashes("cols", updates.ids("cols", self._shape["seed"]))
        _scatter(self.grid, rows, cols, updates.values)


@kernel
def _scatter(grid: Array, rows: Array, cols: Array, values: Array) -> None:
    mask = len(grid) - 1
    for i in range(len(values)):
        sign = SIGNS[(rows[i] ^ cols[i]) & 1]
        grid[np.uint64((rows[i] >> 1) & mask), np.uint64((cols[i] >> 1) & mask)] += sign * values[i]
