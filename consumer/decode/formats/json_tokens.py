"""Compiled functions that read JSON's tokens. Each returns where its token ends, or BROKEN."""

from consumer.decode import ascii
from consumer.decode.cells import ABSENT, ESCAPED, NUMERAL, TEXT
from consumer.decode.intrinsics import LANES, byte, find_any, load_bytes, peek
from sketches.core import Array, inlined, kernel, subroutine, trailing_zeros

BROKEN = -1

_NULL, _TRUE, _FALSE, _NAN, _INFINITY = map(
    ascii.word, (b"null", b"true", b"false", b"NaN", b"Infinity")
)
_ESCAPES = tuple(b'"\\/bfnrt')
_ESCAPED = tuple(b'"\\/\b\f\n\r\t')


@inlined
def skip_space(data: Array, at: int, end: int) -> int:
    while at < end:
        char = byte(data, at)
        if char > ascii.SPACE or not (1 << char) & 0x100002600:  # space, \r, \n, \t
            break
        at += 1
    return at


@inlined
def read_string(data: Array, at: int, end: int) -> tuple[int, int]:
    """Read from just after an opening quote. Returns the closing quote's place and the kind."""
    while at + LANES <= end:
        stops = find_any(data, at, ascii.QUOTE, ascii.BACKSLASH, ascii.SPACE)
        if stops:
            at += trailing_zeros(stops)
            if byte(data, at) == ascii.QUOTE:
                return at, TEXT
            break
        at += LANES
    kind = TEXT
    while True:
        char = peek(data, at, end)
        if char == ascii.QUOTE:
            return at, kind
        if char < ascii.SPACE:
            return BROKEN, kind
        if char == ascii.BACKSLASH:
            kind = ESCAPED
            code, at = _read_escape(data, at, end)
            if code < 0:
                return BROKEN, kind
        else:
            at += 1


@inlined
def _digits(data: Array, at: int, end: int) -> int:
    _, stop = ascii.read_digits(data, at, end)
    return stop if stop > at else BROKEN


@inlined
def read_bare(data: Array, at: int, end: int) -> tuple[int, int]:
    """Read a number, true, false or null. Returns where it ends, and the kind of cell."""
    start = at
    if peek(data, at, end) == ascii.MINUS:
        at += 1
    char = peek(data, at, end)
    if not ascii.ZERO <= char <= ascii.NINE:
        return _read_word(data, at, end, at > start)
    at = at + 1 if char == ascii.ZERO else _digits(data, at, end)
    if peek(data, at, end) == ascii.POINT:
        at = _digits(data, at + 1, end)
    if at != BROKEN and peek(data, at, end) | ascii.LOWER == ascii.LETTER_E:
        sign = peek(data, at + 1, end)
        at = _digits(data, at + 1 + (sign == ascii.PLUS) + (sign == ascii.MINUS), end)
    return at, NUMERAL


@subroutine
def _read_word(data: Array, at: int, end: int, signed: bool) -> tuple[int, int]:
    # NaN and Infinity are not JSON, but Python writes them. They are accepted here, so that an
    # event is rejected only if a configured field holds one.
    word = load_bytes(data, at, end - at)
    if word == _INFINITY:
        return at + 8, NUMERAL
    if signed:
        return BROKEN, ABSENT
    if word & 0xFFFFFFFF == _NULL:
        return at + 4, ABSENT
    if word & 0xFFFFFFFF == _TRUE:
        return at + 4, TEXT
    if word & 0xFFFFFFFFFF == _FALSE:
        return at + 5, TEXT
    return at + 3 if word & 0xFFFFFF == _NAN else BROKEN, NUMERAL


@subroutine
def _read_escape(data: Array, at: int, end: int) -> tuple[int, int]:
    """Read from a backslash. Returns the UTF-16 code unit (negative if bad), and its end."""
    char = peek(data, at + 1, end)
    if char == ascii.LETTER_U:
        code = 0
        for place in range(at + 2, at + 6):
            code = code << 4 | ascii.hex_digit(peek(data, place, end))
        return code, at + 6
    for i in range(len(_ESCAPES)):
        if char == _ESCAPES[i]:
            return _ESCAPED[i], at + 2
    return BROKEN, at


@subroutine
def unescape(data: Array, at: int, end: int, target: Array, place: int) -> int:
    """Write a valid string's text as UTF-8 to target[place:], and return where it ends.

    The result is never longer than the source, so `target` may be `data`.
    """
    while at < end:
        code = byte(data, at)
        more = 0
        if code != ascii.BACKSLASH:
            at += 1
        else:
            code, at = _read_escape(data, at, end)
            if code >> 10 == 0x36 and peek(data, at, end) == ascii.BACKSLASH:
                low, after = _read_escape(data, at, end)
                if low >> 10 == 0x37:
                    code = 0x10000 + ((code & 0x3FF) << 10 | low & 0x3FF)
                    at = after
            more = (code >= 0x80) + (code >= 0x800) + (code >= 0x10000)
        target[place] = (0xFF80 >> more | code >> 6 * more) & 0xFF if more else code
        place += 1
        while more:
            more -= 1
            target[place] = 0x80 | code >> 6 * more & 0x3F
            place += 1
    return place


@kernel
def unescape_cells(data: Array, kinds: Array, first: Array, second: Array) -> None:
    """Turn a column's ESCAPED cells into TEXT, in place."""
    for row in range(len(kinds)):
        if kinds[row] == ESCAPED:
            second[row] = unescape(data, first[row], second[row], data, first[row])
            kinds[row] = TEXT
