"""The largest entries of AᵀB, for matrices whose columns have no bound."""

from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np

from sketches.core._base import Composite, Layout, Settings, Sketch
from sketches.core._exact import ExactMatrix
from sketches.core._kernels import Array
from sketches.core._keys import Keys
from sketches.core._updates import Updates
from sketches.frequency._candidates import Candidates
from sketches.linalg._cycle import scatter_copies
from sketches.linalg._operators import Operator
from sketches.linalg._product import ProductEstimate, exact_product, sketched_product
from sketches.linalg._projection import Projection, check_sizes
from sketches.linalg._replicates import unit_of

_NAMED = 64
_BUCKETS = 256
_CANDIDATES = 1024
_LENGTH_MARGIN = 1.5


class _Longest(NamedTuple):
    """A matrix's longest columns.

    `longest` bounds the length of every column, and `left_out` that of every column not listed.
    """

    names: Keys
    columns: Any
    longest: float
    left_out: float
    usable: Any = None


class HashedColumns(Sketch, kind="hashed_columns"):
    """Independent copies, called blocks, of SᵀAT. S hashes the rows and T hashes the columns.

    Each block has its own T, so a collision of two columns spoils only one block. The two sides of
    a product share S but not T. Otherwise a column would collide with the same columns on both
    sides, which would bias the product.
    """

    _settings = Settings(side=str, blocks=int, width=int, buckets=int, seed=int)

    def __init__(self, side: str, blocks: int, width: int, buckets: int, seed: int) -> None:
        super().__init__(side=side, blocks=blocks, width=width, buckets=buckets, seed=seed)

    def columns(self, ids: Array) -> Array:
        """Each block's estimate of these columns of SᵀA."""
        places = self._operators()[1].places(ids).T[:, None, :]
        found: Array = np.take_along_axis(self._arrays["grids"], places >> 1, 2)
        found *= 1 - 2 * (places & 1)
        return found

    def usable(self, ids: Array, lengths: Array) -> Array:
        """Which blocks to use for each column.

        Up to a quarter are dropped: its worst collisions.
        """
        buckets = self._operators()[1].places(ids).T >> 1
        meets = (buckets[:, :, None] == buckets[:, None, :]) & ~np.eye(len(ids), dtype=bool)
        met = np.max(meets * lengths, axis=2, initial=0)
        worst = np.argsort(np.argsort(-met, axis=0, kind="stable"), axis=0) < len(met) // 4
        usable: Array = ~(worst & (met > lengths / 8))
        return usable

    def _operators(self) -> tuple[Operator, Operator]:
        blocks = self._shape["blocks"]
        seed = self._shape["seed"]
        return (
            Operator("sparse", blocks, self._shape["width"], seed, "projection"),
            Operator(
                "sparse", blocks, self._shape["buckets"], seed, f"product/{self._shape['side']}"
            ),
        )

    def _layout(self) -> Layout:
        sizes = self._shape["blocks"], self._shape["width"], self._shape["buckets"]
        return {"grids": (sizes, np.float64)}

    def _update(self, updates: Updates) -> None:
        rows, cols = (updates.ids(side, self._shape["seed"]) for side in ("rows", "cols"))
        left, right = self._operators()
        for chunk in left.chunks(len(updates)):
            places = left.places(rows[chunk]), right.places(cols[chunk])
            scatter_copies(self._arrays["grids"], *places, updates.values[chunk])


class KeyedColumns(Composite, kind="keyed_columns"):
    """One side of a keyed product: its projected columns, and the names of the heavy ones."""

    linear = False
    _settings = Settings()

    def __init__(self, side: str, blocks: int, width: int, seed: int) -> None:
        values = HashedColumns(side, blocks, width, _BUCKETS, seed)
        super().__init__({"values": values, "names": Candidates("cols", _CANDIDATES, seed)})

    def _check(self) -> None:
        self._check_parts(values=HashedColumns, names=Candidates)

    def _longest(self) -> _Longest:
        known = cast(Candidates, self._parts["names"])
        values = cast(HashedColumns, self._parts["values"])
        columns = values.columns(known.ids)
        unit = unit_of(columns)
        lengths = unit * np.median(np.linalg.norm(columns / unit, axis=1), axis=0)
        lengths = np.minimum(_LENGTH_MARGIN * lengths, known.masses)
        chosen, left_out = _choose(lengths, known.ids)
        left_out = max(left_out, known.floor)
        longest = float(lengths.max(initial=left_out))
        usable = values.usable(known.ids[chosen], lengths[chosen])
        return _Longest(known.names.take(chosen), columns[:, :, chosen], longest, left_out, usable)


class KeyedProduct(Composite, kind="keyed_product"):
    """Estimates AᵀB among the 64 longest columns of A and of B. Columns may be any keys.

    Memory does not depend on the number of keys. Rows are matched by key. Update the parts `a` and
    `b` separately, or call `update` to give a batch to both, for AᵀA.

    Parameters:
        epsilon: The error in Frobenius norm, as a share of ‖A‖ ‖B‖.
        delta: The probability that the error is larger than that.
        seed: Chooses the hash functions. Sketches merge only if their seeds are equal.

    Example:
        >>> sketch = KeyedProduct()
        >>> _ = sketch.a.update(["ann"], ["tea"], [2]), sketch.b.update(["ann"], ["cake"], [5])
        >>> [(item.key, item.value) for item in sketch.estimate().items]
        [(('tea', 'cake'), 10.0)]

    Source: Clarkson and Woodruff, "Numerical linear algebra in the streaming model", 2009, theorem
    2.3. Here the columns are hashed too.
    """

    linear = False
    _settings = Settings()

    def __init__(self, *, epsilon: float = 0.1, delta: float = 0.05, seed: int = 1) -> None:
        rows = Projection(1, epsilon=epsilon, delta=delta, seed=seed)._operator
        super().__init__({side: KeyedColumns(side, rows.blocks, rows.width, seed) for side in "ab"})

    @property
    def a(self) -> Sketch:
        """The sketch of A. Give it A's updates."""
        return self._parts["a"]

    @property
    def b(self) -> Sketch:
        """The sketch of B. Give it B's updates."""
        return self._parts["b"]

    def estimate(self, k: int = 10, *, delta: float = 0.05) -> ProductEstimate:
        """Up to k entries whose intervals all hold at once. `keys` names the columns in `c`."""
        check_sizes(k=k)
        left = cast(KeyedColumns, self.a)._longest()
        right = cast(KeyedColumns, self.b)._longest()
        found = sketched_product(left.columns, right.columns, k, delta, (left.usable, right.usable))
        return _named(found, left, right)

    def exact_estimate(self, a: ExactMatrix, b: ExactMatrix, k: int = 10) -> ProductEstimate:
        """What `estimate` estimates, computed from matrices that are kept exactly."""
        check_sizes(k=k)
        a._require_same_shape(b)
        row_ids = np.union1d(a._sums("rows").ids, b._sums("rows").ids)
        left = _exact_longest(a, row_ids)
        right = _exact_longest(b, row_ids)
        return _named(exact_product((left.columns.T @ right.columns).toarray(), k), left, right)

    def _check(self) -> None:
        self._check_parts(a=KeyedColumns, b=KeyedColumns)


def _exact_longest(matrix: ExactMatrix, row_ids: Array) -> _Longest:
    from scipy.sparse import csc_array

    rows = matrix._sums("rows")
    cols = matrix._sums("cols")
    values = matrix.entries().values
    unit = unit_of(values)
    lengths = unit * np.sqrt(np.bincount(cols.place, (values / unit) ** 2, len(cols.ids)))
    chosen, left_out = _choose(lengths, cols.ids)
    places = np.searchsorted(row_ids, rows.ids)[rows.place], cols.place
    columns = csc_array((values, places), shape=(len(row_ids), len(cols.ids)))[:, chosen]
    return _Longest(cols.names.take(chosen), columns, float(lengths.max(initial=0)), left_out)


def _choose(lengths: Array, ids: Array) -> tuple[Array, float]:
    """The places of the longest columns, and the length of the next."""
    order = np.lexsort((ids, -lengths))
    chosen = order[:_NAMED]
    return chosen[lengths[chosen] > 0], float(lengths[order[_NAMED:]].max(initial=0))


def _named(found: ProductEstimate, a: _Longest, b: _Longest) -> ProductEstimate:
    rows = a.names.tolist()
    cols = b.names.tolist()
    places = [cast(tuple[int, int], item.key) for item in found.items]
    items = [
        replace(item, key=(rows[i], cols[j]))
        for item, (i, j) in zip(found.items, places, strict=True)
    ]
    # By Cauchy and Schwarz, no entry exceeds the product of its two columns' lengths.
    floor = max(found.floor, a.left_out * b.longest, a.longest * b.left_out)
    return replace(found, items=items, floor=floor, keys=(rows, cols))
