"""Detects whether a table writes its numbers with a decimal point or a decimal comma."""

from typing import Literal

import numpy as np

from consumer.common.errors import UsageError
from consumer.decode.formats.csv_cells import read_cell
from consumer.files.batch import FileBatch
from sketches.core import Array, kernel, subroutine

_POINT, _COMMA, _ZERO, _NINE, _SLASH, _E = b".,09/e"
# What a cell can show. "1.234" and "1,234" are only a maybe: the mark could separate thousands.
_NOTHING, _IS_POINT, _IS_COMMA, _MAYBE_POINT, _MAYBE_COMMA = range(5)


def detect_decimal_mark(
    batch: FileBatch, delimiter: str, numeric: Array
) -> Literal[".", ","] | None:
    """The decimal mark in the columns that the mask `numeric` selects, or None if they have none.

    Raises UsageError if the only numbers with a mark can be read both ways, such as 1,234.
    """
    counts = np.zeros(5, np.int64)
    firsts = np.zeros((5, 3), np.int64)
    _survey(batch.data, batch.starts, batch.ends, ord(delimiter), numeric, counts, firsts)
    if counts[_IS_POINT] or counts[_IS_COMMA]:
        return "," if counts[_IS_COMMA] > counts[_IS_POINT] else "."
    # Spreadsheets use semicolons in countries with a decimal comma, so there 1.234 is doubtful too.
    if counts[_MAYBE_COMMA] or (counts[_MAYBE_POINT] and delimiter == ";"):
        record, start, end = firsts[_MAYBE_COMMA if counts[_MAYBE_COMMA] else _MAYBE_POINT]
        value = bytes(batch.data[start:end]).decode(errors="replace").strip(' "')
        raise UsageError(
            f"line {batch.lines[record]}: {value!r} can be read two ways, as "
            f"{value.replace(',', '.')} or as {value.replace(',', '').replace('.', '')}. "
            'Set input.decimal to "." or ","'
        )
    return "." if counts[_MAYBE_POINT] else None


@subroutine
def _evidence(data: Array, start: int, end: int) -> int:
    """What one cell shows about the decimal mark."""
    marks = 0
    mark = 0
    mixed = False
    before = 0
    after = 0
    leading = 0
    exponent = False
    for at in range(start, end):
        byte = data[at]
        if _ZERO <= byte <= _NINE:
            leading = leading if before else byte
            before += marks == 0
            after += 1
        elif byte == _POINT or byte == _COMMA:  # noqa: SIM109
            mixed |= marks > 0 and byte != mark
            marks += 1
            mark = byte
            after = 0
        elif byte | 0x20 == _E:
            exponent = True
        elif _ZERO <= byte < 0x80 or byte == _SLASH:  # anything else is a sign, space or quote
            return _NOTHING
    if marks == 0:
        return _NOTHING
    could_group = after == 3 and 1 <= before <= 3 and leading != _ZERO and not exponent
    if marks > 1 and not mixed:
        return (_IS_COMMA if mark == _POINT else _IS_POINT) if could_group else _NOTHING
    if could_group and not mixed:
        return _MAYBE_POINT if mark == _POINT else _MAYBE_COMMA
    return _IS_POINT if mark == _POINT else _IS_COMMA


@kernel
def _survey(
    data: Array,
    starts: Array,
    ends: Array,
    delimiter: int,
    numeric: Array,
    counts: Array,
    firsts: Array,
) -> None:
    """Count what the numeric cells show, and note the record and span of the first of each kind."""
    for record in range(len(starts)):
        at = starts[record]
        end = ends[record]
        for column in range(len(numeric)):
            start, stop, _, at = read_cell(data, at, end, delimiter)
            if numeric[column]:
                shown = _evidence(data, start, stop)
                if counts[shown] == 0:
                    firsts[shown, 0], firsts[shown, 1], firsts[shown, 2] = record, start, stop
                counts[shown] += 1
            if at == end:
                break
            at += 1
