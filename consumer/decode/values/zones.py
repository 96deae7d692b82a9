"""Converts local times to UTC, a whole column at a time."""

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


class ZoneOffsets:
    """A time zone's offsets from UTC, and the times at which they change."""

    def __init__(self, zone: tzinfo, repeated_hour: str | None) -> None:
        self._repeated_hour = repeated_hour
        changes, self._offsets = _history(zone)
        # At a change, the clock jumps from `_before` to `_after`.
        self._before = changes + self._offsets[:-1]
        self._after = changes + self._offsets[1:]

    def to_utc(self, local: Array, record_times: Array) -> tuple[Array, Array]:
        """The times in UTC, and their fault codes.

        When clocks go back, a local time occurs twice. Unless `repeated_hour` chooses, the one near
        the record's time is used. If neither is near, the row gets a fault.
        """
        codes = np.zeros(len(local), np.uint8)
        if len(self._offsets) == 1:
            return local - self._offsets[0], codes
        old = np.searchsorted(self._before, local, "right")
        new = np.searchsorted(self._after, local, "right")
        times = local - self._offsets[old]
        later = local - self._offsets[new]
        codes[old > new] = faults.SKIPPED_HOUR
        repeated = old < new
        if self._repeated_hour == "second":
            times = later
        elif self._repeated_hour is None and repeated.any():
            reach = (later - times) // 2
            near_first = (times - reach <= record_times) & (record_times < times + reach)
            near_second = (later - reach <= record_times) & (record_times < later + reach)
            times = np.where(near_second, later, times)
            codes[repeated & ~near_first & ~near_second] = faults.WHICH_HOUR
        return np.where(codes, NO_TIME, times), codes


@cache
def _history(zone: tzinfo) -> tuple[Array, Array]:
    """The instants at which the zone's offset changes, and the offsets around them."""

    def offset(second: int) -> int:
        delta = datetime.fromtimestamp(second, zone).utcoffset()
        return int(delta.total_seconds()) if delta else 0

    start, end = ((year - 1970) * _YEAR_SECONDS for year in (_FIRST_ZONE_YEAR, END_YEAR + 1))
    changes = []
    offsets = [offset(start)]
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
