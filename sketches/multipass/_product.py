"""AᵀB from sampled rows, or from rounded sketches of columns that arrive whole."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from sketches.core._base import check_accuracy
from sketches.core._kernels import Array
from sketches.core._keys import Keys
from sketches.core._results import Item, Ranking
from sketches.linalg._replicates import normal_quantile
from sketches.multipass._lengths import Draw, Lengths, Slices, draw
from sketches.multipass._memory import MAX_BYTES
from sketches.multipass._passes import PairSource, Passes, Source, at_least
from sketches.multipass._rounded import RoundedColumns, RoundedVectors

# The largest entries are looked for among this many of each factor's longest vectors.
_SEARCHED = 2048


@dataclass(frozen=True, slots=True)
class ProductFactors:
    """An estimate of AᵀB, kept as two thin factors. `rows` are A's columns, and `cols` are B's."""

    rows: Keys
    cols: Keys
    #: A bound on the Frobenius norm of the estimate's error.
    error: float
    _left: Any = field(repr=False)
    _right: Any = field(repr=False)

    def toarray(self) -> Array:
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
    """AᵀB in two passes, from rows drawn by the product of their lengths in A and in B.

    The expected squared Frobenius error is at most ‖A‖² ‖B‖² / samples, times a small factor for
    lengths being estimated. (Drineas and Kannan 2003, lemma 3.1.) Without `b`, and unless `a`
    yields pairs of batches, this is AᵀA.

    >>> from sketches import Updates
    >>> sampled_product([Updates([0, 1], ["x", "x"], [3, 4])]).toarray().tolist()
    [[25.0]]
    """
    check_accuracy(0.5, delta)
    at_least(1, samples=samples)
    stream = Passes(a, seed, b)
    rows, deviation = _draw_rows(stream, samples, seed, max_bytes)
    sides = [Slices("rows", rows.keys, seed, max_bytes) for _ in range(1 + stream.paired)]
    for side, updates in stream.both():
        sides[side].update(updates)
    found = [side.matrix() for side in sides]
    (a_cols, left), (b_cols, right) = found[0], found[-1]
    left = csr_array(left.multiply(1 / rows.chances))
    # Markov's bound always holds. But the error is a sum of independent terms, each about as large
    # as the threshold at most, so its tail is near a normal one.
    deviations = normal_quantile(delta)
    # A threshold that came out low lowers the estimate and its apparent deviation together.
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
    """AᵀB to within epsilon ‖A‖ ‖B‖ in one pass, if each column arrives in one piece.

    A finished column's sign sketch is rounded to powers of 1 + epsilon, which takes one or two
    bytes a number in place of eight. (Clarkson and Woodruff 2009, theorem 2.4.)

    >>> from sketches import Updates
    >>> round(rounded_product([Updates([0], ["x"], [3])]).top(1).items[0].value, 6)
    9.0
    """
    check_accuracy(epsilon, delta)
    stream = Passes(a, seed, b)
    sides = [RoundedColumns(epsilon, delta, seed, max_bytes) for _ in range(2)]
    for side, updates in stream.both():
        sides[side].update(updates)
    found = [side.finish() for side in sides[: 1 + stream.paired]]
    (a_cols, left), (b_cols, right) = found[0], found[-1]
    norms = float(np.linalg.norm(left.lengths)) * float(np.linalg.norm(right.lengths))
    return ProductFactors(a_cols, b_cols, epsilon * norms, left, right)


def _draw_rows(stream: Passes, samples: int, seed: int, max_bytes: int) -> tuple[Draw, float]:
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
