"""Least squares from the projections of A and B."""

import math
from functools import lru_cache
from typing import Self, cast

import numpy as np
from numpy.typing import ArrayLike

from sketches.core._base import Settings, Sketch, check_accuracy
from sketches.core._exact import ExactMatrix
from sketches.core._kernels import Array
from sketches.core._keys import Keys
from sketches.core._updates import KeysLike, Updates
from sketches.linalg._least_squares import Fit, exact_fit, sketched_fit
from sketches.linalg._operators import Operator
from sketches.linalg._paired import Paired, aligned
from sketches.linalg._projection import (
    Projection,
    ProjectionForm,
    check_sizes,
    mixing_of,
    smaller_of,
)
from sketches.linalg._replicates import BLOCKS, chi_square_quantile

#: An intercept over numbered rows projects a column of that many ones, once.
MAX_INTERCEPT_ROWS = 10**8
_MAX_EXACT_CELLS = 1 << 23
_ROWS_AT_ONCE = 1 << 16


class Regression(Paired, kind="regression"):
    """Solves least squares: finds an x that nearly minimises ‖Ax − B‖. Rows are matched by key.

    Parameters:
        features, targets: The numbers of columns of A and of B.
        intercept: Also fit a constant, which must count each row exactly once. With `rows`, every
            row counts, even if it is never updated. Without it, give whole rows to `update_rows`,
            each key once.
        rows: Give this if the row keys are the integers from 0 to rows - 1. The matrix is then kept
            exactly when that takes less memory.
        epsilon: The residual is at most 1 + epsilon times the smallest possible.
        delta: The probability that the error is larger than that.
        projection: "sparse", which is fast, or "sign", the dense matrix that the proofs use.
        seed: Chooses the hash functions. Sketches merge only if their seeds are equal.

    Example:
        >>> sketch = Regression(1, intercept=True).update_rows(range(3), [0, 1, 2], [5, 7, 9])
        >>> sketch.solve().x.round(6).tolist()
        [[2.0], [5.0]]

    Source: Clarkson and Woodruff, "Numerical linear algebra in the streaming model", 2009, section
    3.
    """

    _settings = Settings(intercept=bool, rows=int | None)

    def __init__(
        self,
        features: int,
        targets: int = 1,
        *,
        intercept: bool = False,
        rows: int | None = None,
        epsilon: float = 0.01,
        delta: float = 0.05,
        projection: ProjectionForm = "sparse",
        seed: int = 1,
    ) -> None:
        check_accuracy(epsilon, delta)
        check_sizes(features=features, targets=targets, rows=rows)
        if intercept and rows is not None and rows > MAX_INTERCEPT_ROWS:
            raise ValueError(
                f"an intercept over {rows:,} numbered rows is past the limit of "
                f"{MAX_INTERCEPT_ROWS:,}: add a feature that is 1 in every row instead"
            )
        unknowns = features + intercept
        # Under a Gaussian S the squared residual grows by a share χ²(unknowns) / (size − unknowns).
        growth = (1 + epsilon) ** 2 - 1
        size = 2 * unknowns + 1.1 * chi_square_quantile(unknowns, delta) / growth
        # One collision of an outlier with a row of high leverage adds a share 1 / blocks².
        blocks = max(BLOCKS, math.ceil(epsilon**-0.5))
        independence = 2 * (unknowns + math.ceil(math.log(1 / delta)))
        mixing = mixing_of(max(size, 8 * blocks), blocks, projection, independence, seed)
        mixing = smaller_of(mixing, rows)
        parts: dict[str, Sketch] = {
            "a": Projection._sized(features, mixing),
            "b": Projection._sized(targets, mixing),
        }
        if intercept and rows is None:
            parts["ones"] = RowMarks._sized(1, mixing)
        super().__init__(parts, intercept=bool(intercept), rows=rows)

    def update_rows(self, keys: KeysLike, a: ArrayLike, b: ArrayLike) -> Self:
        keys = Keys.of(keys)
        if self._shape["rows"] is not None:
            keys.indices(self._shape["rows"])
        super().update_rows(keys, a, b)
        if "ones" in self._parts:
            self._parts["ones"].update(keys, np.zeros(len(keys), np.int64))
        return self

    def solve(self, *, delta: float = 0.05) -> Fit:
        """The coefficients, with their bounds and the residual."""
        a = self.a.matrix()
        b = self.b.matrix()
        if self._shape["intercept"]:
            ones = self._ones()
            if not ones.any() and b.any():
                raise ValueError(_WHOLE_ROWS_ONLY)
            a = np.hstack([a, ones])
        if self.a.exact:
            return exact_fit(a, b)
        return sketched_fit(a, b, self.a._shape["blocks"], delta)

    def exact_fit(self, a: ExactMatrix, b: ExactMatrix) -> Fit | None:
        """What `solve` estimates, computed from exact matrices. None if they are too large."""
        widths = [self.a._shape["columns"], self.b._shape["columns"]]
        sparse = aligned([a, b], widths)
        seen = sparse[0].shape[0]
        if seen * sum(widths) > _MAX_EXACT_CELLS:
            return None
        # One more row stands for all the numbered rows that were never updated.
        left, right = (np.pad(matrix.toarray(), ((0, 1), (0, 0))) for matrix in sparse)
        if self._shape["intercept"]:
            unseen = (self._shape["rows"] or seen) - seen
            left = np.column_stack([left, np.append(np.ones(seen), math.sqrt(unseen))])
        return exact_fit(left, right)

    def _check(self) -> None:
        super()._check()
        intercept = self._shape["intercept"]
        rows = self._shape["rows"]
        if ("ones" in self._parts) != (intercept and rows is None):
            raise ValueError("the intercept does not fit the parts")
        if intercept and (rows or 0) > MAX_INTERCEPT_ROWS:
            raise ValueError("there are too many rows for an intercept")

    def _ones(self) -> Array:
        if "ones" in self._parts:
            return cast(RowMarks, self._parts["ones"]).matrix()
        if self.a.exact:
            return np.ones((self._shape["rows"], 1))
        return self.a._scaled(_projected_ones(self.a._operator, self._shape["rows"]))

    def _update(self, updates: Updates) -> None:
        if "ones" in self._parts:
            raise ValueError(_WHOLE_ROWS_ONLY)
        if self._shape["rows"] is not None:
            updates.rows.indices(self._shape["rows"])
        super()._update(updates)


_WHOLE_ROWS_ONLY = (
    "an intercept must count each row once, which single entries do not allow: "
    "give `rows`, use update_rows, or add a feature that is 1 in every row"
)


class RowMarks(Projection, kind="row_marks"):
    """The projection of a column of ones, for an intercept.

    Each row must arrive once, with all its columns, zeros included. Its update to column 0 is
    counted as a 1.
    """

    linear = False

    def _update(self, updates: Updates) -> None:
        firsts = updates.take(updates.cols.indices() == 0)
        super()._update(Updates.unchecked(firsts.rows, firsts.cols, np.ones(len(firsts))))


@lru_cache(maxsize=16)
def _projected_ones(operator: Operator, rows: int) -> Array:
    table = np.zeros((1, operator.blocks * operator.width))
    for start in range(0, rows, _ROWS_AT_ONCE):
        ids = Keys.of(np.arange(start, min(rows, start + _ROWS_AT_ONCE))).ids(operator.seed)
        operator.add(table, np.zeros(len(ids), np.int64), ids, np.ones(len(ids)))
    return table
