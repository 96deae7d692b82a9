"""ASCII codes, and small compiled helpers for reading text."""

import numpy as np

from consumer.decode.intrinsics import byte, peek, smaller
from sketches.core import Array, inlined, load_word, trailing_zeros

TAB, NEWLINE, RETURN, SPACE = b"\t\n\r "
QUOTE, APOSTROPHE, BACKSLASH, COMMA, POINT, COLON, SLASH, PLUS, MINUS = b"\"'\\,.:/+-"
OPEN_OBJECT, CLOSE_OBJECT, OPEN_LIST, CLOSE_LIST = b"{}[]"
ZERO, NINE, LETTER_A, LETTER_E, LETTER_F, LETTER_U = b"09aefu"
#: Setting this bit puts a letter in lower case.
LOWER = 0x20
TENS = 10 ** np.arange(19)


def word(text: bytes) -> int:
    """The integer that `load_bytes` gives for this text, to compare up to 8 bytes at once."""
    return int.from_bytes(text, "little")


@inlined
def hex_digit(char: int) -> int:
    """The value of a hexadecimal digit, or -1."""
    if ZERO <= char <= NINE:
        return char - ZERO
    return (char | LOWER) - LETTER_A + 10 if LETTER_A <= char | LOWER <= LETTER_F else -1


@inlined
def trim(data: Array, start: int, end: int) -> tuple[int, int]:
    """The span without the blanks and control characters at its ends."""
    while start < end and byte(data, start) <= SPACE:
        start += 1
    while start < end and byte(data, end - 1) <= SPACE:
        end -= 1
    return start, end


@inlined
def skip_bom(data: Array, at: int, end: int) -> int:
    """The position after a UTF-8 byte-order mark, or `at` if there is none."""
    marked = peek(data, at, end) == 0xEF and peek(data, at + 1, end) == 0xBB
    return at + 3 if marked and peek(data, at + 2, end) == 0xBF else at


@inlined
def read_digits(data: Array, at: int, end: int) -> tuple[int, int]:
    """The value of a run of digits, and where the run ends. The value wraps around at 2**63."""
    value = 0
    while at + 8 <= len(data) and at < end:
        # Read eight digits at once. A loop over single digits is slower, because the processor
        # cannot predict where it ends.
        digits = load_word(data, at) ^ 0x3030303030303030
        others = ((digits + 0x7676767676767676) | digits) & -0x7F7F7F7F7F7F7F80
        count = smaller(trailing_zeros(others) >> 3, end - at)
        if count == 0:
            return value, at
        digits <<= 64 - 8 * count
        digits = (digits * 10 + (digits >> 8)) & 0x00FF00FF00FF00FF
        digits = (digits * 100 + (digits >> 16)) & 0x0000FFFF0000FFFF
        value = value * TENS[np.uint64(count)] + ((digits * 10_000 + (digits >> 32)) & 0xFFFFFFFF)
        at += count
        if count < 8:
            return value, at
    while ZERO <= peek(data, at, end) <= NINE:
        value = 10 * value + byte(data, at) - ZERO
        at += 1
    return value, at
