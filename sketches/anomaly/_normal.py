"""What the incident detector takes to be normal, and the limits that follow from it.

Every key has two upper limits, and the lower of them counts:

- The *burst limit* is a multiple of the most that the key, or a large newcomer, has carried.
- The *steady limit* is a few standard deviations above the key's recent level. It applies only if
  the key, or the whole matrix, is steady.

docs/incidents.md gives the reason for each constant.
"""

from dataclasses import dataclass

import numpy as np

from sketches.anomaly._traffic import FAN, GROUPS, ROWS, TOTAL_ID, UPDATES, VALUE, KeyAmounts
from sketches.core._base import stored_array
from sketches.core._kernels import Array

DAY = 86_400
MAX_KEYS = 4096

_BURST_FACTOR = 3.0
_PEAK_HALF_LIFE = 3 * DAY
_DEVIATIONS = 5.0
#: Traffic is steady if its standard deviation is under this share of its level.
_STEADY = 0.2
#: A rise of steady traffic must be this share of the whole matrix, and a drop twice as much.
_LEAST_SHARE = 0.03
_USUAL_RISE_FACTOR = 1.5
_FLOOR_QUANTILE = 0.9
#: A key is remembered once it has this share of the whole matrix.
_REMEMBERED_SHARE = 0.002
_SAMPLING_DEVIATIONS = 3.0
_PERIODS_KEPT = 144
_SLOTS_IN_DAY = 48
_LEAST_VOTERS = 5
_ALWAYS_KEPT = 64

# What is kept for each key and measure. A peak waits through one whole period before it counts, so
# that the beginning of an attack can still be forgotten, and a ramp cannot lift its own limit.
_LEVEL, _VARIANCE, _MATRIX_LEVEL, _AGE, _PEAK, _WAITING_PEAK, _NEW_PEAK, _STREAK = range(8)
_STATISTICS = 8


@dataclass(slots=True)
class WindowLimits:
    """A window beside what is normal. Arrays have a row for each measure, and a column for each
    key that is remembered or is large in this window."""

    ids: Array
    groups: Array
    statistics: Array
    #: The index of the whole matrix.
    total: int
    #: The keys that are in the window, as indices here and as indices in its `KeyAmounts`.
    present: Array
    sources: Array
    amounts: Array
    #: How far sampling may have moved each amount.
    errors: Array
    expected: Array
    burst_limit: Array
    #: The lower of the burst limit and the steady limit.
    limit: Array
    #: An amount below this is a drop. It is -inf for traffic that is not steady.
    lower_limit: Array

    @property
    def streaks(self) -> Array:
        """For how many windows before this one each amount was too high, or, if negative, low."""
        streaks: Array = self.statistics[_STREAK]
        return streaks

    def index(self, key_id: int) -> int | None:
        at = int(self.ids.searchsorted(key_id))
        return at if at < len(self.ids) and self.ids[at] == key_id else None

    def aligned(self, amounts: Array) -> Array:
        """Amounts for the keys of the window, rearranged for the keys of this comparison."""
        aligned = np.zeros((len(amounts), len(self.ids)), amounts.dtype)
        aligned[:, self.present] = amounts[:, self.sources]
        return aligned


class Normal:
    """The statistics of the larger keys, of each group of keys, and of each time of day."""

    def __init__(self, window: float, learning_windows: int, min_sizes: Array) -> None:
        self._window = window
        self._learning_windows = learning_windows
        self._period = max(1, learning_windows // 4)
        self._min_sizes = min_sizes[:, None]
        self.windows = 0
        self._ids = np.empty(0, np.int64)
        self._groups = np.empty(0, np.int64)
        self._statistics = np.zeros((_STATISTICS, 4, 0))
        # For each recent period and each group: the largest newcomer, and the largest rise.
        self._largest = np.zeros((0, 2, 4, GROUPS))
        self._largest_rise = np.zeros((4, GROUPS))
        self._floors = np.zeros((2, 4, GROUPS))
        # For each half hour of the day, the matrix's usual total. Negative if not yet known.
        self._daily = np.full((_SLOTS_IN_DAY, 4), -1.0)
        # For each half hour, the sums of totals and windows that are not yet in `_daily`.
        self._today = np.zeros((_SLOTS_IN_DAY, 5))

    @property
    def learning(self) -> bool:
        return self.windows < self._learning_windows

    def compare(self, window: KeyAmounts, start: float, wanted: Array) -> WindowLimits:
        """Find the limits for a window. The keys that `wanted` marks are included however small."""
        floors = np.maximum(self._floors[0], self._min_sizes / _BURST_FACTOR)
        totals = window.amounts[:, window.total, None].copy()
        totals[FAN] = totals[UPDATES]
        least = np.maximum(_REMEMBERED_SHARE * totals, self._min_sizes / 10)
        large = (window.amounts > np.minimum(least, floors[:, window.groups])).any(axis=0) | wanted
        large[window.total] = True
        ids, groups, statistics = self._with_keys(window.ids[large], window.groups[large])
        places = np.minimum(window.ids.searchsorted(ids), len(window.ids) - 1)
        present = np.flatnonzero(window.ids[places] == ids)
        amounts = np.zeros((4, len(ids)))
        amounts[:, present] = window.amounts[:, places[present]]
        total = int(ids.searchsorted(TOTAL_ID))

        level = statistics[_LEVEL]
        deviation = np.sqrt(statistics[_VARIANCE])
        high, low = self._levels_at(start, statistics)
        steady = (deviation < _STEADY * level) & (statistics[_AGE] >= self._learning_windows)
        steady[FAN] = False
        peak = statistics[_PEAK]
        least_share = _LEAST_SHARE * np.abs(level[:, total, None])
        # A measure with no least size of its own is held against the whole matrix.
        min_sizes = np.where(self._min_sizes > 0, self._min_sizes, least_share)
        # A key that is busy all the time does not jump as far past its peak as one that bursts.
        regular = (deviation < level) & (statistics[_AGE] >= self._learning_windows)
        regular[FAN] = False  # a server's clients come in crowds
        reach = np.where(regular, _BURST_FACTOR * level + _DEVIATIONS * deviation, np.inf)
        burst_limit = np.clip(reach, _BURST_FACTOR / 2 * peak, _BURST_FACTOR * peak)
        burst_limit = np.maximum(burst_limit, _BURST_FACTOR * floors[:, groups])
        burst_limit = np.maximum(burst_limit, np.maximum(2 * high, level + min_sizes))
        # The whole matrix holds both directions of a conversation.
        burst_limit[:, total] = np.maximum(burst_limit, level + 2 * min_sizes)[:, total]
        # On a large network, a small key that triples its value is too little to page for.
        burst_limit[VALUE] = np.maximum(burst_limit, level + 2 * least_share)[VALUE]
        # A fan that has only just become visible in a sketch may have been there all along.
        burst_limit[FAN] = np.maximum(burst_limit[FAN], 1.5 * window.traffic._hidden_fan)
        least_rise = np.maximum(least_share, min_sizes)
        usual_rise = _USUAL_RISE_FACTOR * self._floors[1][:, groups]
        margin = np.maximum(_DEVIATIONS * deviation, np.maximum(least_rise, usual_rise))
        steady_limit = np.where(steady | steady[:, total, None], high + margin, np.inf)
        matters = level >= np.maximum(2 * least_share, min_sizes)
        lower_limit = np.minimum(low / 2, low - 3 * deviation)
        # However small a steady matrix is, it is worth knowing that it has gone silent.
        lower_limit[:, total] = np.where(
            matters[:, total], lower_limit[:, total], np.minimum(lower_limit[:, total], 1e-9)
        )
        matters[:, total] = True
        lower_limit[~(steady & matters)] = -np.inf
        if self.learning:
            burst_limit[:] = np.inf
        variances = window.traffic._resolution * np.abs(amounts)
        return WindowLimits(
            *(ids, groups, statistics, total, present, places[present], amounts),
            errors=_SAMPLING_DEVIATIONS * np.sqrt(variances),
            expected=level.copy(),
            burst_limit=burst_limit,
            limit=np.minimum(burst_limit, steady_limit),
            lower_limit=lower_limit,
        )

    def _with_keys(self, ids: Array, groups: Array) -> tuple[Array, Array, Array]:
        """The remembered ids, groups and statistics, with blank ones for new keys among these."""
        known = np.append(self._ids, 0)[self._ids.searchsorted(ids)] == ids
        if known.all():
            return self._ids, self._groups, self._statistics
        all_ids = np.concatenate([self._ids, ids[~known]])
        order = all_ids.argsort(kind="stable")
        blank = np.zeros((_STATISTICS, 4, len(all_ids) - len(self._ids)))
        statistics = np.concatenate([self._statistics, blank], axis=2).take(order, axis=2)
        return all_ids[order], np.concatenate([self._groups, groups[~known]])[order], statistics

    def _levels_at(self, start: float, statistics: Array) -> tuple[Array, Array]:
        """The highest and lowest level of each key that this time of day makes likely."""
        level = statistics[_LEVEL]
        slot = _slot(start)
        near = self._daily.take([slot - 1, slot, slot + 1], axis=0, mode="wrap")
        near = near[near[:, UPDATES] >= 0]
        if not len(near):
            return level, level
        share = _shares(statistics)
        high = np.maximum(level, share * near.max(axis=0)[:, None])
        return high, np.minimum(level, share * near.min(axis=0)[:, None])

    def learn(
        self, seen: WindowLimits, start: float, clean: Array, unusual: Array, attacked: Array
    ) -> None:
        """Learn from `clean`, the amounts without the excess of incidents.

        Amounts that are `unusual` only move peaks. Keys that are `attacked` teach nothing.
        """
        statistics = seen.statistics
        level = statistics[_LEVEL]
        self._learn_time_of_day(seen, start, clean)
        taught = ~(unusual | attacked)
        error = (clean - level) * taught
        statistics[_AGE] += taught
        age = np.maximum(statistics[_AGE], 1)
        # The level follows within half a period, and the variance within twelve periods.
        level_rate = np.maximum(1 / age, min(1 / 3, 2 / self._period)) * taught
        variance_rate = np.maximum(1 / age, 1 / (12 * self._period)) * taught
        # A change that the time of day foretold is no sign of variance, and no rise.
        surprise = error * (self.windows > 0)
        if (usual := self._daily[_slot(start)])[UPDATES] >= 0:
            foretold = clean - _shares(statistics) * usual[:, None]
            surprise = np.where(np.abs(foretold) < np.abs(error), foretold, error)
        level += level_rate * error
        # A key's first amount says nothing about its variance.
        statistics[_VARIANCE] += variance_rate * (surprise**2 * (age > 1) - statistics[_VARIANCE])
        matrix_level = level[:, seen.total, None].copy()
        matrix_level[FAN] = matrix_level[UPDATES]
        np.copyto(statistics[_MATRIX_LEVEL], matrix_level, where=taught)
        np.maximum.at(self._largest_rise.T, seen.groups, surprise.T)
        # A peak can only grow by half at a time, so attacks just under the limit lift it slowly.
        peaks = np.minimum(clean, seen.burst_limit / 2)
        np.maximum(statistics[_NEW_PEAK], peaks, out=statistics[_NEW_PEAK])
        statistics[_WAITING_PEAK : _NEW_PEAK + 1, :, attacked] = 0
        self.windows += 1
        self.remember(seen)
        if self.windows % self._period == 0 or self.windows == self._learning_windows:
            self._end_period()

    def remember(self, seen: WindowLimits) -> None:
        """Take over the keys of a comparison, or the most important if they are too many."""
        self._ids = seen.ids
        self._groups = seen.groups
        self._statistics = seen.statistics
        if len(self._ids) > MAX_KEYS:
            importance = self._importance()
            # The largest keys of this window may be about to open an incident.
            importance[np.argsort(-seen.amounts, axis=1, kind="stable")[:, :_ALWAYS_KEPT]] = np.inf
            kept = np.argsort(-importance, kind="stable")[: MAX_KEYS * 3 // 4]
            self._keep(np.sort(kept))

    def accept(self, seen: WindowLimits, keys: Array) -> None:
        """Make the present amounts of these keys their normal."""
        statistics = seen.statistics
        amounts = seen.amounts[:, keys]
        statistics[_LEVEL][:, keys] = amounts
        statistics[_PEAK][:, keys] = np.maximum(statistics[_PEAK][:, keys], amounts)
        statistics[_STREAK][:, keys] = 0

    def _importance(self) -> Array:
        """How large each key is or was, beside the floor of its group."""
        floors = np.maximum(self._floors[0], self._min_sizes / _BURST_FACTOR)[:, self._groups]
        peaks = self._statistics[_PEAK : _NEW_PEAK + 1].max(axis=0)
        sizes = (peaks + 10 * np.abs(self._statistics[_LEVEL])) / np.maximum(floors, 1e-9)
        # A key that is too high counts as one at the floor. So it is kept for the next window, but
        # the thousands of keys in a flood cannot push out the large ones.
        importance: Array = np.maximum(sizes, self._statistics[_STREAK] != 0).max(axis=0)
        importance[self._ids == TOTAL_ID] = np.inf
        return importance

    def _keep(self, keys: Array) -> None:
        self._ids = self._ids[keys]
        self._groups = self._groups[keys]
        self._statistics = self._statistics.take(keys, axis=2)

    def _end_period(self) -> None:
        statistics = self._statistics
        if self.windows <= self._learning_windows:
            np.maximum(
                statistics[_WAITING_PEAK], statistics[_NEW_PEAK], out=statistics[_WAITING_PEAK]
            )
            statistics[_NEW_PEAK] = 0
        largest = np.zeros((4, GROUPS))
        # The floor is for keys with no history to go by, so only such keys set it. In the first
        # period that would be all keys.
        waiting = statistics[_WAITING_PEAK]
        newcomers = waiting * (waiting > 2 * statistics[_PEAK]) * (len(self._largest) > 0)
        np.maximum.at(largest.T, self._groups, newcomers.T)
        period = np.stack([largest, self._largest_rise])
        self._largest = np.concatenate([self._largest[1 - _PERIODS_KEPT :], period[None]])
        self._largest_rise = np.zeros((4, GROUPS))
        self._floors[0] = np.quantile(self._largest[:, 0], _FLOOR_QUANTILE, axis=0, method="higher")
        self._floors[1] = np.median(self._largest[:, 1], axis=0)
        statistics[_PEAK] *= 0.5 ** (self._period * self._window / _PEAK_HALF_LIFE)
        np.maximum(statistics[_PEAK], statistics[_WAITING_PEAK], out=statistics[_PEAK])
        statistics[_WAITING_PEAK] = statistics[_NEW_PEAK]
        statistics[_NEW_PEAK] = 0
        # A key that is far below its group's floor, and has gone quiet, affects no limit.
        active = (statistics[_WAITING_PEAK] > self._min_sizes / 100).any(axis=0)
        self._keep(np.flatnonzero(active | (self._importance() > 0.5)))

    def _learn_time_of_day(self, seen: WindowLimits, start: float, clean: Array) -> None:
        totals = clean[:, seen.total].copy()
        # If most steady sources rise together, the day has begun. An attack does not do that, so
        # this is learnt even while it is reported as an incident.
        level = seen.expected[UPDATES]
        voters = (seen.groups == ROWS) & (seen.statistics[_VARIANCE, UPDATES] < (level / 2) ** 2)
        voters &= seen.statistics[_AGE, UPDATES] >= self._learning_windows
        if np.count_nonzero(voters) >= _LEAST_VOTERS:
            ratios = seen.amounts[:, voters] / np.maximum(seen.expected[:, voters], 1e-9)
            common = np.sort(ratios, axis=1)[:, ratios.shape[1] // 2] * seen.expected[:, seen.total]
            totals = np.maximum(totals, np.minimum(common, seen.amounts[:, seen.total]))
        totals[FAN] = totals[UPDATES]
        slot = _slot(start)
        # Today's half hours join the profile once they are too far back to be read again today.
        for past in np.flatnonzero(self._today[:, -1]):
            if (slot - past) % _SLOTS_IN_DAY > 1:
                mean = self._today[past, :-1] / self._today[past, -1]
                known = self._daily[past, UPDATES] >= 0
                self._daily[past] = (self._daily[past] + mean) / 2 if known else mean
                self._today[past] = 0
        self._today[slot, :-1] += totals
        self._today[slot, -1] += 1

    def to_arrays(self) -> dict[str, Array]:
        arrays = {name: getattr(self, f"_{name}") for name in _STORED}
        return arrays | {"windows": np.array([self.windows], np.int64)}

    def load(self, arrays: dict[str, Array]) -> None:
        """Read what `to_arrays` gave. Raises KeyError or ValueError if it does not fit."""
        keys = len(arrays["ids"])
        shapes = {
            "ids": (keys,),
            "groups": (keys,),
            "statistics": (_STATISTICS, 4, keys),
            "largest": (len(arrays["largest"]), 2, 4, GROUPS),
        }
        for name in _STORED:
            blank = getattr(self, f"_{name}")
            array = stored_array(arrays, name, shapes.get(name, blank.shape), blank.dtype)
            setattr(self, f"_{name}", array)
        self.windows = int(stored_array(arrays, "windows", (1,), np.int64)[0])
        if ((self._groups < 0) | (self._groups >= GROUPS)).any():
            raise ValueError("a key is in no known group")


_STORED = ("ids", "groups", "statistics", "largest", "largest_rise", "floors", "daily", "today")


def _shares(statistics: Array) -> Array:
    """Each key's level, as a share of the whole matrix's level when the key was last learnt."""
    whole = statistics[_MATRIX_LEVEL]
    shares: Array = np.divide(statistics[_LEVEL], whole, out=np.zeros_like(whole), where=whole > 0)
    return shares


def _slot(time: float) -> int:
    return int(time % DAY * _SLOTS_IN_DAY // DAY)
