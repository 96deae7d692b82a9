"""Singular values and right vectors of a matrix with few columns and any rows."""

from dataclasses import dataclass
from typing import cast

import numpy as np

from sketches.core._base import Composite, Settings
from sketches.core._exact import ExactMatrix
from sketches.core._kernels import Array
from sketches.core._keys import Keys
from sketches.core._results import Interval
from sketches.core._structure import Structure, named_components
from sketches.core._svd import Triplets, leading_triplets
from sketches.linalg._projection import Projection, ProjectionForm, check_sizes
from sketches.linalg._replicates import (
    exactly,
    root_interval,
    standard_error,
    student_quantile,
    unit_of,
)

_ROUNDING = 1e-12


@dataclass(frozen=True, slots=True, eq=False)
class Axes:
    """A's leading singular values `s`, between `low` and `high`, and its right vectors `vt`.

    `residual` is the Frobenius norm of what is left of A outside those vectors.
    """

    s: Array
    vt: Array
    low: Array
    high: Array
    residual: Interval

    def structure(self, *, keys: int = 5) -> Structure:
        """The components, each with up to `keys` leading columns, and no rows."""
        rows, cols = Keys.of(np.arange(0)), Keys.of(np.arange(self.vt.shape[1]))
        triplets = Triplets(np.zeros((0, len(self.s))), self.s, self.vt, self.residual.value)
        components = named_components(triplets, rows, cols, self.low, self.high, keys)
        return Structure(components, self.residual)


class PrincipalAxes(Composite, kind="principal_axes"):
    """Uncentred principal components of an endless table, from the decomposition of SᵀA.

    The residual is within 1 + epsilon of the best of that rank. Rows may be any keys.

    >>> sketch = PrincipalAxes(2, rank=1).update(["a", "a"], [0, 1], [3, 4])
    >>> sketch.axes().vt.round(6).tolist()
    [[0.6, 0.8]]
    """

    _settings = Settings(rank=int)

    def __init__(
        self,
        columns: int,
        rank: int = 5,
        *,
        epsilon: float = 0.1,
        delta: float = 0.05,
        projection: ProjectionForm = "sparse",
        seed: int = 1,
    ) -> None:
        check_sizes(rank=rank)
        part = Projection(columns, epsilon=epsilon, delta=delta, projection=projection, seed=seed)
        mixing = part._mixing
        least = int(2 * min(rank, columns) / epsilon) // mixing["blocks"] + 1
        mixing["width"] = max(mixing["width"], least)
        super().__init__({"rows": Projection._sized(columns, mixing)}, rank=rank)

    def _check(self) -> None:
        self._check_parts(rows=Projection)

    def axes(self, *, delta: float = 0.05) -> Axes:
        """All bounds on `s` hold at once."""
        part = cast(Projection, self._parts["rows"])
        projected = part.matrix()
        unit = unit_of(projected)
        u, s, vt = np.linalg.svd(projected / unit, full_matrices=False)
        kept = int(np.count_nonzero(s[: self._shape["rank"]] > _ROUNDING * s[0]))
        blocks = part._in_blocks(u * s)
        own = np.sum(blocks[:, :, :kept] ** 2, axis=1)
        # Axes flatter the rows that they were found in, so each block also judges the others'.
        judged = np.array([_along_the_others(block, s, len(blocks)) for block in blocks])
        reach = student_quantile(len(blocks), delta / max(1, kept)) * standard_error(own)
        flattery = np.maximum(s[:kept] ** 2 - judged[:, :kept].mean(axis=0), 0)
        lows = s[:kept] ** 2 - flattery - reach
        lean = reach / s[:kept] ** 2 / 2  # a sum of squares that came out low also looks steadier
        highs = s[:kept] ** 2 + np.maximum(reach * (1 + lean) - flattery / 4, 0)
        left = judged[:, kept:].sum(axis=1)
        # The blocks' verdicts are not independent where the axes are poorly determined.
        spread = student_quantile(len(blocks), delta) * float(standard_error(left))
        spread = float(np.hypot(spread, (left.mean() - s[kept:] @ s[kept:]) * 0.6))
        return Axes(
            unit * s[:kept],
            _largest_positive(vt[:kept]),
            unit * np.sqrt(np.maximum(lows, 0)) * (1 - _ROUNDING),
            unit * np.sqrt(highs) * (1 + _ROUNDING),
            root_interval(float(left.mean()), spread, 2, unit),
        )

    def exact_axes(self, matrix: ExactMatrix) -> Axes:
        """What `axes` estimates, computed from a matrix that is kept exactly."""
        entries = matrix.entries()
        rows = matrix._sums("rows")
        columns = self._parts["rows"]._shape["columns"]
        _, s, vt, residual = leading_triplets(
            rows.place,
            entries.cols.indices(columns),
            entries.values,
            (len(rows.ids), columns),
            self._shape["rank"],
        )
        return Axes(s, _largest_positive(vt), s, s, exactly(residual))


def _largest_positive(vt: Array) -> Array:
    """A singular vector is unique only up to sign."""
    signed: Array = vt * np.sign(np.take_along_axis(vt, np.abs(vt).argmax(axis=1)[:, None], 1))
    return signed


def _along_the_others(block: Array, s: Array, blocks: int) -> Array:
    """A block's squared length along each axis that the other blocks find, strongest first."""
    axes = np.linalg.eigh(block.T @ block / blocks - np.diag(s**2))[1]
    squares: Array = np.sum((block @ axes) ** 2, axis=0)
    return squares
