"""AᵀB from sampled rows, or from rounded sketches of columns that arrive whole."""

import math
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from sketches.core._base import check_accuracy
from sketches.core._kernels import Array
from sketches.core._keys import Keys
from sketches.core._results import Item, Ranking
from sketches.linalg._replicates import normal_quantile
from sketches.multipass._lengths import KeySample, Lengths, Slices, draw
from sketches.multipass._memory import MAX_BYTES
from sketches.multipass._passes import PairSource, Passes, Source, at_least
from sketches.multipass._rounded import RoundedColumns, RoundedVectors

# The largest entries are looked for among this many of each factor's longest vectors.
_SEARCHED = 2048


@dataclass(frozen=True, slots=True)
class ProductFactors:
    """An estimate of AᵀB, kept as two thin factors. Read it with `top` or `toarray`.

    Attributes:
        rows: The keys of the product's rows, which are A's columns.
        cols: The keys of its columns, which are B's columns.
        error: A bound on the Frobenius norm of the estimate's error.
    """

    rows: Keys
    cols: Keys
    error: float
    _left: Any = field(repr=False)
    _right: Any = field(repr=False)

    def __post_init__(self) -> None:
        for name in ("_left", "_right"):
            if isinstance(factor := getattr(self, name), dict):  # as `__reduce__` gives it
                object.__setattr__(self, name, RoundedVectors(**factor))

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle rounded factors as dicts of arrays, so that no private class is named."""
        factors = [
            asdict(factor) if isinstance(factor, RoundedVectors) else factor
            for factor in (self._left, self._right)
        ]
        return ProductFactors, (self.rows, self.cols, self.error, *factors)

    def toarray(self) -> Array:
        """The whole estimate as a dense array."""
        return self._block(np.arange(len(self.rows)), np.arange(len(self.cols)))

    def top(self, k: int = 10) -> Ranking:
        """The largest entries. No entry errs by more than `error`."""
        at_least(1, k=k)
        lengths = [_lengths(self._left), _lengths(self._right)]
        down, across = (np.argsort(-side, kind="stable")[: _SEARCHED + 1] for side in lengths)
        block = self._block(down[:_SEARCHED], across[:_SEARCHED])
        sizes = np.abs(block).ravel()
        if not sizes.any():
            return Ranking([], self.error)
        cut = np.partition(sizes, -min(k + 1, len(sizes)))[-min(k + 1, len(sizes))]
        order = np.flatnonzero((sizes >= cut) & (sizes > 0))
        order = order[np.argsort(-sizes[order], kind="stable")]
        floors = sizes[order[k : k + 1]].tolist()
        floors += (lengths[0][down[_SEARCHED:]] * lengths[1].max()).tolist()
        floors += (lengths[1][across[_SEARCHED:]] * lengths[0].max()).tolist()
        i, j = np.unravel_index(order[:k], block.shape)
        keys = Keys.pairs(self.rows.take(down[i]), self.cols.take(across[j])).tolist()
        pairs = zip(keys, block[i, j].tolist(), strict=True)
        items = [Item(key, value, value - self.error, value + self.error) for key, value in pairs]
        return Ranking(items, max(floors, default=0.0) + self.error)

    def _block(self, down: Array, across: Array) -> Array:
        block = self._left[down] @ self._right[across].T
        return np.asarray(block.toarray() if hasattr(block, "toarray") else block)


def sampled_product(
    a: Source | PairSource,
    b: Source | None = None,
    *,
    samples: int = 1000,
    delta: float = 0.05,
    seed: int = 1,
    max_bytes: int = MAX_BYTES,
) -> ProductFactors:
    """Estimate AᵀB in two passes, from rows sampled by their length in A times that in B.

    The expected squared Frobenius error is at most ‖A‖² ‖B‖² / samples. A small factor comes on
    top, because the lengths are estimated.

    Parameters:
        a, b: The sources of A and B. Without `b`, `a` may yield pairs of batches, one of each
            matrix. If it does not, the result is AᵀA.
        samples: How many rows to sample.
        delta: The probability that the reported bounds are wrong.
        seed: Chooses the random numbers.
        max_bytes: MemoryError is raised if a table would need more than this.

    Example:
        >>> from sketches import Updates
        >>> sampled_product([Updates([0, 1], ["x", "x"], [3, 4])]).toarray().tolist()
        [[25.0]]

    Source: Drineas and Kannan, "Pass efficient algorithms for approximating large matrices", 2003,
    lemma 3.1.
    """
    check_accuracy(0.5, delta)
    at_least(1, samples=samples)
    stream = Passes(a, seed, b)
    rows, deviation = _draw_rows(stream, samples, seed, max_bytes)
    sides = [Slices("rows", rows.keys, seed, max_bytes) for _ in range(1 + stream.paired)]
    for side, updates in stream.both():
        sides[side].update(updates)
    found = [side.matrix() for side in sides]
    a_cols, left = found[0]
    b_cols, right = found[-1]
    left = csr_array(left.multiply(1 / rows.chances))
    # Markov's bound always holds. But the error is a sum of independent terms, each about as large
    # as the threshold at most, so its tail is near a normal one.
    deviations = normal_quantile(delta)
    # If the threshold is too low by chance, the estimate and its deviation are both too low. So
    # widen the deviation.
    deviation *= 1 + deviations / (2 * math.sqrt(samples))
    error = min(deviation / math.sqrt(delta), deviations * deviation + rows.threshold)
    return ProductFactors(a_cols, b_cols, error, left, right)


def rounded_product(
    a: Source | PairSource,
    b: Source | None = None,
    *,
    epsilon: float = 0.1,
    delta: float = 0.05,
    seed: int = 1,
    max_bytes: int = MAX_BYTES,
) -> ProductFactors:
    """Estimate AᵀB in one pass, if each column arrives in one piece.

    The sketch of a finished column is rounded to powers of 1 + epsilon. Each number then takes one
    or two bytes instead of eight.

    Parameters:
        a, b: As for `sampled_product`.
        epsilon: The error in Frobenius norm, as a share of ‖A‖ ‖B‖.
        delta: The probability that the error is larger than that.
        seed: Chooses the random numbers.
        max_bytes: MemoryError is raised if a table would need more than this.

    Example:
        >>> from sketches import Updates
        >>> round(rounded_product([Updates([0], ["x"], [3])]).top(1).items[0].value, 6)
        9.0

    Source: Clarkson and Woodruff, "Numerical linear algebra in the streaming model", 2009, theorem
    2.4.
    """
    check_accuracy(epsilon, delta)
    stream = Passes(a, seed, b)
    sides = [RoundedColumns(epsilon, delta, seed, max_bytes) for _ in range(2)]
    for side, updates in stream.both():
        sides[side].update(updates)
    found = [side.finish() for side in sides[: 1 + stream.paired]]
    a_cols, left = found[0]
    b_cols, right = found[-1]
    norms = float(np.linalg.norm(left.lengths)) * float(np.linalg.norm(right.lengths))
    return ProductFactors(a_cols, b_cols, epsilon * norms, left, right)


def _draw_rows(stream: Passes, samples: int, seed: int, max_bytes: int) -> tuple[KeySample, float]:
    """The rows, and the root of the expected squared error that they give."""
    first, second = sides = [Lengths("rows", seed, max_bytes) for _ in range(2)]
    for side, updates in stream.both():
        sides[side].update(updates)
    second = second if stream.paired else first
    weights = first.lengths() * np.append(second.lengths(), 0)[second.axis.find(first.axis.ids)]
    rows = draw(first.axis, weights, samples, seed, "product")
    shares = weights[weights < rows.threshold] / (rows.threshold or 1)
    return rows, rows.threshold * math.sqrt(math.fsum(shares * (1 - shares)))


def _lengths(factor: Any) -> Array:
    if isinstance(factor, RoundedVectors):
        return factor.lengths
    return np.asarray(np.sqrt(factor.power(2).sum(axis=1)))
