"""Parses decimal numbers exactly, as a mantissa m and an exponent e that mean m × 10**e."""

import numpy as np

from consumer.decode import ascii, faults
from consumer.decode.ascii import TENS
from consumer.decode.intrinsics import byte, c_strtod, fused_multiply_add, load_bytes, peek, smaller
from sketches.core import Array, inlined, subroutine

#: The mark when input.decimal is not set: a point is the decimal mark, and a comma is ambiguous.
PLAIN = 0
#: Room for the digits of one number. Rounding to a float64 never needs more than 768 of them.
SCRATCH_BYTES = 832

NOT_PLAIN = 1

_TRUE_MINUS, _HARD_SPACE, _THIN_SPACE = (ascii.word(c.encode()) for c in "\u2212\u00a0\u202f")
_FULL = (2**63 - 1) // 10
_POWERS = np.array([float(10**power) for power in range(23)])


@inlined
def read_plain(data: Array, start: int, end: int, mark: int) -> tuple[int, int]:
    """The fast path, for digits with an optional minus and decimal mark. Returns m and e.

    For any other text e is NOT_PLAIN, and the caller must use `read_decimal`.
    """
    negative = peek(data, start, end) == ascii.MINUS
    start += negative
    mantissa, at = ascii.read_digits(data, start, end)
    digits = at - start
    decimals = 0
    if peek(data, at, end) == (ascii.COMMA if mark == ascii.COMMA else ascii.POINT):
        point = at
        fraction, at = ascii.read_digits(data, point + 1, end)
        decimals = at - point - 1
        mantissa = mantissa * TENS[decimals if decimals < len(TENS) else 0] + fraction
    # With at most 19 digits, an overflow always makes the mantissa negative.
    if at != end or not 0 < digits + decimals <= 19 or mantissa < 0 or decimals >= len(TENS):
        return 0, NOT_PLAIN
    return -mantissa if negative else mantissa, -decimals


@inlined
def _next_three(data: Array, at: int, end: int) -> int:
    return load_bytes(data, at, end - at) & 0xFFFFFF


@inlined
def _thousands_mark(data: Array, at: int, end: int, point: int) -> int:
    """The length in bytes of the thousands separator at this position, or 0 if there is none."""
    word = _next_three(data, at, end)
    char = word & 0xFF
    other = ascii.COMMA + ascii.POINT - point
    if char == other or char == ascii.SPACE or char == ascii.APOSTROPHE:
        return 1
    return 2 if word & 0xFFFF == _HARD_SPACE else 3 if word == _THIN_SPACE else 0


@subroutine
def read_decimal(data: Array, start: int, end: int, mark: int) -> tuple[int, int, int, bool]:
    """Read any spelling of a number. Returns a fault code, m, e, and whether m has all digits."""
    at, end = ascii.trim(data, start, end)
    sign = peek(data, at, end)
    at += (sign == ascii.MINUS) + (sign == ascii.PLUS)
    if sign != ascii.PLUS and sign != ascii.MINUS and _next_three(data, at, end) == _TRUE_MINUS:
        sign = ascii.MINUS
        at += 3
    point = ascii.COMMA if mark == ascii.COMMA else ascii.POINT
    mantissa = exponent = digits = 0
    exact = True
    fraction = False
    full = False
    grouped = -1  # the digits before the last thousands mark
    while True:
        char = peek(data, at, end)
        if ascii.ZERO <= char <= ascii.NINE:
            digits += 1
            full = full or mantissa + (char > ascii.ZERO + 7) > _FULL
            if full:
                exact = exact and char == ascii.ZERO
                exponent += 1
            else:
                mantissa = 10 * mantissa + char - ascii.ZERO
            exponent -= fraction
        else:
            if char == ascii.COMMA and mark == PLAIN:
                return faults.WHICH_DECIMAL if digits else faults.BAD_NUMBER, 0, 0, False
            if fraction:
                break
            if grouped >= 0 and digits - grouped != 3:
                return faults.BAD_NUMBER, 0, 0, False
            if char == point:
                fraction = True
            elif mantissa and _thousands_mark(data, at, end, point):
                if grouped < 0 and digits > 3:
                    return faults.BAD_NUMBER, 0, 0, False
                grouped = digits
                at = at + _thousands_mark(data, at, end, point) - 1
            else:
                break
        at += 1
    if char | ascii.LOWER == ascii.LETTER_E:
        char = peek(data, at + 1, end)
        at += 1 + (char == ascii.MINUS) + (char == ascii.PLUS)
        power = 0
        digits *= at < end
        while ascii.ZERO <= peek(data, at, end) <= ascii.NINE:
            power = smaller(10 * power + byte(data, at) - ascii.ZERO, 10**9)
            at += 1
        exponent += -power if char == ascii.MINUS else power
    if at != end or digits == 0:
        return faults.BAD_NUMBER, 0, 0, False
    return faults.OK, -mantissa if sign == ascii.MINUS else mantissa, exponent, exact


@inlined
def divide(mantissa: int, decimals: int) -> float:
    """The float64 nearest to mantissa / 10**decimals.

    Returns NaN if the result is so near the middle of two floats that this method cannot choose.
    """
    power: float = _POWERS[decimals]
    if decimals == 0 or -(2**53) <= mantissa <= 2**53:
        return mantissa / power  # there is only one rounding
    low = mantissa & 0x7FF
    rough = (mantissa - low) / power
    rest = (fused_multiply_add(-rough, power, (mantissa - low) * 1.0) + low) / power
    value = rough + rest * (1 - 2.0**-40)
    return value if value == rough + rest * (1 + 2.0**-40) else np.nan


@subroutine
def to_float(
    mantissa: int, exponent: int, exact: bool, data: Array, start: int, end: int, scratch: Array
) -> float:
    """The float64 nearest to what `read_decimal` found in data[start:end]."""
    if exact and -len(_POWERS) < exponent <= 0:
        value = divide(mantissa, -exponent)
        if value == value:
            return value
    if 0 < exponent < len(_POWERS) and abs(mantissa) <= 2**53:
        power: float = _POWERS[exponent]
        return mantissa * power
    # strtod gets digits and an exponent but no decimal mark, so the locale plays no part.
    count = 0
    for at in range(start, end):
        char = byte(data, at)
        if char | ascii.LOWER == ascii.LETTER_E:
            break
        if ascii.ZERO <= char <= ascii.NINE and (count or char != ascii.ZERO):
            if count < SCRATCH_BYTES - 16:
                scratch[count] = char
                count += 1
            elif char != ascii.ZERO:
                scratch[count - 1] = char
    if count == 0:
        return 0.0
    exponent -= count
    rest = abs(mantissa)
    while rest:
        rest = rest // 10
        exponent += 1
    scratch[count] = ascii.LETTER_E
    scratch[count + 1] = ascii.MINUS if exponent < 0 else ascii.PLUS
    exponent = smaller(abs(exponent), 9999)
    for place in range(count + 5, count + 1, -1):
        scratch[place] = ascii.ZERO + exponent % 10
        exponent = exponent // 10
    scratch[count + 6] = 0
    return -c_strtod(scratch) if mantissa < 0 else c_strtod(scratch)


@inlined
def to_integer(mantissa: int, exponent: int) -> int:
    """m × 10**e if that is a whole number that fits an int64, or else -1."""
    while exponent < 0 and mantissa and mantissa % 10 == 0:
        mantissa, exponent = mantissa // 10, exponent + 1
    while exponent > 0 and 0 < abs(mantissa) <= _FULL:
        mantissa, exponent = mantissa * 10, exponent - 1
    return mantissa if exponent == 0 or mantissa == 0 else -1


def decimal_mark(setting: str | None) -> int:
    """The setting `input.decimal` as the `mark` argument of these functions."""
    return ord(setting) if setting else PLAIN
