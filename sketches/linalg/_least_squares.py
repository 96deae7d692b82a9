"""Least squares on a small matrix, whatever the scale and rank of its columns."""

import math
from dataclasses import dataclass

import numpy as np

from sketches.core._kernels import Array
from sketches.core._results import Interval
from sketches.linalg._replicates import (
    SquaredError,
    exactly,
    root_interval,
    standard_error,
    student_quantile,
    unit_of,
)

# After the columns are scaled alike, a singular value below this share of the largest is taken to
# be rounding error.
_RANK_TOLERANCE = 1e-12


@dataclass(frozen=True, slots=True, eq=False)
class Fit:
    """The solution of a least-squares problem.

    Attributes:
        x: The coefficients, with a row per feature and a column per target. An intercept is the
            last row.
        low, high: Bounds on each exact coefficient.
        residual: ‖Ax − B‖ for this x.
        ratio: The residual is at most this many times the smallest possible.
        rank: The rank of A. If it is below the number of rows of x, many x fit equally well, and
            this is the shortest.
    """

    x: Array
    low: Array
    high: Array
    residual: Interval
    ratio: float
    rank: int


def exact_fit(a: Array, b: Array) -> Fit:
    basis, to_coefficients = _factor(a)
    x = to_coefficients @ (basis.T @ b)
    unit = unit_of(b)
    residual = unit * float(np.linalg.norm((a @ x - b) / unit))
    return Fit(x, x, x, exactly(residual), 1.0, basis.shape[1])


def sketched_fit(a: Array, b: Array, blocks: int, delta: float) -> Fit:
    """The fit of projected matrices, with error bars from leaving out each block in turn."""
    basis, to_coefficients = _factor(a)
    unit = unit_of(b)
    rank = basis.shape[1]
    fitted = basis.T @ b / unit
    width = len(a) // blocks
    bases = basis.reshape(blocks, width, rank)
    misses = (b / unit - basis @ fitted).reshape(blocks, width, -1)
    transposed = bases.transpose(0, 2, 1)
    shifts = -np.linalg.pinv(np.eye(rank) - transposed @ bases, hermitian=True) @ (
        transposed @ misses
    )
    pulls = (blocks - 1) * (shifts - shifts.mean(axis=0))  # the jackknife's pseudo-values
    flat = pulls.reshape(blocks, -1)
    excess = SquaredError.of(flat @ flat.T)
    # A fit looks too good on the rows that it was made from. So the residual of each block is
    # measured with the fit that was made without that block.
    squares = blocks * np.sum((misses - bases @ shifts) ** 2, axis=(1, 2))
    square = float(squares.mean())
    variance = float(standard_error(squares)) ** 2 + 8 * excess.expected**2 / excess.freedom
    deviations = student_quantile(blocks, delta)
    least = max(float(np.sum(misses**2)), math.ulp(1.0))
    lengths = np.abs(to_coefficients).max(axis=1, initial=math.ulp(0.0))[:, None]
    reach = unit * deviations * lengths * standard_error(to_coefficients / lengths @ pulls)
    x = unit * to_coefficients @ fitted
    return Fit(
        x,
        x - reach,
        x + reach,
        root_interval(square, deviations * math.sqrt(variance), 2, unit),
        math.sqrt(1 + excess.bound(delta) / least),
        rank,
    )


def _factor(a: Array) -> tuple[Array, Array]:
    """An orthonormal basis of the columns, and the map from its coordinates to coefficients."""
    scales = np.abs(a).max(axis=0, initial=0)
    scales[scales == 0] = 1
    padding = np.zeros((max(0, a.shape[1] - len(a)), a.shape[1]))  # so that vt is square
    u, s, vt = np.linalg.svd(np.vstack([a / scales, padding]), full_matrices=False)
    rank = int(np.count_nonzero(s > s[0] * _RANK_TOLERANCE))
    basis = u[: len(a), :rank]
    to_coefficients = vt[:rank].T / s[:rank] / scales[:, None]
    if 0 < rank < len(s):
        # Scaling changed which solution is shortest. Undo that, unless it spoils the fit.
        idle = np.where(np.abs(vt[rank:]) > 1e-10, vt[rank:], 0).T / scales[:, None]
        idle = np.linalg.qr(idle)[0]
        shortest = to_coefficients - idle @ (idle.T @ to_coefficients)
        if np.abs(a @ (shortest - to_coefficients)).max() < 1e-9:
            to_coefficients = shortest
    return basis, to_coefficients
