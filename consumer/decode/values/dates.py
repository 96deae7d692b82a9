"""Parses dates and times of day that are written as text."""

import numpy as np

from consumer.decode import ascii, faults
from consumer.decode.ascii import read_digits
from consumer.decode.cells import TEXT, Column
from consumer.decode.intrinsics import byte, load_bytes, peek, smaller
from sketches.core import Array, inlined, kernel, subroutine

FIRST_YEAR, END_YEAR = 1700, 2200
#: Not a fault: this code marks a valid time that must still be converted from input.timezone.
LOCAL = 64

_EITHER, _DAY_FIRST, _MONTH_FIRST = range(3)
_ORDERS = {None: _EITHER, "dmy": _DAY_FIRST, "mdy": _MONTH_FIRST}
_MONTH_DAYS = (31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)
_LETTER_T, _LETTER_Z = b"tz"
_AM, _PM, _UTC, _GMT = map(ascii.word, (b"am", b"pm", b"utc", b"gmt"))
_NOT_A_ZONE = 1 << 40
_MONTH_NAMES = np.array(
    [ascii.word(name) for name in b"jan feb mar apr may jun jul aug sep oct nov dec".split()]
)


def read_dates(column: Column, order: str | None, times: Array, codes: Array) -> None:
    """Parse the text cells whose code is RARE, and update `times` and `codes` in place.

    A cell that does not look like a date keeps the code RARE. `order` is `input.date_order`.
    """
    _dates(*column, _ORDERS[order], times, codes)


@inlined
def _days(year: int, month: int, day: int) -> int:
    """Days since 1970, counting years from March so that a leap day comes last."""
    year -= month <= 2
    before = (153 * ((month + 9) % 12) + 2) // 5
    return 365 * year + year // 4 - year // 100 + year // 400 + before + day - 719_469


@subroutine
def _named_month(data: Array, at: int, end: int) -> int:
    """The number of the month whose three English letters stand here, or 0."""
    name = load_bytes(data, at, 3) | 0x202020 if at + 3 <= end else 0
    for month in range(12):
        if name == _MONTH_NAMES[month]:
            return month + 1
    return 0


@subroutine
def _read_date(data: Array, start: int, end: int, order: int) -> tuple[int, int, int]:
    """Returns a fault code, the days since 1970, and where the date ends."""
    year, one = read_digits(data, start, end)
    mark = peek(data, one, end)
    month, two = read_digits(data, one + 1, end)
    is_named = two == one + 1
    if is_named:  # as in 5 Jan 2026
        month = _named_month(data, two, end)
        two += 3 * (month > 0)
        order = _DAY_FIRST
    day, at = read_digits(data, two + 1, end)
    is_mark = ascii.MINUS <= mark <= ascii.SLASH or (is_named and mark == ascii.SPACE)
    if not is_mark or peek(data, two, end) != mark or (is_named and at - two != 5):
        return faults.BAD_TIME, 0, at
    lead = one - start
    middle = smaller(two - one - 1, 2) if is_named else two - one - 1
    last = at - two - 1
    doubt = False
    if 1 <= lead <= 2 and 1 <= middle <= 2 and (last == 2 or last == 4):
        year, day = day, year
        doubt = order == _EITHER and (last == 2 or (day != month and max(day, month) <= 12))
        if order == _MONTH_FIRST or (order == _EITHER and month > 12):
            day, month = month, day
        if last == 2:
            year += 2000 if year < 69 else 1900
    elif not (lead == 4 and 1 <= middle <= 2 and 1 <= last <= 2):
        return faults.BAD_TIME, 0, at
    elif year + month + day == 0:
        return faults.MISSING, 0, at
    leap = month == 2 and year % 4 == 0 and (year % 100 != 0 or year % 400 == 0)
    if not (1 <= month <= 12 and 1 <= day <= _MONTH_DAYS[month - 1] + leap):
        return faults.BAD_TIME, 0, at
    if not FIRST_YEAR <= year < END_YEAR:
        return faults.TIME_OUT_OF_RANGE, 0, at
    return faults.WHICH_DATE if doubt else faults.OK, _days(year, month, day), at


@subroutine
def _read_clock(data: Array, start: int, end: int) -> tuple[int, int]:
    """Returns the nanoseconds since midnight, or -1, and where the time of day ends."""
    hour, colon = read_digits(data, start, end)
    minute, at = read_digits(data, colon + 1, end)
    if not 1 <= colon - start <= 2 or peek(data, colon, end) != ascii.COLON or at != colon + 3:
        return -1, at
    second = nanoseconds = 0
    if peek(data, at, end) == ascii.COLON:
        second, at = read_digits(data, at + 1, end)
        if at != colon + 6:
            return -1, at
        if peek(data, at, end) == ascii.POINT or peek(data, at, end) == ascii.COMMA:
            at += 1
            worth = 10**8
            while ascii.ZERO <= peek(data, at, end) <= ascii.NINE:
                nanoseconds += worth * (byte(data, at) - ascii.ZERO)
                at += 1
                worth = worth // 10
            if at == colon + 7:
                return -1, at
    at += peek(data, at, end) == ascii.SPACE
    half = load_bytes(data, at, smaller(end - at, 2)) | 0x2020
    if half == _AM or half == _PM:  # noqa: SIM109
        hour = hour % 12 + 12 * (half == _PM) if 1 <= hour <= 12 else 24
        at += 2 + (peek(data, at + 2, end) == ascii.SPACE)
    if hour > 23 or minute > 59 or second > 60:
        return -1, at
    return ((hour * 60 + minute) * 60 + second) * 10**9 + nanoseconds, at


@subroutine
def _read_zone(data: Array, at: int, end: int) -> int:
    """Seconds east of UTC, or _NOT_A_ZONE."""
    sign = byte(data, at)
    if at + 1 == end and sign | ascii.LOWER == _LETTER_Z:
        return 0
    name = load_bytes(data, at, end - at) | 0x202020
    if name == _UTC or name == _GMT:  # noqa: SIM109
        return 0
    hours, stop = read_digits(data, at + 1, end)
    minutes = 0
    if stop == at + 3 and end == at + 6 and byte(data, stop) == ascii.COLON:
        minutes, stop = read_digits(data, stop + 1, end)
    elif stop == at + 5:
        hours, minutes = hours // 100, hours % 100
    elif stop != at + 3:
        return _NOT_A_ZONE
    if stop != end or hours > 23 or minutes > 59 or (sign != ascii.PLUS and sign != ascii.MINUS):
        return _NOT_A_ZONE
    return (hours * 60 + minutes) * (60 if sign == ascii.PLUS else -60)


@kernel
def _dates(
    data: Array, kinds: Array, first: Array, second: Array, order: int, times: Array, codes: Array
) -> None:
    for row in range(len(kinds)):
        if codes[row] != faults.RARE or kinds[row] != TEXT:
            continue
        at, end = ascii.trim(data, first[row], second[row])
        fault, days, at = _read_date(data, at, end, order)
        clock = east = 0
        if fault == faults.BAD_TIME:
            continue
        if fault == faults.OK and at < end:
            at += byte(data, at) == ascii.COMMA
            gap = peek(data, at, end)
            # Argus puts a point before the time of day, and web servers' logs a colon.
            is_sign = gap == ascii.SPACE or gap == ascii.POINT or gap == ascii.COLON
            if not is_sign and gap | ascii.LOWER != _LETTER_T:
                continue
            clock, at = _read_clock(data, at + 1, end)
            if clock >= 0 and at < end:
                east = _read_zone(data, at, end)
            if clock < 0 or east == _NOT_A_ZONE:
                continue
        if fault == faults.OK:
            times[row] = (days * 86_400 - east) * 10**9 + clock
        codes[row] = LOCAL if fault == faults.OK and at == end else fault
