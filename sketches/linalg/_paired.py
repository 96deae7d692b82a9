"""Two matrices that share their row keys, each projected on its own by the same S."""

from typing import Any, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from sketches.core._base import _KINDS, Composite
from sketches.core._exact import ExactMatrix
from sketches.core._kernels import Array
from sketches.core._keys import Keys
from sketches.core._updates import KeysLike, Updates
from sketches.linalg._projection import Projection


class Paired(Composite):
    """The base of sketches of two matrices, A and B, whose rows are matched by key.

    Update the parts `a` and `b` separately, or use `update_rows`. `update` takes the joined matrix
    [A B], in which B's columns are numbered after A's.
    """

    @property
    def a(self) -> Projection:
        """The sketch of A."""
        return cast(Projection, self._parts["a"])

    @property
    def b(self) -> Projection:
        """The sketch of B."""
        return cast(Projection, self._parts["b"])

    def update_rows(self, keys: KeysLike, a: ArrayLike, b: ArrayLike) -> Self:
        """Add whole rows of A and of B, one per key. A vector is taken as one column."""
        keys = Keys.of(keys)
        batches = [_whole_rows(keys, a, self.a, "a"), _whole_rows(keys, b, self.b, "b")]
        for part, batch in zip((self.a, self.b), batches, strict=True):
            part.update(batch)
        return self

    def _check(self) -> None:
        ones = {"ones": _KINDS["row_marks"]} if "ones" in self._parts else {}
        self._check_parts(a=Projection, b=Projection, **ones)
        if any(cast(Projection, part)._mixing != self.a._mixing for part in self._parts.values()):
            raise ValueError("the parts are not projected alike")

    def _update(self, updates: Updates) -> None:
        first = self.a._shape["columns"]
        cols = updates.cols.indices(first + self.b._shape["columns"])
        if self.a.exact:
            updates.rows.indices(self.a._shape["width"])  # refuse before either half is changed
        self.a.update(updates.take(cols < first))
        right = updates.take(cols >= first)
        self.b.update(
            Updates.unchecked(right.rows, Keys.of(cols[cols >= first] - first), right.values)
        )


def aligned(matrices: list[ExactMatrix], columns: list[int]) -> list[Any]:
    """The matrices as SciPy arrays whose rows match: one for each row key in any of them."""
    from scipy.sparse import csr_array

    entries = [matrix.entries() for matrix in matrices]
    ids = [batch.rows.ids(matrices[0]._shape["seed"]) for batch in entries]
    known = np.unique(np.concatenate(ids))
    return [
        csr_array(
            (batch.values, (np.searchsorted(known, rows), batch.cols.indices(width))),
            shape=(len(known), width),
        )
        for batch, rows, width in zip(entries, ids, columns, strict=True)
    ]


def _whole_rows(keys: Keys, matrix: ArrayLike, part: Projection, name: str) -> Updates:
    dense: Array = np.asarray(matrix, np.float64)
    dense = dense[:, None] if dense.ndim == 1 else dense
    count = len(keys)
    width = part._shape["columns"]
    if dense.shape != (count, width):
        raise ValueError(f"{name} must have shape {(count, width)}, not {dense.shape}")
    keys.ids(part._shape["seed"])  # hashed once per row, not once per entry
    rows = keys.take(np.repeat(np.arange(count), width))
    return Updates(rows, np.tile(np.arange(width), count), dense.ravel())
