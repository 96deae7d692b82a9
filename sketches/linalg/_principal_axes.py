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
    """The principal axes of a matrix.

    Attributes:
        s: The largest singular values.
        vt: The right singular vectors, as rows.
        low, high: Bounds on the true singular values.
        residual: The Frobenius norm of the part of A that lies outside these vectors.
    """

    s: Array
    vt: Array
    low: Array
    high: Array
    residual: Interval

    def structure(self, *, keys: int = 5) -> Structure:
        """The components, each with up to `keys` leading columns, and no rows."""
        rows = Keys.of(np.arange(0))
        cols = Keys.of(np.arange(self.vt.shape[1]))
        triplets = Triplets(np.zeros((0, len(self.s))), self.s, self.vt, self.residual.value)
        components = named_components(triplets, rows, cols, self.low, self.high, keys)
        return Structure(components, self.residual)


class PrincipalAxes(Composite, kind="principal_axes"):
    """Finds the principal components of a table with few columns and any number of rows.

    The data is not centred. Rows may be any keys.

    Parameters:
        columns: The number of columns. Their keys are the integers from 0.
        rank: How many components to find.
        epsilon: The residual is at most 1 + epsilon times the best for this rank.
        delta: The probability that the error is larger than that.
        projection: "sparse", which is fast, or "sign", the dense matrix that the proofs use.
        seed: Chooses the hash functions. Sketches merge only if their seeds are equal.

    Example:
        >>> sketch = PrincipalAxes(2, rank=1).update(["a", "a"], [0, 1], [3, 4])
        >>> sketch.axes().vt.round(6).tolist()
        [[0.6, 0.8]]

    Source: the singular value decomposition of a `Projection`. Its accuracy is measured, not
    proven.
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
        """The singular values and right vectors. All bounds on `s` hold together."""
        part = cast(Projection, self._parts["rows"])
        projected = part.matrix()
        unit = unit_of(projected)
        u, s, vt = np.linalg.svd(projected / unit, full_matrices=False)
        kept = int(np.count_nonzero(s[: self._shape["rank"]] > _ROUNDING * s[0]))
        blocks = part._in_blocks(u * s)
        own = np.sum(blocks[:, :, :kept] ** 2, axis=1)
        # Axes fit the rows that they were found from too well. So each block is also measured along
        # the axes that the other blocks find.
        held_out = np.array([_along_the_others(block, s, len(blocks)) for block in blocks])
        reach = student_quantile(len(blocks), delta / max(1, kept)) * standard_error(own)
        overfit = np.maximum(s[:kept] ** 2 - held_out[:, :kept].mean(axis=0), 0)
        lows = s[:kept] ** 2 - overfit - reach
        # A sum of squares that is too low also has too low a standard error, so widen upwards.
        lean = reach / s[:kept] ** 2 / 2
        highs = s[:kept] ** 2 + np.maximum(reach * (1 + lean) - overfit / 4, 0)
        left = held_out[:, kept:].sum(axis=1)
        # Where the axes are poorly determined, the blocks' estimates are not independent. So part
        # of the measured bias is added to the spread.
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
