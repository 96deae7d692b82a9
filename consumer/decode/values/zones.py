"""Local clock times to UTC, a column at a time."""

from datetime import datetime, timezone, tzinfo
from functools import cache

import numpy as np

from consumer.common.events import NO_TIME
from consumer.config.base import SECOND
from consumer.decode import faults
from consumer.decode.values.dates import END_YEAR
from sketches.core import Array

_PROBE_SECONDS = 4 * 86_400
_YEAR_SECONDS = 31_556_952
_FIRST_ZONE_YEAR = 1840


class Zone:
    def __init__(self, zone: tzinfo, repeated_hour: str | None) -> None:
        self._repeated_hour = repeated_hour
        changes, self._offsets = _history(zone)
        # At a change, the clock jumps from `_before` to `_after`.
        self._before, self._after = changes + self._offsets[:-1], changes + self._offsets[1:]

    def to_utc(self, local: Array, record_times: Array) -> tuple[Array, Array]:
        """Times and faults. In a repeated hour, a record's own time tells which pass it is."""
        found = np.zeros(len(local), np.uint8)
        if len(self._offsets) == 1:
            return local - self._offsets[0], found
        old = np.searchsorted(self._before, local, "right")
        new = np.searchsorted(self._after, local, "right")
        times, later = local - self._offsets[old], local - self._offsets[new]
        found[old > new] = faults.SKIPPED_HOUR
        repeated = old < new
        if self._repeated_hour == "second":
            times = later
        elif self._repeated_hour is None and repeated.any():
            reach = (later - times) // 2
            near_first = (times - reach <= record_times) & (record_times < times + reach)
            near_second = (later - reach <= record_times) & (record_times < later + reach)
            times = np.where(near_second, later, times)
            found[repeated & ~near_first & ~near_second] = faults.WHICH_HOUR
        return np.where(found, NO_TIME, times), found


@cache
def _history(zone: tzinfo) -> tuple[Array, Array]:
    """The instants at which the zone's offset changes, and the offsets around them."""

    def offset(second: int) -> int:
        delta = datetime.fromtimestamp(second, zone).utcoffset()
        return int(delta.total_seconds()) if delta else 0

    start, end = ((year - 1970) * _YEAR_SECONDS for year in (_FIRST_ZONE_YEAR, END_YEAR + 1))
    changes, offsets = [], [offset(start)]
    # zoneinfo keeps its list of changes private, so they are found by bisection.
    for high in () if isinstance(zone, timezone) else range(start, end, _PROBE_SECONDS):
        if offset(high) != offsets[-1]:
            low = high - _PROBE_SECONDS
            while high - low > 1:
                middle = (low + high) // 2
                low, high = (middle, high) if offset(middle) == offsets[-1] else (low, middle)
            changes.append(high)
            offsets.append(offset(high))
    return np.array(changes, np.int64) * SECOND, np.array(offsets, np.int64) * SECOND
