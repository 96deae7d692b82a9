"""Chooses the few rows, columns and entries that best explain an alarm."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from sketches.anomaly._baseline import ANY_SEED, Comparison, Comparisons
from sketches.anomaly._features import ENTRIES, SIDES, By, Measure
from sketches.core._kernels import Array
from sketches.core._keys import Key
from sketches.core._updates import Of

# A few entries explain their row or column if they leave at most this share of its change.
_SMALL_REST = 0.15
# They may leave up to this larger share, if that is also within _NOISE_SPREADS spreads.
_NOISY_REST = 0.4
_NOISE_SPREADS = 2.0
_MOST_ENTRIES = 2
_MOST_LINES = 64


@dataclass(frozen=True, slots=True)
class Culprit:
    """A row, column or entry that is far from normal.

    Attributes:
        key: The row, the column, or the (row, col) of the entry.
        of: "rows", "cols" or "entries".
        by: "value" if its sum is unusual, or "fan" if its number of distinct partners is.
        value: What was observed, minus `expected`.
        low, high: Bounds on `value`, for the sketch's error and the key's normal variation.
        expected: The normal sum, or number of partners.
        score: How unusual it is, on the scale of `Verdict.score`.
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
    """Up to k culprits by value and k by fan, each group largest first.

    The group with the highest score comes first.
    """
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
    """Change `named` so that one anomaly is not reported both as a line and as its entries.

    A line is a row or a column. The line is reported, unless a few of its entries explain its
    change.
    """
    entries = seen[ENTRIES]
    changes = entries.residuals
    flagged = entries.flagged
    covered = np.zeros(len(changes), bool)
    for of, halves in zip(SIDES, entries.names.halves(), strict=True):
        lines = seen[of, "value"]
        line_of_entry = halves.ids(ANY_SEED)
        ids = lines.names.ids(ANY_SEED)
        sizes = lines.residuals
        chosen = named[of, "value"]
        # A line with many entries in alarm is reported even if it is below its own threshold.
        owners, counts = np.unique(line_of_entry[flagged], return_counts=True)
        chosen |= np.isin(ids, owners[counts > _MOST_ENTRIES])
        for line in _by_size(sizes, chosen)[:_MOST_LINES]:
            inside = (line_of_entry == ids[line]) & (changes * sizes[line] > 0)
            parts = _by_size(changes, inside)[: _MOST_ENTRIES + 1]
            size = abs(sizes[line])
            noise = _NOISE_SPREADS * lines.own_spreads[line]
            left = size - np.abs(changes[parts]).sum()
            few = np.count_nonzero(inside & flagged) <= _MOST_ENTRIES
            if few and left <= max(
                _SMALL_REST * size, min(_NOISY_REST * size, noise + lines.errors[line])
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
