"""The trace of a square matrix, and whether it is symmetric."""

import numpy as np

from sketches.core._base import Layout, Settings, Sketch
from sketches.core._hashing import hash_ids, pair_ids
from sketches.core._updates import Updates

_COUNTERS = 64
_ROUNDING = 1e-6


class Symmetry(Sketch, kind="symmetry"):
    """Keeps the trace, and signed hashed sums of each triangle. They agree if A equals Aᵀ."""

    _settings = Settings(seed=int)

    def __init__(self, seed: int) -> None:
        super().__init__(seed=seed)

    @property
    def trace(self) -> float:
        return float(self._arrays["trace"][0])

    @property
    def refutes_psd(self) -> bool:
        """True if the matrix is certainly not symmetric and positive semidefinite."""
        lower, upper = self._arrays["triangles"]
        # In a PSD matrix no entry exceeds the trace, so rounding is measured against it.
        return bool(np.abs(lower - upper).max() > _ROUNDING * self.trace) or (
            self.trace == 0 and bool(lower.any())
        )

    def _layout(self) -> Layout:
        return {"trace": ((1,), np.float64), "triangles": ((2, _COUNTERS), np.float64)}

    def _update(self, updates: Updates) -> None:
        seed = self._shape["seed"]
        rows = updates.ids("rows", seed)
        cols = updates.ids("cols", seed)
        self._arrays["trace"] += updates.values[rows == cols].sum()
        pairs = pair_ids(np.minimum(rows, cols), np.maximum(rows, cols), seed)
        hashes = hash_ids(pairs, seed, "symmetry")
        counters = (hashes >> 1) % _COUNTERS + _COUNTERS * (rows < cols)
        signed = (1 - 2 * (hashes & 1)) * updates.values * (rows != cols)
        self._arrays["triangles"] += np.bincount(counters, signed, 2 * _COUNTERS).reshape(2, -1)
