"""Solves for a matrix within the span of AR, and bounds its singular values."""

import math
from typing import NamedTuple

import numpy as np

from sketches.core._kernels import Array
from sketches.linalg._projection import Projection
from sketches.linalg._replicates import normal_quantile, unit_of

ROUNDING = 1e-12


class RangeFit(NamedTuple):
    """A / unit = basis @ coordinates + E, up to noise in the coordinates."""

    basis: Array
    coordinates: Array
    #: A projection of E that is independent of the noise.
    outside: Array
    #: The noise in coordinates @ x has this covariance, times ‖Ex‖².
    covariance: Array
    #: (SᵀAR)⁺.
    link: Array
    unit: float

    @classmethod
    def of(cls, spanning: Projection, projected: Projection) -> "RangeFit":
        """Fit from AR and SᵀA.

        It solves in an orthonormal basis, as SᵀAR may be nearly singular.
        """
        basis, strengths, turn = np.linalg.svd(spanning.matrix().T, full_matrices=False)
        kept = strengths > ROUNDING * strengths[0]
        basis = basis[:, kept]
        rows = projected.matrix()
        unit = unit_of(rows)
        seen = projected._of(basis)
        solver = np.linalg.pinv(seen)
        coordinates = solver @ (rows / unit)
        spare = len(seen) - basis.shape[1]
        outside = (rows / unit - seen @ coordinates) * math.sqrt(len(seen) / spare)
        link = turn[kept].T / strengths[kept] @ solver
        return cls(basis, coordinates, outside, solver @ solver.T / len(seen), link, unit)

    def singular_bounds(
        self, left: Array, s: Array, vt: Array, delta: float
    ) -> tuple[Array, Array]:
        """Bounds on A's singular values, given the leading triplets of the coordinates.

        AᵀA is the sum of a part inside the basis, which noise inflates, and of EᵀE, which is lost.
        The corrections are those for Gaussian projections; their coverage is measured, not proven.
        """
        if not len(s):
            return s, s
        gram = self.outside @ self.outside.T
        missed = float(np.trace(gram))
        spare = len(gram) - len(left)
        unbiased = self.coordinates @ self.coordinates.T - missed * self.covariance
        inside = np.maximum(np.linalg.eigvalsh(unbiased)[::-1], 0)
        leading = inside[: len(s)]
        noise = max(float(np.sum(gram**2)) - missed**2 / spare, 0) * np.sum(self.covariance**2)
        least = np.where(leading**2 > 16 * noise, _before(leading, 4 * noise), 0)
        most = _before(leading, noise)
        # A random range keeps σ⁴ / (σ² + ridge) of each σ².
        ridge = missed / len(left)
        restored = (most + np.sqrt(most * (most + 4 * ridge))) / 2
        along = self.outside @ vt.T
        lost = np.sum(along**2, axis=0)
        most = most + lost + np.maximum(restored - most - lost, 0) / 4
        spread = np.sqrt(lost * np.sum(left * (self.covariance @ left), axis=0))
        # Noise also pushes close values apart: those below raise a value, and those above lower it.
        gaps = np.sqrt(leading)[:, None] - np.sqrt(inside)
        close = (np.abs(gaps) <= 5 * spread[:, None]) & (inside**2 > 16 * noise)
        deviations = normal_quantile(delta / len(s))
        down, up = (
            spread * np.sqrt(deviations**2 + 3 * np.sum(close & side, axis=1)) + ROUNDING * s[0]
            for side in (gaps > 0, gaps < 0)
        )
        # Even if noise hides everything inside the basis, E alone gives a lower bound.
        weakest = np.linalg.norm(along, -2)
        sure = weakest * (1 - normal_quantile(delta) / math.sqrt(2 * spare))
        low = np.maximum(np.sqrt(least + lost) - down, sure)
        return np.clip(low, 0, s), np.maximum(np.sqrt(most) + up, s)


def _before(eigenvalues: Array, noise: float) -> Array:
    """The eigenvalues before noise was added. Noise raises an eigenvalue θ to θ + noise / θ.

    Eigenvalues below √noise cannot be recovered.
    """
    found: Array = (eigenvalues + np.sqrt(np.maximum(eigenvalues**2 - 4 * noise, 0))) / 2
    return found
