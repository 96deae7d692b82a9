"""What is normal for one measure, such as the sums of rows, and how a window compares with it."""

from dataclasses import dataclass, replace
from typing import Self, TypeAlias

import numpy as np

from sketches.anomaly._factors import shared_movement
from sketches.anomaly._features import Measure, Reading
from sketches.anomaly._key_statistics import Habits
from sketches.anomaly._threshold import threshold_for
from sketches.core._errors import CorruptSketchError
from sketches.core._kernels import Array
from sketches.core._keys import Keys

# However steady a key has been, it may stray by this share of its level.
_STEADIEST = 0.02
# A quiet key bursts far beyond its own record, and a noisy one does not. So a key's spread is made
# of this much of its own variance and all of the average key's, with the wildest keys capped.
_OWN, _WILDEST = 0.5, 0.02
# A key with this many strikes is bursty by habit, and may go to this multiple of its peak.
HABIT, _LEEWAY = 7, 2.0
#: For matching names with each other.
ANY_SEED = 1
_KEYS_PER_FACTOR = 4
_HIGHEST_SCORE = 1e9


@dataclass(frozen=True, slots=True)
class Comparison:
    """One window against normal, for the remembered keys and then the window's other heavy ones."""

    names: Keys
    habits: Habits
    #: How many of the keys are remembered ones.
    known: int
    observed: Array
    #: Bounds the sketch's error in `observed`.
    errors: Array
    expected: Array
    #: Each key's normal distance from what is expected, and the same in the direction it went.
    own_spreads: Array
    spreads: Array
    rising: Array
    #: The keys in alarm, and those that would be if bursts were not their habit.
    unusual: Array
    scores: Array
    thresholds: Array

    @property
    def residuals(self) -> Array:
        residuals: Array = self.observed - self.expected
        return residuals

    @property
    def deviations(self) -> Array:
        """The spreads with each key's own variance in full, as an interval needs."""
        deviations: Array = np.sqrt(self.own_spreads**2 + (1 - _OWN) * self.habits.variance)
        return deviations

    @property
    def excess(self) -> Array:
        """Each key's score, as a multiple of its threshold."""
        excess: Array = self.scores / self.thresholds
        return excess

    @property
    def flagged(self) -> Array:
        return self.excess > 1


Comparisons: TypeAlias = dict[Measure, Comparison]


def without_habitual_bursts(lines: Reading, of: str, entries: Comparison) -> Reading:
    """So that a burst that is normal for an entry raises no alarm through its row or column."""
    bursts = np.flatnonzero(entries.unusual & ~entries.flagged)
    if not len(bursts):
        return lines
    owners = entries.names.take(bursts).halves()[of == "cols"]
    inside = lines.names.ids(ANY_SEED)[:, None] == owners.ids(ANY_SEED)
    return replace(lines, values=lines.values - inside @ entries.residuals[bursts])


@dataclass(slots=True)
class Baseline:
    names: Keys
    habits: Habits
    #: The windows learnt.
    windows: int
    #: The mean square of the largest key that a window has and the model does not.
    stranger: float
    #: Each recent window's top score among falling keys, and among rising ones.
    top_scores: Array

    @classmethod
    def blank(cls, factors: int) -> Self:
        return cls(Keys.of([]), Habits.blank(0, factors), 0, 0.0, np.zeros((0, 2)))

    @property
    def thresholds(self) -> tuple[float, float]:
        """For falling keys and for rising ones, whose tail is far longer."""
        return threshold_for(self.top_scores[:, 0]), threshold_for(self.top_scores[:, 1])

    def compare(self, reading: Reading, rank: int, partial: bool) -> Comparison:
        """If the window is `partial`, falling short of normal is no surprise."""
        known, observed = len(self.names), reading.values
        habits = self.habits.resized(len(observed))
        slack = np.maximum(reading.errors, habits.error)
        own = self._own_spreads(habits, observed, reading.by == "fan")

        factors = self.habits.factors[:, : min(rank, known // _KEYS_PER_FACTOR)]
        expected = habits.mean + habits.drift
        departures, noise = observed - expected, np.hypot(own, slack)
        expected[:known] += shared_movement(factors, departures[:known], noise[:known])
        if partial:
            # Missing input drags the fit down, which would make the keys that did arrive stand out.
            expected = np.where(np.abs(habits.last) > np.abs(expected), habits.last, expected)
            expected = observed.clip(np.minimum(expected, 0), np.maximum(expected, 0))

        # Whatever an unknown key does in a normal window, a known one may do as well.
        rising = (np.abs(observed) > np.abs(expected)) | (observed * expected < 0)
        spreads = np.hypot(own, rising * self.stranger**0.5)
        sizes = np.maximum(np.abs(observed - expected) - slack, 0)
        falls, rises = self.thresholds
        thresholds = np.where(rising, rises, falls)
        leeway = (habits.strikes >= HABIT) * _LEEWAY * habits.peak / thresholds
        return Comparison(
            names=reading.names,
            habits=habits,
            known=known,
            observed=observed,
            errors=reading.errors,
            expected=expected,
            own_spreads=own,
            spreads=spreads,
            rising=rising,
            unusual=sizes > thresholds * spreads,
            scores=sizes / np.maximum(spreads, leeway),
            thresholds=thresholds,
        )

    @staticmethod
    def _own_spreads(habits: Habits, observed: Array, counts: bool) -> Array:
        variances = habits.variance + (_STEADIEST * habits.mean) ** 2
        settled = np.sort(variances[habits.age > 1])
        if len(settled):
            cap = settled[int((1 - _WILDEST) * (len(settled) - 1))]
            variances = _OWN * variances + np.minimum(settled, cap).mean()
        if counts:
            variances += 1 + np.abs(habits.mean)  # at least Poisson
        least = np.abs(observed).max(initial=0) / _HIGHEST_SCORE or np.finfo(float).tiny
        spreads: Array = np.maximum(np.sqrt(variances + habits.doubt**2), least)
        return spreads

    def dump(self) -> dict[str, Array]:
        return {
            **self.names.to_arrays("keys"),
            "habits": self.habits.table,
            "windows": np.array([self.windows], np.int64),
            "stranger": np.array([self.stranger]),
            "top_scores": self.top_scores,
        }

    @classmethod
    def load(cls, arrays: dict[str, Array], factors: int) -> Self:
        names = Keys.from_arrays(arrays, "keys")
        shapes = {
            "habits": Habits.blank(len(names), factors).table.shape,
            "stranger": (1,),
            "top_scores": (len(arrays["top_scores"]), 2),
        }
        for name, shape in shapes.items():
            stored = arrays[name]
            if stored.shape != shape or stored.dtype != float or not np.isfinite(stored).all():
                raise CorruptSketchError(f"the stored array {name!r} does not fit its model")
        habits = Habits(arrays["habits"])
        windows, stranger = int(arrays["windows"].item()), arrays["stranger"].item()
        return cls(names, habits, windows, stranger, arrays["top_scores"])
