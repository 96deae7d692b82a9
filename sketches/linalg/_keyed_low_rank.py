"""Singular values and their leading keys, for matrices with any number of rows and columns."""

import math
import operator
from typing import NamedTuple, cast

import numpy as np

from sketches.core._base import Composite, Settings, Sketch, check_accuracy, check_keyed
from sketches.core._kernels import Array
from sketches.core._keys import Keys
from sketches.core._structure import Structure, named_components
from sketches.core._svd import leading_triplets
from sketches.core._updates import Updates
from sketches.frequency._top_keys import TopKeys
from sketches.linalg._grid_noise import BucketVectors, corrected
from sketches.linalg._two_sided import TwoSided


class _Coordinates(NamedTuple):
    """The coordinates of the rows or columns: first the named keys, then the unowned buckets.

    `of_heavy` gives the coordinate of each heavy entry, and `of_bucket` that of each bucket.
    """

    names: Keys
    of_heavy: Array
    of_bucket: Array
    bucket_signs: Array
    size: int
    #: Where each named key is hashed to, and with what sign.
    places: tuple[Array, Array]

    def side(self, vectors: Array) -> BucketVectors:
        credited = vectors[self.of_bucket] * self.bucket_signs[:, None]
        buckets, signs = self.places
        hashed = np.zeros_like(credited)
        np.add.at(hashed, buckets, vectors[: len(buckets)] * signs[:, None])
        return BucketVectors(credited, hashed - credited * (self.of_bucket < len(buckets))[:, None])


class KeyedLowRank(Composite, kind="keyed_low_rank"):
    """Estimates the largest singular values, and names the rows and columns behind them.

    Memory does not depend on the number of keys. The heavy entries are kept as a sparse matrix with
    their real keys. All other entries are hashed into a small grid. If one key clearly has the most
    weight in a row or column of the grid, that row or column is credited to it.

    Parameters:
        rank: How many components to find.
        epsilon: The approximate error of a singular value, as a share of the Frobenius norm.
        delta: The probability that the error is larger than that.
        seed: Chooses the hash functions. Sketches merge only if their seeds are equal.

    Example:
        >>> sketch = KeyedLowRank(1).update(["a", "a"], ["x", "y"], [3, 4])
        >>> component = sketch.structure().components[0]
        >>> round(component.value, 6), component.rows[0].key
        (5.0, 'a')

    Source: none. It combines `TopKeys` with a two-sided sketch, and its accuracy is measured, not
    proven.
    """

    linear = False
    _settings = Settings(rank=int)

    def __init__(
        self, rank: int = 5, *, epsilon: float = 0.1, delta: float = 0.05, seed: int = 1
    ) -> None:
        check_accuracy(epsilon, delta)
        if rank < 1:
            raise ValueError(f"rank must be at least 1, not {rank}")
        size = 1 << math.ceil(math.log2(max(2.5 / epsilon**2, 8 * rank)))
        parts: dict[str, Sketch] = {
            of: TopKeys(of, epsilon=epsilon / 5, delta=delta, seed=seed)
            for of in ("rows", "cols", "entries")
        }
        super().__init__({**parts, "rest": TwoSided(size, seed)}, rank=operator.index(rank))

    def structure(self, *, keys: int = 5, delta: float = 0.05) -> Structure:
        """The components, each with up to `keys` leading rows and columns."""
        entries = cast(TopKeys, self._parts["entries"])
        names, _, values = entries._significant(delta)
        heavy = Updates.unchecked(*names.halves(), values)
        rest = cast(TwoSided, self._parts["rest"]).copy().update(-heavy)
        rows = self._axis("rows", heavy.rows, values, rest, delta)
        cols = self._axis("cols", heavy.cols, values, rest, delta)
        i, j = np.nonzero(rest.grid)
        rest_values = rest.grid[i, j] * rows.bucket_signs[i] * cols.bucket_signs[j]
        triplets = leading_triplets(
            np.concatenate([rows.of_heavy, rows.of_bucket[i]]),
            np.concatenate([cols.of_heavy, cols.of_bucket[j]]),
            np.concatenate([values, rest_values]),
            (rows.size, cols.size),
            self._shape["rank"],
        )
        sides = rows.side(triplets.u), cols.side(triplets.vt.T)
        (noise,) = entries._counts._errors(0.05)
        overlap = _uncredited_overlap(values, rows, cols, rest.grid)
        s, lows, highs, residual = corrected(triplets, rest.grid, *sides, noise / 2, overlap, delta)
        components = named_components(
            triplets._replace(s=s), rows.names, cols.names, lows, highs, keys
        )
        return Structure(components, residual)

    def _check(self) -> None:
        self._check_parts(rows=TopKeys, cols=TopKeys, entries=TopKeys, rest=TwoSided)
        for of in ("rows", "cols", "entries"):
            check_keyed(self._parts[of], (of,))
        if self._shape["rank"] > self._parts["rest"]._shape["size"]:
            raise ValueError("the rank does not fit the sketch")

    def _axis(
        self, side: str, heavy: Keys, values: Array, rest: TwoSided, delta: float
    ) -> _Coordinates:
        top = cast(TopKeys, self._parts[side])
        names = Keys._join_packed([heavy.packed(), top._significant(delta)[0].packed()])
        ids, first, place = np.unique(
            names.ids(rest._shape["seed"]), return_index=True, return_inverse=True
        )
        of_heavy = place[: len(heavy)]
        unexplained = np.abs(top._counts._values(ids) - np.bincount(of_heavy, values, len(ids)))
        (noise,) = top._counts._errors(delta / max(1, len(ids)))
        owners = np.argsort(-unexplained, kind="stable")[: np.count_nonzero(unexplained > noise)]
        buckets, signs = places = rest.buckets(side, ids)
        owned, strongest = np.unique(buckets[owners], return_index=True)
        size = len(rest.grid)
        of_bucket = len(ids) + np.arange(size)
        bucket_signs = np.ones(size)
        of_bucket[owned] = owners[strongest]
        bucket_signs[owned] = signs[owners[strongest]]
        return _Coordinates(
            names.take(first), of_heavy, of_bucket, bucket_signs, len(ids) + size, places
        )


def _uncredited_overlap(
    values: Array, rows: _Coordinates, cols: _Coordinates, grid: Array
) -> float:
    """The inner product of the heavy entries with the grid, over cells credited to other keys."""
    (i, row_signs), (j, col_signs) = (
        [p[axis.of_heavy] for p in axis.places] for axis in (rows, cols)
    )
    credited = (rows.of_bucket[i] == rows.of_heavy) & (cols.of_bucket[j] == cols.of_heavy)
    return float((values * row_signs * col_signs * grid[i, j]) @ ~credited)
