"""Cells as nanoseconds since the epoch."""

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
from consumer.decode.values.zones import Zone
from sketches.core import Array, inlined, kernel

_BY_SIZE = -1
#: Each unit as a power of ten of nanoseconds.
_UNITS = {None: _BY_SIZE, "s": 9, "ms": 6, "us": 3, "ns": 0}
_EARLIEST, _END = (np.datetime64(str(year), "ns").item() for year in (FIRST_YEAR, END_YEAR))
_WHOLE = cells.INTEGER, cells.INSTANT
_ROOM = (2**63 - 1) // TENS


class TimeReader:
    def __init__(self, config: InputConfig, *, zero_is_unset: bool) -> None:
        self._settings = decimal_mark(config.decimal), _UNITS[config.time_unit], zero_is_unset
        self._order = config.date_order
        self._zone = Zone(config.zone, config.repeated_hour)

    def read(self, column: Column, record_times: Array) -> Converted:
        """A row with a fault has NO_TIME."""
        if scale := self._common_scale(column):
            return Converted(column.first * scale, None)
        count = len(column.kinds)
        times, found = np.empty(count, np.int64), np.empty(count, np.uint8)
        if not (failed := _common_epochs(*column, *self._settings, times, found)):
            return Converted(times, None)
        if failed & faults.RARE and len(column.data):
            read_dates(column, self._order, times, found)
        if failed & faults.RARE and faults.RARE in found.tobytes():
            _rare_epochs(*column, *self._settings, times, found)
        if len(local := np.flatnonzero(found == LOCAL)):
            times[local], found[local] = self._zone.to_utc(times[local], record_times[local])
        return Converted(times, found if found.any() else None)

    def _common_scale(self, column: Column) -> int:
        """The nanoseconds in a unit, if all cells are good integers of that one unit, or else 0."""
        kinds = column.kinds
        if not len(kinds) or kinds[0] not in _WHOLE or kinds.min() != kinds.max():
            return 0
        extremes = np.array([column.first.min(), column.first.max()])
        times, found = np.empty(2, np.int64), np.empty(2, np.uint8)
        ends = Column(column.data, kinds[:1].repeat(2), extremes, extremes)
        if extremes[0] <= 0 or _common_epochs(*ends, *self._settings, times, found):
            return 0
        least, most = (times // extremes).tolist()
        return int(least) if least == most else 0


@inlined
def _to_time(mantissa: int, exponent: int, unit: int, zero_is_unset: bool) -> tuple[int, int]:
    """m × 10**e in some unit, rounded down to nanoseconds, and a fault."""
    if unit == _BY_SIZE:  # right from March 1973 on, and for seconds counted from any start
        unit, digits = 9, 11 - exponent
        while unit and digits <= 18 and (digits < 0 or abs(mantissa) >= TENS[digits]):
            unit, digits = unit - 3, digits + 3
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
    mark: int, unit: int, zero_is_unset: bool, times: Array, found: Array,
) -> int:  # fmt: skip
    failed = 0
    for row in range(len(kinds)):
        kind, mantissa, exponent, own_unit = kinds[row], first[row], 0, unit
        time, fault = NO_TIME, faults.RARE
        if kind == cells.ABSENT or (kind == cells.TEXT and mantissa == second[row]):
            exponent, fault = NOT_PLAIN, faults.MISSING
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
        times[row], found[row] = time, fault
        failed |= fault
    return failed


@kernel
def _rare_epochs(
    data: Array, kinds: Array, first: Array, second: Array,
    mark: int, unit: int, zero_is_unset: bool, times: Array, found: Array,
) -> None:  # fmt: skip
    for row in range(len(kinds)):
        if found[row] != faults.RARE:
            continue
        kind, start, fault, mantissa, exponent = kinds[row], first[row], faults.BAD_TIME, 0, 0
        if kind <= cells.NUMERAL:
            # A time may keep its point in a file whose values have decimal commas.
            for attempt in (mark if kind == cells.TEXT else PLAIN, PLAIN):
                fault, mantissa, exponent, _ = read_decimal(data, start, second[row], attempt)
                if fault == faults.OK:
                    break
            if fault != faults.OK and (fault != faults.WHICH_DECIMAL or mark != PLAIN):
                fault = faults.BAD_TIME
        elif kind == cells.REAL and abs(as_float(start)) < 9e18:
            # Keep only the digits that a float64 has, so that 1438603889.586 means what it says.
            value, fault = as_float(start), faults.OK
            while exponent > -9 and abs(value) * TENS[-exponent] < 4e14:
                exponent -= 1
            whole, power = math.floor(value), TENS[-exponent]
            mantissa = whole * power + int((value - whole) * power + 0.5)
        if fault == faults.OK:
            times[row], fault = _to_time(mantissa, exponent, unit, zero_is_unset)
        found[row] = fault
