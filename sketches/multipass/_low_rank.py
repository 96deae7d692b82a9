"""A rank-k approximation within 1 + epsilon of the best, in one, two or three passes."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from sketches.core._base import check_accuracy
from sketches.core._kernels import Array
from sketches.core._updates import Updates
from sketches.linalg._operators import Operator
from sketches.multipass._axis import KeyIndex
from sketches.multipass._dense import (
    add_scaled,
    folded,
    multiply_in_place,
    orthonormalise,
    sign_matrix,
    spectrum,
    whitener,
)
from sketches.multipass._factors import KeyedFactors, Residual, factored
from sketches.multipass._memory import MAX_BYTES
from sketches.multipass._order import OrderCheck, row_numbers, whole_rows
from sketches.multipass._passes import Passes, Source, at_least

# AᵀAR holds squares, so directions weaker than this are lost to rounding in one pass.
_ONE_PASS_TOLERANCE = 1e-8


def low_rank(
    source: Source,
    rank: int = 5,
    *,
    passes: int = 2,
    epsilon: float = 0.05,
    delta: float = 0.05,
    seed: int = 1,
    max_bytes: int = MAX_BYTES,
) -> KeyedFactors:
    """Find a nearly best low-rank approximation, with a name for every row and column.

    Parameters:
        source: A list of `Updates`, or a function that starts a new pass over them.
        rank: The rank of the approximation.
        passes: For n rows, d columns and m = O(rank / epsilon), 2 passes accept updates in any
            order and hold (n + d) m numbers. If each row arrives in one piece, 1 pass needs the
            same memory, and 3 passes hold only n rank + d m numbers.
        epsilon: The Frobenius error is at most 1 + epsilon times the best.
        delta: The probability that the error is larger than that.
        seed: Chooses the random numbers.
        max_bytes: MemoryError is raised if the table of one axis would need more than this.

    Example:
        >>> answer = low_rank([Updates(["a", "a"], ["x", "y"], [3, 4])], 1)
        >>> answer.s.round(6).tolist(), answer.rows.tolist()
        ([5.0], ['a'])

    Source: Clarkson and Woodruff, "Numerical linear algebra in the streaming model", 2009, theorems
    4.4 to 4.6.
    """
    check_accuracy(epsilon, delta)
    at_least(1, rank=rank)
    methods = {
        1: _LowRankSolver.in_one_pass,
        2: _LowRankSolver.in_two_passes,
        3: _LowRankSolver.in_three_passes,
    }
    if passes not in methods:
        raise ValueError(f"passes must be 1, 2 or 3, not {passes}")
    # With m columns the error is about 1 + rank / 2m at worst.
    confidence = max(3.0, math.log(1 / delta))
    width = rank + 10 + math.ceil(0.2 * confidence * rank / epsilon)
    signs = sign_matrix(width, seed, "low_rank", independence=max(8, rank + math.ceil(confidence)))
    fit = _LowRankSolver(Passes(source, seed), signs, rank, seed, max_bytes)
    rows, left, right = methods[passes](fit)
    rows.drop_vectors()
    fit.cols.drop_vectors()
    down = rows.order()
    across = fit.cols.order()
    row_keys = rows.names.take(down)
    col_keys = fit.cols.names.take(across)
    return factored(row_keys, left[down], col_keys, right[across], fit.residual, delta)


class _LowRankSolver:
    """The three algorithms. Each returns the index of the rows, and L and R with A ≈ L @ R.T."""

    def __init__(
        self, passes: Passes, signs: Operator, rank: int, seed: int, max_bytes: int
    ) -> None:
        self._passes = passes
        self._signs = signs
        self._rank = rank
        self._seed = seed
        self._max_bytes = max_bytes
        self.cols = KeyIndex(seed, signs.width, max_bytes)
        self.residual = Residual(seed)

    def in_one_pass(self) -> tuple[KeyIndex, Array, Array]:
        """Keep AR and AᵀAR. With Q = ARW a basis of AR, QᵀA is (AᵀAR W)ᵀ."""
        rows = KeyIndex(self._seed, self._signs.width, self._max_bytes)
        for updates in self._whole_rows(self._first_pass()):
            down = rows.place(updates.rows)
            across = self.cols.place(updates.cols)
            self._signs.add(rows.vectors, down, updates.ids("cols", self._seed), updates.values)
            add_scaled(self.cols.vectors, across, rows.vectors, down, updates.values)
        weights = whitener(rows.vectors, _ONE_PASS_TOLERANCE)
        projected = multiply_in_place(self.cols.vectors, weights)
        best = spectrum(projected)[1][:, : self._rank]
        return rows, rows.vectors @ (weights @ best), projected @ best

    def in_two_passes(self) -> tuple[KeyIndex, Array, Array]:
        """Find a basis G of the rows of SᵀA, then project A on it."""
        basis = self._row_space(self._first_pass())
        rows = self._times(basis)
        best = spectrum(rows.vectors)[1][:, : self._rank]
        return rows, rows.vectors @ best, basis @ best

    def in_three_passes(self) -> tuple[KeyIndex, Array, Array]:
        """Like `in_two_passes`, but keeps only the triangular QR factor of AG, which is small."""
        basis = self._row_space(self._whole_rows(self._first_pass()))
        triangle: Array = np.zeros((0, basis.shape[1]))
        for updates in self._whole_rows(self._passes):
            down = row_numbers(updates, self._seed)
            block = np.zeros((down[-1] + 1, basis.shape[1]))
            across = self.cols.find(updates.ids("cols", self._seed))
            add_scaled(block, down, basis, across, updates.values)
            triangle = folded(triangle, block)
        right = basis @ spectrum(triangle)[1][:, : self._rank]
        rows = self._times(right)
        return rows, rows.vectors, right

    def _first_pass(self) -> Iterator[Updates]:
        for updates in self._passes:
            self.residual.update(updates)
            yield updates

    def _whole_rows(self, batches: Iterable[Updates]) -> Iterator[Updates]:
        return whole_rows(batches, OrderCheck("rows", self._seed, self._max_bytes), self._seed)

    def _row_space(self, batches: Iterable[Updates]) -> Array:
        for updates in batches:
            across = self.cols.place(updates.cols)
            ids = updates.ids("rows", self._seed)
            self._signs.add(self.cols.vectors, across, ids, updates.values)
        orthonormalise(self.cols.vectors)
        return self.cols.vectors

    def _times(self, right: Array) -> KeyIndex:
        """One pass for A @ right."""
        rows = KeyIndex(self._seed, right.shape[1], self._max_bytes)
        for updates in self._passes:
            down = rows.place(updates.rows)
            across = self.cols.find(updates.ids("cols", self._seed))
            add_scaled(rows.vectors, down, right, across, updates.values)
        return rows
