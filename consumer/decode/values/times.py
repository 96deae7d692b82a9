"""Cells as nanoseconds since the epoch."""

import math

import numpy as np

from consumer.config.input import InputConfig
from consumer.decode import cells, faults
from consumer.decode.batch import NO_TIME
from consumer.decode.cells import Column, Converted
from consumer.decode.machine import as_float, inlined
from consumer.decode.values.dates import END_YEAR, FIRST_YEAR, LOCAL, read_dates
from consumer.decode.values.decimals import PLAIN, decimal_mark, read_decimal
from consumer.decode.values.zones import Zone
from sketches._jit import Array, kernel

_BY_SIZE = -1
#: Each unit as a power of ten of nanoseconds.
_UNITS = {None: _BY_SIZE, "s": 9, "ms": 6, "us": 3, "ns": 0}
_EARLIEST, _END = (np.datetime64(str(year), "ns").item() for year in (FIRST_YEAR, END_YEAR))
_POWERS = 10 ** np.arange(19)
_ROOM = (2**63 - 1) // _POWERS


class TimeReader:
    def __init__(self, config: InputConfig, *, zero_is_unset: bool) -> None:
        self._settings = decimal_mark(config.decimal), _UNITS[config.time_unit], zero_is_unset
        self._order = config.date_order
        self._zone = Zone(config.zone, config.repeated_hour)

    def read(self, column: Column, record_times: Array) -> Converted:
        """A row with a fault has NO_TIME."""
        count = len(column.kinds)
        times, found = np.empty(count, np.int64), np.empty(count, np.uint8)
        if not _epochs(*column, *self._settings, times, found):
            return Converted(times, None)
        if faults.BAD_TIME in found.tobytes():
            read_dates(column, self._order, times, found)
        if len(local := np.flatnonzero(found == LOCAL)):
            times[local], found[local] = self._zone.to_utc(times[local], record_times[local])
        return Converted(times, found if found.any() else None)


@inlined
def _scale(mantissa: int, exponent: int) -> int:
    """m × 10**e rounded down, or NO_TIME if that is too large."""
    if exponent >= 0:
        fits = mantissa == 0 or (exponent <= 18 and abs(mantissa) <= _ROOM[exponent])
        return mantissa * _POWERS[min(exponent, 18)] if fits else NO_TIME
    return mantissa // _POWERS[-exponent] if exponent >= -18 else -1 if mantissa < 0 else 0


@inlined
def _unit_by_size(mantissa: int, exponent: int) -> int:
    """Right for every time from March 1973 on, and for seconds counted from any start."""
    for unit in (9, 6, 3):
        digits = 20 - unit - exponent
        if digits > 18 or (digits >= 0 and abs(mantissa) < _POWERS[digits]):
            return unit
    return 0


@kernel
def _epochs(
    data: Array, kinds: Array, first: Array, second: Array,
    mark: int, unit: int, zero_is_unset: bool, times: Array, found: Array,
) -> int:  # fmt: skip
    failed = 0
    for row in range(len(kinds)):
        kind, mantissa, exponent, fault = kinds[row], first[row], 0, faults.OK
        if kind == cells.NUMERAL or (kind == cells.TEXT and mantissa < second[row]):
            # A time may keep its point in a file whose values have decimal commas.
            for attempt in (mark if kind == cells.TEXT else PLAIN, PLAIN):
                fault, mantissa, exponent, _ = read_decimal(data, first[row], second[row], attempt)
                if fault == faults.OK or mark == PLAIN:
                    break
            if fault == faults.BAD_NUMBER:
                fault = faults.BAD_TIME
        elif kind == cells.REAL:
            # Keep the 16 digits that a float64 has, so that 1438603889.586 means what it says.
            value = as_float(mantissa)
            if abs(value) < 9e18:
                while exponent > -9 and abs(value) * _POWERS[-exponent] < 5e14:
                    exponent -= 1
                whole, power = math.floor(value), _POWERS[-exponent]
                mantissa = whole * power + int((value - whole) * power + 0.5)
            else:
                fault = faults.BAD_TIME
        elif kind != cells.INTEGER and not cells.INSTANT <= kind <= cells.LOCAL_TIME:
            fault = faults.MISSING if kind <= cells.TEXT else faults.BAD_TIME

        time = mantissa
        if fault == faults.OK and kind < cells.INSTANT:
            power = _unit_by_size(mantissa, exponent) if unit == _BY_SIZE else unit
            time = _scale(mantissa, exponent + power)
        if fault == faults.OK and not _EARLIEST <= time < _END:
            fault = faults.TIME_OUT_OF_RANGE
        elif fault == faults.OK and time == 0 and zero_is_unset:
            fault = faults.MISSING
        times[row] = NO_TIME if fault else time
        if fault == faults.OK and kind == cells.LOCAL_TIME:
            fault = LOCAL
        found[row] = fault
        failed |= fault
    return failed
