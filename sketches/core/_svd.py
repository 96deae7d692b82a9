"""The leading singular triplets of a matrix given as its entries."""

from typing import NamedTuple

import numpy as np

from sketches.core._kernels import Array

_DENSE_WORK = 1 << 24


class Triplets(NamedTuple):
    """A truncated SVD, largest value first. `residual` is the Frobenius norm of the rest."""

    u: Array
    s: Array
    vt: Array
    residual: float


def leading_triplets(
    rows: Array, cols: Array, values: Array, shape: tuple[int, int], rank: int
) -> Triplets:
    """The truncated SVD of the matrix that has values[i] at (rows[i], cols[i]).

    Repeated entries are added up. Singular values that are only rounding error are left out.
    """
    height, width = shape
    scale = float(np.abs(values).max(initial=0))
    if scale == 0:
        return Triplets(np.zeros((height, 0)), np.zeros(0), np.zeros((0, width)), 0.0)
    if height * width * min(shape) <= _DENSE_WORK or min(shape) <= rank + 1:
        dense = np.bincount(rows * width + cols, values / scale, height * width).reshape(shape)
        u, s, vt = np.linalg.svd(dense, full_matrices=False)
        left_over = float(s[rank:] @ s[rank:])
    else:
        from scipy.sparse import csr_array  # slow to import, and small matrices do without
        from scipy.sparse.linalg import svds

        sparse = csr_array((values / scale, (rows, cols)), shape=shape)
        if not sparse.data.any():
            return leading_triplets(rows[:0], cols[:0], values[:0], shape, rank)
        start = np.random.default_rng(0).normal(size=min(shape))
        basis = min(min(shape) - 1, max(32, 3 * rank))
        u, s, vt = svds(sparse, k=rank, v0=start, ncv=basis)
        order = np.argsort(-s, kind="stable")
        u, s, vt = u[:, order], s[order], vt[order]
        left_over = max(0.0, float(sparse.data @ sparse.data - s @ s))
    kept = int(np.count_nonzero(s[:rank] > s[0] * 1e-14 * max(shape) ** 0.5))
    u, vt = u[:, :kept], vt[:kept]
    # A pair of singular vectors is unique only up to sign: make the largest row weight positive.
    signs = np.sign(u[np.abs(u).argmax(axis=0), np.arange(kept)])
    return Triplets(u * signs, s[:kept] * scale, vt * signs[:, None], scale * left_over**0.5)
