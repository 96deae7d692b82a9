"""The model of normal behaviour for one measure, such as row sums, and comparison with it.

A key's *spread* is its usual distance from its expected value, like a standard deviation. Its
*score* is its distance in this window, counted in spreads.
"""

from dataclasses import dataclass, replace
from typing import Self, TypeAlias

import numpy as np

from sketches.anomaly._factors import shared_movement
from sketches.anomaly._features import Features, Measure
from sketches.anomaly._key_statistics import KeyStatistics
from sketches.anomaly._threshold import threshold_for
from sketches.core._errors import CorruptSketchError
from sketches.core._kernels import Array
from sketches.core._keys import Keys

# A key's spread is at least this share of its mean, however steady the key has been.
_MIN_RELATIVE_SPREAD = 0.02
# A quiet key can burst far beyond its own past variance. So a key's spread combines this share of
# its own variance with the average variance of all keys.
_OWN_SHARE = 0.5
# In that average, this share of the keys, those with the largest variances, are capped.
_CAPPED_SHARE = 0.02
#: A key with this many strikes (recent alarms) is known to be bursty.
BURSTY_STRIKES = 7
# A bursty key may reach this multiple of its largest burst without an alarm.
_LEEWAY = 2.0
#: The seed for ids that are only used to match keys with each other. Any value would do.
ANY_SEED = 1
_KEYS_PER_FACTOR = 4
_HIGHEST_SCORE = 1e9


@dataclass(frozen=True, slots=True)
class Comparison:
    """One window compared with a baseline.

    Each array has an element per key: first the remembered keys, then the window's other heavy
    keys.
    """

    names: Keys
    stats: KeyStatistics
    #: How many of the keys are remembered ones.
    known: int
    observed: Array
    #: Bounds the sketch's error in `observed`.
    errors: Array
    expected: Array
    #: `own_spreads` is each key's spread. `spreads` is larger for keys that rose: it also allows
    #: for the size of a typical new key.
    own_spreads: Array
    spreads: Array
    rising: Array
    #: The keys that are beyond their threshold, before frequent bursts are excused.
    unusual: Array
    scores: Array
    thresholds: Array

    @property
    def residuals(self) -> Array:
        residuals: Array = self.observed - self.expected
        return residuals

    @property
    def deviations(self) -> Array:
        """Standard deviations for intervals. Unlike spreads, they use a key's whole variance."""
        deviations: Array = np.sqrt(self.own_spreads**2 + (1 - _OWN_SHARE) * self.stats.variance)
        return deviations

    @property
    def excess(self) -> Array:
        """Each key's score, as a multiple of its threshold."""
        excess: Array = self.scores / self.thresholds
        return excess

    @property
    def flagged(self) -> Array:
        return self.excess > 1


#: What `AnomalyDetector.compare` returns. Its contents are private.
Comparisons: TypeAlias = dict[Measure, Comparison]


def without_excused_bursts(lines: Features, of: str, entries: Comparison) -> Features:
    """Subtract excused bursts of entries from their rows or columns.

    Otherwise a burst that is normal for an entry would still raise an alarm through its row or
    column.
    """
    bursts = np.flatnonzero(entries.unusual & ~entries.flagged)
    if not len(bursts):
        return lines
    owners = entries.names.take(bursts).halves()[of == "cols"]
    inside = lines.names.ids(ANY_SEED)[:, None] == owners.ids(ANY_SEED)
    return replace(lines, values=lines.values - inside @ entries.residuals[bursts])


@dataclass(slots=True)
class Baseline:
    """What has been learnt about one measure."""

    names: Keys
    stats: KeyStatistics
    #: The number of windows learnt.
    windows: int
    #: The mean square, over windows, of the largest key that was not a remembered one.
    new_key_square: float
    #: Each recent window's top score among falling keys, and among rising ones.
    top_scores: Array

    @classmethod
    def blank(cls, factors: int) -> Self:
        return cls(Keys.of([]), KeyStatistics.blank(0, factors), 0, 0.0, np.zeros((0, 2)))

    @property
    def thresholds(self) -> tuple[float, float]:
        """The alarm thresholds for falling keys and for rising keys, whose tail is far longer."""
        return threshold_for(self.top_scores[:, 0]), threshold_for(self.top_scores[:, 1])

    def compare(self, features: Features, rank: int, partial: bool) -> Comparison:
        """Score each key. In a `partial` window, a value below the expected one is not unusual."""
        known = len(self.names)
        observed = features.values
        stats = self.stats.resized(len(observed))
        slack = np.maximum(features.errors, stats.error)
        own = self._own_spreads(stats, observed, features.by == "fan")

        factors = self.stats.factors[:, : min(rank, known // _KEYS_PER_FACTOR)]
        expected = stats.mean + stats.drift
        departures = observed - expected
        noise = np.hypot(own, slack)
        expected[:known] += shared_movement(factors, departures[:known], noise[:known])
        if partial:
            # Missing input lowers the fitted values, so keys that did arrive would look too large.
            # Expect at least what was expected in the last window.
            expected = np.where(np.abs(stats.last) > np.abs(expected), stats.last, expected)
            expected = observed.clip(np.minimum(expected, 0), np.maximum(expected, 0))

        # New keys of a certain size appear in normal windows. So a remembered key may rise by that
        # much too.
        rising = (np.abs(observed) > np.abs(expected)) | (observed * expected < 0)
        spreads = np.hypot(own, rising * self.new_key_square**0.5)
        sizes = np.maximum(np.abs(observed - expected) - slack, 0)
        falls, rises = self.thresholds
        thresholds = np.where(rising, rises, falls)
        leeway = (stats.strikes >= BURSTY_STRIKES) * _LEEWAY * stats.peak / thresholds
        return Comparison(
            names=features.names,
            stats=stats,
            known=known,
            observed=observed,
            errors=features.errors,
            expected=expected,
            own_spreads=own,
            spreads=spreads,
            rising=rising,
            unusual=sizes > thresholds * spreads,
            scores=sizes / np.maximum(spreads, leeway),
            thresholds=thresholds,
        )

    @staticmethod
    def _own_spreads(stats: KeyStatistics, observed: Array, counts: bool) -> Array:
        variances = stats.variance + (_MIN_RELATIVE_SPREAD * stats.mean) ** 2
        settled = np.sort(variances[stats.age > 1])
        if len(settled):
            cap = settled[int((1 - _CAPPED_SHARE) * (len(settled) - 1))]
            variances = _OWN_SHARE * variances + np.minimum(settled, cap).mean()
        if counts:
            # A count varies at least as much as a Poisson variable.
            variances += 1 + np.abs(stats.mean)
        least = np.abs(observed).max(initial=0) / _HIGHEST_SCORE or np.finfo(float).tiny
        spreads: Array = np.maximum(np.sqrt(variances + stats.doubt**2), least)
        return spreads

    def dump(self) -> dict[str, Array]:
        return {
            **self.names.to_arrays("keys"),
            "habits": self.stats.table,
            "windows": np.array([self.windows], np.int64),
            "stranger": np.array([self.new_key_square]),
            "top_scores": self.top_scores,
        }

    @classmethod
    def load(cls, arrays: dict[str, Array], factors: int) -> Self:
        names = Keys.from_arrays(arrays, "keys")
        shapes = {
            "habits": KeyStatistics.blank(len(names), factors).table.shape,
            "stranger": (1,),
            "top_scores": (len(arrays["top_scores"]), 2),
        }
        for name, shape in shapes.items():
            stored = arrays[name]
            if stored.shape != shape or stored.dtype != float or not np.isfinite(stored).all():
                raise CorruptSketchError(f"the stored array {name!r} does not fit its model")
        stats = KeyStatistics(arrays["habits"])
        windows = int(arrays["windows"].item())
        new_key_square = arrays["stranger"].item()
        return cls(names, stats, windows, new_key_square, arrays["top_scores"])
