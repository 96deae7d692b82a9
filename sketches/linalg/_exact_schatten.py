"""Schatten norms of a matrix that is kept exactly."""

from typing import Any

import numpy as np

from sketches.core._exact import ExactMatrix
from sketches.core._kernels import Array
from sketches.linalg._replicates import unit_of

_DENSE_WORK = 1 << 30
_SPARSE_WORK = 1 << 23


def dense_schatten(matrix: Array, p: int) -> float:
    s = np.linalg.svd(matrix, compute_uv=False)
    largest = float(s.max(initial=0))
    return largest * float(np.sum((s / largest) ** p)) ** (1 / p) if largest else 0.0


def exact_schatten(matrix: ExactMatrix, p: int) -> float | None:
    """The Schatten p-norm, or None if it would take too long to compute.

    For odd p, a large matrix must be positive semidefinite.
    """
    from scipy.sparse import csr_array

    entries = matrix.entries()
    seed = matrix._shape["seed"]
    if not entries.values.any():
        return 0.0
    rows = entries.ids("rows", seed)
    cols = entries.ids("cols", seed)
    row_ids, col_ids = (np.union1d(rows, cols),) * 2 if p % 2 else map(np.unique, (rows, cols))
    unit = unit_of(entries.values)
    unit *= unit_of(np.array(np.linalg.norm(entries.values / unit)))
    places = np.searchsorted(row_ids, rows), np.searchsorted(col_ids, cols)
    shape = len(row_ids), len(col_ids)
    sparse = csr_array((entries.values / unit, places), shape=shape)
    if shape[0] * shape[1] * min(shape) <= _DENSE_WORK:
        return unit * dense_schatten(sparse.toarray(), p)
    for start in (sparse, sparse.T.tocsr()):  # AAᵀ may be dense where AᵀA is not
        if (power := _sum_of_powers(start, p)) is not None:
            return unit * float(max(power, 0.0) ** (1 / p))
    return None


def _sum_of_powers(matrix: Any, p: int) -> float | None:
    """With H = A Aᵀ A … of p // 2 factors, this is ‖H‖² for even p and tr(HᵀHA) for odd p."""
    factors = matrix, matrix.T.tocsr()
    chain = [matrix]
    for number in range(1, (p + 1) // 2):
        factor = factors[number % 2]
        if np.diff(factor.indptr)[chain[-1].indices].sum() > _SPARSE_WORK:
            return None
        chain = [chain[-1], chain[-1] @ factor]
    if p == 1:
        return float(matrix.trace())
    return float(chain[-1].multiply(chain[-1 - p % 2]).sum())
