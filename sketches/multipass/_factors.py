"""A low-rank approximation with named rows and columns, and the measurement of its error."""

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from sketches.core._kernels import Array
from sketches.core._keys import Keys
from sketches.core._results import Interval
from sketches.core._structure import Loading, leading_loadings
from sketches.linalg._two_sided import TwoSided
from sketches.multipass._dense import add_scaled

_RESIDUAL_SIZE = 512


@dataclass(frozen=True, slots=True)
class KeyedFactors:
    """A truncated singular value decomposition with named rows and columns: A ≈ u @ diag(s) @ vt.

    Attributes:
        rows, cols: The key of each row of `u`, and of each column of `vt`. Other keys have zeros.
        u, s, vt: The factors. They have fewer components than were asked for only if A has no more.
        residual: The Frobenius norm of the error.
    """

    rows: Keys
    cols: Keys
    u: Array
    s: Array
    vt: Array
    residual: Interval

    def loadings(self, keys: int = 5) -> tuple[list[list[Loading]], list[list[Loading]]]:
        """The leading rows of each component, and its leading columns: up to `keys` of each."""
        rows = leading_loadings(self.u.T, self.rows, keys)
        cols = leading_loadings(self.vt, self.cols, keys)
        return rows, cols


class Residual(TwoSided):
    """A sketch that measures the error of an approximation.

    No approximation is computed from it, so its measurement is unbiased.
    """

    def __init__(self, seed: int) -> None:
        super().__init__(_RESIDUAL_SIZE, seed)

    def of(self, rows: Keys, left: Array, cols: Keys, right: Array, delta: float) -> Interval:
        """The norm of A - left @ right.T."""
        rest = self.grid - self._hashed("rows", rows, left) @ self._hashed("cols", cols, right).T
        norm = float(np.linalg.norm(rest))
        if norm == 0:
            return Interval(0.0, 0.0, 0.0)
        # Hashing either side gives the squared norm a variance of 2 ‖E Eᵀ‖² / size at most.
        rest /= norm
        deviation = 2 * float(np.linalg.norm(rest @ rest.T)) / math.sqrt(len(rest))
        spread = min(0.9, NormalDist().inv_cdf(1 - delta / 2) * deviation)
        return Interval(norm, norm / math.sqrt(1 + spread), norm / math.sqrt(1 - spread))

    def _hashed(self, side: str, keys: Keys, factor: Array) -> Array:
        buckets, signs = self.buckets(side, keys.ids(self._shape["seed"]))
        hashed = np.zeros((len(self.grid), factor.shape[1]))
        add_scaled(hashed, buckets, np.ascontiguousarray(factor), np.arange(len(keys)), signs)
        return hashed


def factored(
    rows: Keys, left: Array, cols: Keys, right: Array, residual: Residual, delta: float
) -> KeyedFactors:
    """The singular value decomposition of left @ right.T."""
    error = residual.of(rows, left, cols, right, delta)
    (left, left_triangle), (right, right_triangle) = np.linalg.qr(left), np.linalg.qr(right)
    u, s, vt = np.linalg.svd(left_triangle @ right_triangle.T, full_matrices=False)
    kept = s > 1e-13 * s.max(initial=0)
    u = left @ u[:, kept]
    s = s[kept]
    vt = vt[kept] @ right.T
    if len(s):
        # A singular vector is unique only up to sign, so make its largest weight positive. Among
        # nearly equal weights take the first, so that rounding does not decide.
        sizes = np.abs(u)
        leading = (sizes >= (1 - 1e-6) * sizes.max(axis=0)).argmax(axis=0)
        signs = np.sign(u[leading, np.arange(len(s))])
        u, vt = u * signs, vt * signs[:, None]
    return KeyedFactors(rows, cols, u, s, vt, error)
