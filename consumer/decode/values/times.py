"""Converts cells to times, in nanoseconds since 1970."""

import math

import numpy as np

from consumer.common.events import NO_TIME
from consumer.config.input import InputConfig
from consumer.decode import cells, faults
from consumer.decode.ascii import TENS
from consumer.decode.cells import Column, Converted
from consumer.decode.intrinsics import as_float
from consumer.decode.values.dates import END_YEAR, FIRST_YEAR, LOCAL, read_dates
from consumer.decode.values.decimals import NOT_PLAIN, PLAIN, decimal_mark, read_decimal, read_plain
from consumer.decode.values.zones import ZoneOffsets
from sketches.core import Array, inlined, kernel

_BY_SIZE = -1
#: Each unit is 10**n nanoseconds. With no unit set, it is guessed from the number's size.
_UNITS = {None: _BY_SIZE, "s": 9, "ms": 6, "us": 3, "ns": 0}
_EARLIEST, _END = (np.datetime64(str(year), "ns").item() for year in (FIRST_YEAR, END_YEAR))
_WHOLE = cells.INTEGER, cells.INSTANT
_ROOM = (2**63 - 1) // TENS


class TimeConverter:
    """Reads numbers and dates as times. With `zero_is_unset`, a time of 0 is a missing field."""

    def __init__(self, config: InputConfig, *, zero_is_unset: bool) -> None:
        self._settings = decimal_mark(config.decimal), _UNITS[config.time_unit], zero_is_unset
        self._order = config.date_order
        self._zone = ZoneOffsets(config.zone, config.repeated_hour)

    def read(self, column: Column, record_times: Array) -> Converted:
        """The time in each row, or NO_TIME where it has a fault.

        `record_times` help to choose when a local time occurs twice.
        """
        if scale := self._common_scale(column):
            return Converted(column.first * scale, None)
        count = len(column.kinds)
        times = np.empty(count, np.int64)
        codes = np.empty(count, np.uint8)
        if not (failed := _common_epochs(*column, *self._settings, times, codes)):
            return Converted(times, None)
        if failed & faults.RARE and len(column.data):
            read_dates(column, self._order, times, codes)
        if failed & faults.RARE and faults.RARE in codes.tobytes():
            _rare_epochs(*column, *self._settings, times, codes)
        if len(local := np.flatnonzero(codes == LOCAL)):
            times[local], codes[local] = self._zone.to_utc(times[local], record_times[local])
        return Converted(times, codes if codes.any() else None)

    def _common_scale(self, column: Column) -> int:
        """The nanoseconds per unit if all cells are valid integers in one unit, or else 0.

        This is the usual case, and one multiplication then converts the whole column.
        """
        kinds = column.kinds
        if not len(kinds) or kinds[0] not in _WHOLE or kinds.min() != kinds.max():
            return 0
        extremes = np.array([column.first.min(), column.first.max()])
        times = np.empty(2, np.int64)
        codes = np.empty(2, np.uint8)
        ends = Column(column.data, kinds[:1].repeat(2), extremes, extremes)
        if extremes[0] <= 0 or _common_epochs(*ends, *self._settings, times, codes):
            return 0
        least, most = (times // extremes).tolist()
        return int(least) if least == most else 0


@inlined
def _to_time(mantissa: int, exponent: int, unit: int, zero_is_unset: bool) -> tuple[int, int]:
    """Convert mantissa × 10**exponent to nanoseconds, rounded down. Also returns a fault code."""
    if unit == _BY_SIZE:
        # The guess is right for all times after March 1973, and for small numbers of seconds.
        unit = 9
        digits = 11 - exponent
        while unit and digits <= 18 and (digits < 0 or abs(mantissa) >= TENS[digits]):
            unit -= 3
            digits += 3
    exponent += unit
    if mantissa == 0:
        return (NO_TIME, faults.MISSING) if zero_is_unset else (0, faults.OK)
    if exponent < 0:
        time = mantissa // TENS[-exponent] if exponent >= -18 else mantissa >> 63
    elif exponent <= 18 and abs(mantissa) <= _ROOM[exponent]:
        time = mantissa * TENS[exponent]
    else:
        time = NO_TIME
    return (time, faults.OK) if _EARLIEST <= time < _END else (NO_TIME, faults.TIME_OUT_OF_RANGE)


@kernel
def _common_epochs(
    data: Array, kinds: Array, first: Array, second: Array,
    mark: int, unit: int, zero_is_unset: bool, times: Array, codes: Array,
) -> int:  # fmt: skip
    failed = 0
    for row in range(len(kinds)):
        kind = kinds[row]
        mantissa = first[row]
        exponent = 0
        own_unit = unit
        time = NO_TIME
        fault = faults.RARE
        if kind == cells.ABSENT or (kind == cells.TEXT and mantissa == second[row]):
            exponent = NOT_PLAIN
            fault = faults.MISSING
        elif kind <= cells.NUMERAL:
            own_mark = mark if kind == cells.TEXT else PLAIN
            mantissa, exponent = read_plain(data, mantissa, second[row], own_mark)
        elif kind == cells.INSTANT or kind == cells.LOCAL_TIME:
            own_unit = 0
        elif kind != cells.INTEGER or mantissa == NO_TIME:
            exponent = NOT_PLAIN
        if exponent != NOT_PLAIN:
            time, fault = _to_time(mantissa, exponent, own_unit, zero_is_unset)
        if fault == faults.OK and kind == cells.LOCAL_TIME:
            fault = LOCAL
        times[row] = time
        codes[row] = fault
        failed |= fault
    return failed


@kernel
def _rare_epochs(
    data: Array, kinds: Array, first: Array, second: Array,
    mark: int, unit: int, zero_is_unset: bool, times: Array, codes: Array,
) -> None:  # fmt: skip
    for row in range(len(kinds)):
        if codes[row] != faults.RARE:
            continue
        kind = kinds[row]
        start = first[row]
        fault = faults.BAD_TIME
        mantissa = 0
        exponent = 0
        if kind <= cells.NUMERAL:
            # Try the point too: a file with decimal commas may still write its times with it.
            for attempt in (mark if kind == cells.TEXT else PLAIN, PLAIN):
                fault, mantissa, exponent, _ = read_decimal(data, start, second[row], attempt)
                if fault == faults.OK:
                    break
            if fault != faults.OK and (fault != faults.WHICH_DECIMAL or mark != PLAIN):
                fault = faults.BAD_TIME
        elif kind == cells.REAL and abs(as_float(start)) < 9e18:
            # Round to the digits that a float64 really holds, so that 1438603889.586 does not
            # become 1438603889.585999966.
            value = as_float(start)
            fault = faults.OK
            while exponent > -9 and abs(value) * TENS[-exponent] < 4e14:
                exponent -= 1
            whole = math.floor(value)
            power = TENS[-exponent]
            mantissa = whole * power + int((value - whole) * power + 0.5)
        if fault == faults.OK:
            times[row], fault = _to_time(mantissa, exponent, unit, zero_is_unset)
        codes[row] = fault
