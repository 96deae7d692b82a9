"""How a window changes a baseline, and how an anomaly is kept from doing so."""

from dataclasses import dataclass

import numpy as np

from sketches.anomaly._baseline import HABIT, Baseline, Comparison
from sketches.anomaly._factors import updated_factors
from sketches.anomaly._features import KEYS
from sketches.core._kernels import Array

# A surprise that stays under the threshold teaches as if it were no more than this many spreads.
_CLIP = 4.0
# Spreads mean little until this many windows are learnt.
_ROUGH_WINDOWS = 3
# What is left of the doubt about a new level after each window.
_FADE = 0.6
# Traffic wanders. A key's drift takes this share of each surprise, and keeps this much of itself.
_DRIFT_GAIN, _DRIFT_KEPT = 0.2, 0.9
# One alarm, however long, gives too few strikes for a habit. They fade at this many per history.
_STRIKES_PER_ALARM, _STRIKES_FORGIVEN = 3, 2
# A tail cannot be judged from fewer, however short the history.
_FEWEST_SCORES = 100
_MOST_SUSPECTS = KEYS // 4


@dataclass(frozen=True, slots=True)
class Lesson:
    """One window's effect on one baseline. It changes the comparison's copy of the habits."""

    baseline: Baseline
    seen: Comparison
    #: The keys in alarm. What they did is not learnt.
    held: Array
    history: int

    def note_top_scores(self) -> None:
        """An alarm counts as one high score, so only frequent alarms raise the threshold."""
        baseline, seen = self.baseline, self.seen
        if baseline.windows < _ROUGH_WINDOWS:
            return
        scores = np.where(self.held, np.minimum(seen.scores, 2 * seen.thresholds), seen.scores)
        scores[self.held & (seen.habits.run > 0)] = 0
        tops = [scores[side].max(initial=0) for side in (~seen.rising, seen.rising)]
        kept = max(self.history, _FEWEST_SCORES)
        baseline.top_scores = np.vstack([baseline.top_scores, tops])[-kept:]

    def learn_from_the_rest(self) -> None:
        baseline, seen, habits = self.baseline, self.seen, self.seen.habits
        rate = 1 / min(baseline.windows + 1, self.history)
        surprises = np.where(self.held, 0, seen.residuals)
        if baseline.windows >= _ROUGH_WINDOWS:
            surprises = surprises.clip(-_CLIP * seen.spreads, _CLIP * seen.spreads)
        if baseline.windows:
            largest = float(np.abs(surprises[seen.known :]).max(initial=0))
            baseline.stranger += (largest**2 - baseline.stranger) / min(
                baseline.windows, self.history
            )

        new, old = (habits.age == 0) & ~self.held, (habits.age > 0) & ~self.held
        departures = (habits.age > 0) * (seen.expected + surprises - habits.mean)
        habits.factors[:] = updated_factors(habits.factors, departures, seen.own_spreads, rate)
        habits.mean += departures / np.minimum(habits.age + 1, self.history)
        # The first surprises come from a model that knew little, so they fade at twice the pace.
        steps = old / ((habits.age + 1) / 2).clip(1, self.history)
        habits.variance += steps * (surprises**2 - habits.variance)
        habits.error += steps * (seen.errors - habits.error)
        habits.weight += rate * (np.abs(seen.observed) - habits.weight)
        habits.doubt *= _FADE
        habits.drift[:] = _DRIFT_KEPT * habits.drift + _DRIFT_GAIN * old * surprises
        habits.last[:] = seen.expected
        habits.age += old
        self._take_as_normal(new)
        baseline.windows += 1

    def note_alarms(self, accept_after: int) -> bool:
        """Accept what has lasted, and count what returns. Says whether any alarm still stands."""
        seen, habits = self.seen, self.seen.habits
        habits.run[:] = self.held * (habits.run + 1)
        tolerated = seen.unusual & (habits.strikes >= HABIT)
        struck = tolerated | (self.held & (habits.run <= _STRIKES_PER_ALARM))
        forgiven = ~(self.held | tolerated) * _STRIKES_FORGIVEN / self.history
        habits.strikes[:] = (habits.strikes + struck - forgiven).clip(0, HABIT + _STRIKES_PER_ALARM)
        habits.peak[:] = np.maximum(habits.peak, self.held * np.abs(seen.residuals))
        habits.peak[habits.strikes == 0] = 0

        lasting = habits.run >= accept_after
        self._take_as_normal(lasting)
        habits.run[lasting] = habits.strikes[lasting] = 0
        habits.weight[lasting] = np.maximum(habits.weight, np.abs(seen.observed))[lasting]
        return bool(habits.run.any())

    def remember(self) -> None:
        """Keep the keys that were in alarm lately, then the heaviest."""
        habits = self.seen.habits
        priority = np.where(habits.age > 0, habits.weight, 0)
        suspects = np.lexsort((-habits.peak, -habits.run))[:_MOST_SUSPECTS]
        priority[suspects[habits.strikes[suspects] > 0]] = np.inf
        kept = np.argsort(-priority, kind="stable")[: min(KEYS, np.count_nonzero(priority))]
        self.baseline.names = self.seen.names.take(kept).packed()
        self.baseline.habits = habits.take(kept)

    def _take_as_normal(self, keys: Array) -> None:
        """Start these keys afresh, at the level they have in this window."""
        seen, habits = self.seen, self.seen.habits
        habits.mean[keys] = habits.last[keys] = seen.observed[keys]
        habits.doubt[keys] = np.abs(seen.residuals[keys])
        habits.error[keys] = seen.errors[keys]
        habits.age[keys], habits.factors[keys], habits.drift[keys] = 1, 0, 0
