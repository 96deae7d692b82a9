"""Converts cells to labels, which are keys of text."""

import numpy as np

from consumer.decode import ascii, cells, faults
from consumer.decode.cells import Column
from consumer.decode.intrinsics import as_float, byte, peek, smaller
from consumer.decode.limits import MAX_LABEL_BYTES
from consumer.decode.name_table import UNKNOWN, NameTable, look_up
from sketches import Keys
from sketches.core import LABEL, Array, kernel, subroutine

_LONGEST_INTEGER = 20


def to_labels(column: Column) -> tuple[Keys, Array | None]:
    """The keys, and each row's fault code or None if no row has a fault."""
    count = len(column.kinds)
    packed = np.empty(_room(*column[1:]), np.uint8)
    bounds = np.empty(count + 1, np.int64)
    codes = np.empty(count, np.uint8)
    failed = _labels(*column, packed, bounds, codes)
    return Keys.from_spans(packed, bounds[:-1], bounds[1:]), codes if failed else None


class LabelTable:
    """Maps a fixed set of labels to numbers, a whole column at a time."""

    def __init__(self, numbers: dict[str, int]) -> None:
        self._names = NameTable.of({(0, text.encode()): n for text, n in numbers.items()})

    def match(self, labels: Keys) -> Array:
        """The number of each label, or UNKNOWN."""
        matches = np.full(len(labels), UNKNOWN)
        _match(*labels.spans(), *self._names, matches)
        return matches


def substitute(keys: Keys, numbers: Array, names: Keys) -> Keys:
    """Replace key i by names[numbers[i]], except where that number is negative."""
    data, starts, ends = keys.spans()
    name_data, name_starts, name_ends = names.spans()
    named = numbers >= 0
    return Keys.from_spans(
        np.concatenate([data, name_data]),
        np.where(named, name_starts[numbers] + len(data), starts),
        np.where(named, name_ends[numbers] + len(data), ends),
    )


@subroutine
def _is_utf8(data: Array, at: int, end: int) -> bool:
    while at < end:
        code = byte(data, at)
        at += 1
        if code < 0x80:
            continue
        if not 0xC2 <= code <= 0xF4:
            return False
        more = 1 + (code >= 0xE0) + (code >= 0xF0)
        code &= 0x3F >> more
        for _ in range(more):
            if peek(data, at, end) >> 6 != 2:
                return False
            code = code << 6 | byte(data, at) & 0x3F
            at += 1
        if code < 1 << (5 * more + 1) or code > 0x10FFFF or code >> 11 == 0x1B:
            return False
    return True


@subroutine
def _write_integer(value: int, signed: bool, packed: Array, place: int) -> int:
    """Write a number's decimal digits to packed[place:], and return where they end."""
    if signed and value < 0:
        packed[place] = ascii.MINUS
        value = -value
        place += 1
    ten = np.uint64(10)
    end = place + 1
    rest = np.uint64(value)
    while rest >= ten:
        rest = rest // ten
        end += 1
    rest = np.uint64(value)
    for at in range(end - 1, place - 1, -1):
        packed[at] = ascii.ZERO + np.int64(rest % ten)
        rest = rest // ten
    return end


@kernel
def _room(kinds: Array, first: Array, second: Array) -> int:
    """An upper bound on the bytes that a column's labels take as keys."""
    room = len(kinds)
    for row in range(len(kinds)):
        spans = cells.TEXT <= kinds[row] <= cells.BINARY
        room += smaller(second[row] - first[row], MAX_LABEL_BYTES) if spans else _LONGEST_INTEGER
    return room


@kernel
def _labels(
    data: Array, kinds: Array, first: Array, second: Array,
    packed: Array, bounds: Array, codes: Array,
) -> int:  # fmt: skip
    failed = place = bounds[0] = 0
    for row in range(len(kinds)):
        kind = kinds[row]
        start = first[row]
        fault = faults.OK
        packed[place] = LABEL
        place += 1
        if cells.TEXT <= kind <= cells.BINARY:
            length = second[row] - start
            seen = 0
            if length > MAX_LABEL_BYTES:
                fault = faults.LONG_LABEL
                length = 0
            for i in range(length):
                packed[np.uint64(place + i)] = char = byte(data, start + i)
                seen |= char
            place += length
            if seen >= 0x80 and not _is_utf8(data, start, start + length):
                fault = faults.BAD_LABEL
            elif kind == cells.NUMERAL and length and byte(data, start + length - 1) > ascii.NINE:
                fault = faults.BAD_LABEL  # NaN or Infinity
        elif cells.INTEGER <= kind <= cells.UNSIGNED:
            place = _write_integer(start, kind == cells.INTEGER, packed, place)
        elif kind == cells.REAL and abs(as_float(start)) <= 2.0**53 and as_float(start) % 1 == 0:
            place = _write_integer(int(as_float(start)), True, packed, place)
        else:
            fault = faults.MISSING if kind == cells.ABSENT else faults.BAD_LABEL
        bounds[row + 1] = place
        codes[row] = fault
        failed |= fault
    return failed


@kernel
def _match(
    data: Array, starts: Array, ends: Array, entries: Array, spellings: Array, matches: Array
) -> None:
    for row in range(len(matches)):
        matches[row] = look_up(entries, spellings, 0, data, starts[row] + 1, ends[row])
