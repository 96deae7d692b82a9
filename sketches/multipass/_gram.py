"""Schatten norms in one pass over whole rows, through AᵀA."""

import math
from collections.abc import Iterable

import numpy as np

from sketches.core._results import Interval
from sketches.core._updates import Updates
from sketches.linalg._cycle import Cycle
from sketches.linalg._replicates import exactly
from sketches.linalg._schatten import SchattenNorm
from sketches.multipass._order import row_numbers

_NUMBERS_AT_ONCE = 1 << 17
# Sized for this many equal singular values. More only widen the interval, and only for p > 4.
_EFFECTIVE_RANK = 1024


class _GramCycle(Cycle):
    """The cycle of AᵀA. A row a adds aᵀa, whose sketch is an outer product of two sketches of a."""

    def _update(self, updates: Updates) -> None:
        links = self._arrays["links"]
        seed = self._shape["seed"]
        count, copies, size, _ = links.shape
        rows = row_numbers(updates, seed)
        cols = updates.ids("cols", seed)
        step = max(1, _NUMBERS_AT_ONCE // (copies * size))
        for first in range(0, rows[-1] + 1, step):
            part = slice(*np.searchsorted(rows, [first, first + step]))
            lines = rows[part] - first
            hashed = np.zeros((count, lines[-1] + 1, copies * size))
            for number, table in enumerate(hashed):
                self._operator(number).add(table, lines, cols[part], updates.values[part])
            by_copy = hashed.reshape(count, -1, copies, size).transpose(0, 2, 1, 3)
            for number, link in enumerate(links):
                left = by_copy[number]
                right = by_copy[(number + 1) % count]
                if self._is_transposed(number):
                    left, right = right, left
                link += left.transpose(0, 2, 1) @ right


def schatten_of_rows(
    rows: Iterable[Updates], p: int, epsilon: float, delta: float, seed: int
) -> Interval:
    """The Schatten p-norm for even p: the square root of the (p / 2)-norm of AᵀA.

    Each batch must hold only whole rows.
    """
    if p == 2:
        squares = 0.0
        for updates in rows:
            entries = np.unique(updates.ids("entries", seed), return_inverse=True)[1]
            squares += float(np.sum(np.bincount(entries, updates.values) ** 2))
        return exactly(math.sqrt(squares))
    looser = 1 - (1 - epsilon) ** 2
    gram = SchattenNorm(
        p // 2, psd=True, effective_rank=_EFFECTIVE_RANK, epsilon=looser, delta=delta, seed=seed
    )
    gram._parts = {"cycle": _GramCycle(**gram._parts["cycle"]._shape)}
    for updates in rows:
        gram.update(updates)
    norm = gram.norm(delta=delta)
    return Interval(math.sqrt(norm.value), math.sqrt(norm.low), math.sqrt(norm.high))
