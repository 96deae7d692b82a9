"""A rank-k answer in real keys, and how far it is from the matrix."""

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
    """A ≈ u @ diag(s) @ vt. Row i of `u` belongs to `rows[i]`, column j of `vt` to `cols[j]`.

    Keys that are not listed have zeros. There are fewer than `rank` components when the matrix has.
    """

    rows: Keys
    cols: Keys
    u: Array
    s: Array
    vt: Array
    #: The Frobenius norm of what the factors leave unexplained.
    residual: Interval

    def loadings(self, keys: int = 5) -> tuple[list[list[Loading]], list[list[Loading]]]:
        """The leading rows of each component, and its leading columns: up to `keys` of each."""
        return leading_loadings(self.u.T, self.rows, keys), leading_loadings(
            self.vt, self.cols, keys
        )


class Residual(TwoSided):
    """A sketch of the matrix that no answer is built from, and so can judge any of them."""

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
    u, s, vt = left @ u[:, kept], s[kept], vt[kept] @ right.T
    if len(s):
        # Vectors are unique only up to sign. Ties in size must not be left to rounding.
        sizes = np.abs(u)
        leading = (sizes >= (1 - 1e-6) * sizes.max(axis=0)).argmax(axis=0)
        signs = np.sign(u[leading, np.arange(len(s))])
        u, vt = u * signs, vt * signs[:, None]
    return KeyedFactors(rows, cols, u, s, vt, error)
