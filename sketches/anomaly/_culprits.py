"""From the keys in alarm to the shortest account of them."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from sketches.anomaly._baseline import ANY_SEED, Comparison, Comparisons
from sketches.anomaly._features import ENTRIES, SIDES, By, Measure
from sketches.core._kernels import Array
from sketches.core._keys import Key
from sketches.core._updates import Of

# Entries account for their row or column if they leave no more than a sliver of its change, or a
# minority that is also within its normal noise.
_SLIVER, _MINORITY, _NOISE_SPREADS = 0.15, 0.4, 2.0
_MOST_ENTRIES = 2
_MOST_LINES = 64


@dataclass(frozen=True, slots=True)
class Culprit:
    """A row, column or entry that is far from normal.

    `value` is what it did less what was `expected` of it: in the matrix's unit, or `by` "fan" in
    distinct partners. The bounds allow for the sketch's error and for the key's normal variation.
    """

    key: Key
    of: Of
    by: By
    value: float
    low: float
    high: float
    expected: float
    score: float


def name_culprits(seen: Comparisons, scale: float, k: int, delta: float) -> list[Culprit]:
    """Up to k by value and k by fan, each largest first. The kind that is further out leads."""
    named = {measure: comparison.flagged for measure, comparison in seen.items()}
    if ENTRIES in seen:
        _settle_overlaps(seen, named)
    groups: dict[By, list[Culprit]] = {"value": [], "fan": []}
    excess: dict[By, float] = {"value": 0.0, "fan": 0.0}
    for (of, by), comparison in seen.items():
        groups[by] += _largest(comparison, named[of, by], (of, by), scale, k, delta)
        excess[by] = max(excess[by], comparison.excess.max(initial=0))
    return [
        culprit
        for by in sorted(groups, key=lambda by: -excess[by])
        for culprit in sorted(groups[by], key=lambda culprit: -abs(culprit.value))[:k]
    ]


def _settle_overlaps(seen: Comparisons, named: dict[Measure, Array]) -> None:
    """Name a row or column in place of its entries, unless a few of them account for it."""
    entries = seen[ENTRIES]
    changes, flagged = entries.residuals, entries.flagged
    covered = np.zeros(len(changes), bool)
    for of, halves in zip(SIDES, entries.names.halves(), strict=True):
        lines, line_of_entry = seen[of, "value"], halves.ids(ANY_SEED)
        ids, sizes, chosen = lines.names.ids(ANY_SEED), lines.residuals, named[of, "value"]
        # A line that stays under its own threshold may still be what its entries have in common.
        owners, counts = np.unique(line_of_entry[flagged], return_counts=True)
        chosen |= np.isin(ids, owners[counts > _MOST_ENTRIES])
        for line in _by_size(sizes, chosen)[:_MOST_LINES]:
            inside = (line_of_entry == ids[line]) & (changes * sizes[line] > 0)
            parts = _by_size(changes, inside)[: _MOST_ENTRIES + 1]
            size, noise = abs(sizes[line]), _NOISE_SPREADS * lines.own_spreads[line]
            left = size - np.abs(changes[parts]).sum()
            few = np.count_nonzero(inside & flagged) <= _MOST_ENTRIES
            if few and left <= max(
                _SLIVER * size, min(_MINORITY * size, noise + lines.errors[line])
            ):
                chosen[line] = False
                named[ENTRIES][parts[:1]] |= not flagged[parts].any()
            else:
                covered |= inside
    named[ENTRIES] &= ~covered


def _largest(
    seen: Comparison, which: Array, measure: Measure, scale: float, k: int, delta: float
) -> list[Culprit]:
    top = _by_size(seen.residuals, which)[:k]
    margins = seen.errors[top] + NormalDist().inv_cdf(1 - delta / 2) * seen.deviations[top]
    values = seen.residuals[top]
    figures = np.column_stack(
        [values, values - margins, values + margins, seen.expected[top], scale * seen.excess[top]]
    )
    keys = seen.names.take(top).tolist()
    return [Culprit(key, *measure, *row) for key, row in zip(keys, figures.tolist(), strict=True)]


def _by_size(values: Array, which: Array) -> Array:
    places = np.flatnonzero(which)
    return places[np.argsort(-np.abs(values[places]), kind="stable")]
