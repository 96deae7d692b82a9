"""A low-rank approximation made of the matrix's own rows and columns."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, diags_array

from sketches.core._base import check_accuracy
from sketches.core._kernels import Array
from sketches.core._keys import Keys
from sketches.multipass._axis import KeyIndex
from sketches.multipass._dense import spectrum, whitener
from sketches.multipass._factors import KeyedFactors, Residual, factored
from sketches.multipass._lengths import KeySample, Lengths, Side, Slices, draw
from sketches.multipass._memory import MAX_BYTES
from sketches.multipass._passes import Passes, Source, at_least

_SAMPLES_PER_RANK = 20
_TOLERANCE = 1e-9
_LINK_STEP = 1 << 12
_SIDES: tuple[Side, Side] = ("rows", "cols")


@dataclass(frozen=True, slots=True)
class Cur:
    """An approximation A ≈ c @ u @ r that is made of A's own columns and rows. `cur` returns it.

    Attributes:
        rows, cols: The keys of the sampled rows and columns, longest first.
        c: The sampled columns, sparse and unscaled. Its rows are `approximation.rows`.
        u: The small matrix that links c and r.
        r: The sampled rows, sparse and unscaled. Its columns are `approximation.cols`.
        approximation: The same product as a singular value decomposition, with its error.
    """

    rows: Keys
    cols: Keys
    c: csr_array
    u: Array
    r: csr_array
    approximation: KeyedFactors


def cur(
    source: Source,
    rank: int = 5,
    *,
    samples: int | None = None,
    passes: int = 3,
    delta: float = 0.05,
    seed: int = 1,
    max_bytes: int = MAX_BYTES,
) -> Cur:
    """Approximate a matrix by some of its own rows and columns, sampled by squared length.

    With s samples and rank k, the expected squared Frobenius error exceeds the best by at most (2
    √(k/s) + k/s) ‖A‖². A small factor comes on top, because the lengths are estimated.

    Parameters:
        source: A list of `Updates`, or a function that starts a new pass over them.
        rank: The rank of the approximation.
        samples: How many rows to sample, and how many columns. The default is 20 times the rank.
        passes: 2 gives the paper's `u`. 3 gives the best `u` of this rank, which is never worse.
        delta: The probability that the reported bounds are wrong.
        seed: Chooses the random numbers.
        max_bytes: MemoryError is raised if a table would need more than this.

    Example:
        >>> from sketches import Updates
        >>> answer = cur([Updates(["a", "a", "a"], ["x", "y", "y"], [3, 5, -1])], 1)
        >>> answer.cols.tolist(), answer.c.toarray().tolist()
        (['y', 'x'], [[4.0, 3.0]])

    Source: Drineas and Kannan, "Pass efficient algorithms for approximating large matrices", 2003,
    theorem 3.1.
    """
    check_accuracy(0.5, delta)
    at_least(1, rank=rank)
    samples = _SAMPLES_PER_RANK * rank if samples is None else samples
    at_least(rank, samples=samples)
    if passes not in (2, 3):
        raise ValueError(f"passes must be 2 or 3, not {passes}")
    stream = Passes(source, seed)
    residual = Residual(seed)
    rows, cols = _draws(stream, residual, samples, seed, max_bytes)
    (r_cols, r_t), (c_rows, c) = _collected(stream, rows, cols, seed, max_bytes)
    down = KeyIndex(seed)
    across = KeyIndex(seed)
    down.place(c_rows)
    across.place(r_cols)
    if passes == 2:
        left, right = _sampled_link(c, down.find(rows.keys.ids(seed)), rows, cols, rank)
    else:
        left, right = _best_link(stream, c, down, r_t, across, rank, seed)
    approximation = factored(c_rows, c @ left, r_cols, r_t @ right, residual, delta)
    return Cur(rows.keys, cols.keys, c, left @ right.T, r_t.T.tocsr(), approximation)


def _draws(
    stream: Passes, residual: Residual, count: int, seed: int, max_bytes: int
) -> list[KeySample]:
    sides = {of: Lengths(of, seed, max_bytes) for of in _SIDES}
    for updates in stream:
        residual.update(updates)
        for side in sides.values():
            side.update(updates)
    return [draw(side.axis, side.lengths() ** 2, count, seed, of) for of, side in sides.items()]


def _collected(
    stream: Passes, rows: KeySample, cols: KeySample, seed: int, max_bytes: int
) -> list[tuple[Keys, csr_array]]:
    sides = Slices("rows", rows.keys, seed, max_bytes), Slices("cols", cols.keys, seed, max_bytes)
    for updates in stream:
        for side in sides:
            side.update(updates)
    return [side.matrix() for side in sides]


def _sampled_link(
    c: csr_array, places: Array, rows: KeySample, cols: KeySample, rank: int
) -> tuple[Array, Array]:
    """The two factors of U for H Hᵀ A, with H from the scaled columns and Hᵀ A from the rows."""
    scales = cols.chances**-0.5
    left = scales[:, None] * whitener(c.multiply(scales).tocsr(), _TOLERANCE)[:, :rank]
    right = np.zeros((len(places), left.shape[1]))
    right[places >= 0] = c[places[places >= 0]] @ left
    return left, right / rows.chances[:, None]


def _best_link(
    stream: Passes,
    c: csr_array,
    down: KeyIndex,
    r_t: csr_array,
    across: KeyIndex,
    rank: int,
    seed: int,
) -> tuple[Array, Array]:
    """The two factors of U for A's best rank-k part inside the spans of C and R."""
    left = _basis_weights(c)
    right = _basis_weights(r_t)
    core = np.zeros((left.shape[1], right.shape[1]))
    for updates in stream:
        i = down.find(updates.ids("rows", seed))
        j = across.find(updates.ids("cols", seed))
        inside = np.flatnonzero((i >= 0) & (j >= 0))
        for at in range(0, len(inside), _LINK_STEP):
            part = inside[at : at + _LINK_STEP]
            some_rows, block_i = np.unique(i[part], return_inverse=True)
            some_cols, block_j = np.unique(j[part], return_inverse=True)
            block = csr_array((updates.values[part], (block_i, block_j)))
            core += (c[some_rows] @ left).T @ (block @ (r_t[some_cols] @ right))
    best = spectrum(core)[1][:, :rank]
    return left @ core @ best, right @ best


def _basis_weights(slices: csr_array) -> Array:
    """W such that `slices @ W` is orthonormal. Short slices count as much as long ones."""
    if not slices.nnz:
        return np.zeros((slices.shape[1], 0))
    lengths = np.sqrt(slices.power(2).sum(axis=0))
    scales = 1 / np.where(lengths > 0, lengths, 1)
    weights: Array = scales[:, None] * whitener(slices @ diags_array(scales), _TOLERANCE)
    return weights
