"""Updates a baseline with one window, and keeps anomalies from being learnt as normal."""

from dataclasses import dataclass

import numpy as np

from sketches.anomaly._baseline import BURSTY_STRIKES, Baseline, Comparison
from sketches.anomaly._factors import updated_factors
from sketches.anomaly._features import KEYS
from sketches.core._kernels import Array

# A prediction error, called a surprise here, is clipped to this many spreads before it is learnt.
_CLIP = 4.0
# Spreads mean little until this many windows are learnt.
_ROUGH_WINDOWS = 3
# What is left of the doubt about a new level after each window.
_FADE = 0.6
# Traffic changes slowly. A key's drift adds this share of each surprise, and keeps this share of
# its former value.
_DRIFT_GAIN = 0.2
_DRIFT_KEPT = 0.9
# A key gets a strike for each of the first few windows of an alarm. So one alarm, however long,
# does not mark it as bursty. This many strikes are forgiven in each `history`.
_STRIKES_PER_ALARM = 3
_STRIKES_FORGIVEN = 2
# At least this many top scores are kept, however short the history. Fewer say too little about the
# tail.
_FEWEST_SCORES = 100
_MOST_SUSPECTS = KEYS // 4


@dataclass(frozen=True, slots=True)
class BaselineUpdate:
    """The steps by which one window updates one baseline.

    They change the copy of the key statistics in `seen`. The last step, `remember`, stores that
    copy in the baseline.
    """

    baseline: Baseline
    seen: Comparison
    #: The keys in alarm. What they did is not learnt.
    in_alarm: Array
    history: int

    def note_top_scores(self) -> None:
        """Record the window's highest scores, from which the thresholds are set.

        An alarm is recorded once, with a capped score. So only frequent alarms raise a threshold.
        """
        baseline = self.baseline
        seen = self.seen
        if baseline.windows < _ROUGH_WINDOWS:
            return
        scores = np.where(self.in_alarm, np.minimum(seen.scores, 2 * seen.thresholds), seen.scores)
        scores[self.in_alarm & (seen.stats.run > 0)] = 0
        tops = [scores[side].max(initial=0) for side in (~seen.rising, seen.rising)]
        kept = max(self.history, _FEWEST_SCORES)
        baseline.top_scores = np.vstack([baseline.top_scores, tops])[-kept:]

    def learn_normal_keys(self) -> None:
        """Update the statistics and the patterns from the keys that are not in alarm."""
        baseline = self.baseline
        seen = self.seen
        stats = self.seen.stats
        rate = 1 / min(baseline.windows + 1, self.history)
        surprises = np.where(self.in_alarm, 0, seen.residuals)
        if baseline.windows >= _ROUGH_WINDOWS:
            surprises = surprises.clip(-_CLIP * seen.spreads, _CLIP * seen.spreads)
        if baseline.windows:
            largest = float(np.abs(surprises[seen.known :]).max(initial=0))
            baseline.new_key_square += (largest**2 - baseline.new_key_square) / min(
                baseline.windows, self.history
            )

        new = (stats.age == 0) & ~self.in_alarm
        old = (stats.age > 0) & ~self.in_alarm
        departures = (stats.age > 0) * (seen.expected + surprises - stats.mean)
        stats.factors[:] = updated_factors(stats.factors, departures, seen.own_spreads, rate)
        stats.mean += departures / np.minimum(stats.age + 1, self.history)
        # The first surprises come from a model that knew little, so they fade at twice the pace.
        steps = old / ((stats.age + 1) / 2).clip(1, self.history)
        stats.variance += steps * (surprises**2 - stats.variance)
        stats.error += steps * (seen.errors - stats.error)
        stats.weight += rate * (np.abs(seen.observed) - stats.weight)
        stats.doubt *= _FADE
        stats.drift[:] = _DRIFT_KEPT * stats.drift + _DRIFT_GAIN * old * surprises
        stats.last[:] = seen.expected
        stats.age += old
        self._take_as_normal(new)
        baseline.windows += 1

    def note_alarms(self, accept_after: int) -> bool:
        """Count each key's alarms, and accept a level that has lasted `accept_after` windows.

        Returns whether any key is still in alarm.
        """
        seen = self.seen
        stats = self.seen.stats
        stats.run[:] = self.in_alarm * (stats.run + 1)
        tolerated = seen.unusual & (stats.strikes >= BURSTY_STRIKES)
        struck = tolerated | (self.in_alarm & (stats.run <= _STRIKES_PER_ALARM))
        forgiven = ~(self.in_alarm | tolerated) * _STRIKES_FORGIVEN / self.history
        stats.strikes[:] = (stats.strikes + struck - forgiven).clip(
            0, BURSTY_STRIKES + _STRIKES_PER_ALARM
        )
        stats.peak[:] = np.maximum(stats.peak, self.in_alarm * np.abs(seen.residuals))
        stats.peak[stats.strikes == 0] = 0

        lasting = stats.run >= accept_after
        self._take_as_normal(lasting)
        stats.run[lasting] = stats.strikes[lasting] = 0
        stats.weight[lasting] = np.maximum(stats.weight, np.abs(seen.observed))[lasting]
        return bool(stats.run.any())

    def remember(self) -> None:
        """Choose the keys to remember: first those with recent alarms, then the heaviest."""
        stats = self.seen.stats
        priority = np.where(stats.age > 0, stats.weight, 0)
        suspects = np.lexsort((-stats.peak, -stats.run))[:_MOST_SUSPECTS]
        priority[suspects[stats.strikes[suspects] > 0]] = np.inf
        kept = np.argsort(-priority, kind="stable")[: min(KEYS, np.count_nonzero(priority))]
        self.baseline.names = self.seen.names.take(kept).packed()
        self.baseline.stats = stats.take(kept)

    def _take_as_normal(self, keys: Array) -> None:
        """Start these keys afresh, at the level they have in this window."""
        seen = self.seen
        stats = self.seen.stats
        stats.mean[keys] = stats.last[keys] = seen.observed[keys]
        stats.doubt[keys] = np.abs(seen.residuals[keys])
        stats.error[keys] = seen.errors[keys]
        stats.age[keys] = 1
        stats.factors[keys] = 0
        stats.drift[keys] = 0
