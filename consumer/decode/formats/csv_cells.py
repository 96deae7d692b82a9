"""Where a CSV cell starts and ends: quoting (RFC 4180) and the blanks around a cell.

The decoder and the readers of files both use these functions, so that they cannot disagree.
A delimiter of one space stands for any run of spaces and tabs.
"""

import re
from collections.abc import Iterable

import numpy as np

from consumer.decode import ascii
from consumer.decode.cells import ESCAPED, TEXT
from consumer.decode.intrinsics import LANES, byte, find_any, peek, smaller
from sketches.core import Array, inlined, kernel, subroutine, trailing_zeros

# These negative numbers take the place of a cell's kind when its quotes are broken.
UNCLOSED = -1
TEXT_AFTER_QUOTE = -2


def split_row(row: bytes, delimiter: str) -> list[str]:
    """The cells of the first row, without quotes. A cell with broken quotes is given as empty."""
    spans = np.empty((row.count(delimiter.encode()) + row.count(b"\t") + 1, 3), np.int64)
    count = _cell_spans(np.frombuffer(bytearray(row), np.uint8), ord(delimiter), spans)
    cells = []
    for start, stop, kind in spans[:count].tolist():
        text = row[start:stop].decode(errors="replace")
        cells.append(text.replace('""', '"') if kind == ESCAPED else text)
    return cells


def join_row(cells: Iterable[str], delimiter: str) -> bytes:
    """The inverse of `split_row`.

    The csv module is not used, because it does not quote blanks at the edges of a cell.
    """
    special = re.compile(rf'["\s{re.escape(delimiter)}]')
    quoted = (
        '"' + cell.replace('"', '""') + '"' if not cell or special.search(cell) else cell
        for cell in cells
    )
    return delimiter.join(quoted).encode(errors="replace")


@inlined
def ends_line(char: int) -> bool:
    """Whether this result of `peek` is a line break or the end of the record."""
    return char == ascii.NEWLINE or char == ascii.RETURN or char < 0


@inlined
def is_padding(char: int, delimiter: int) -> bool:
    """Whether this is a blank that is ignored next to a cell."""
    return char == ascii.SPACE or char == ascii.TAB != delimiter


@inlined
def _skip_padding(data: Array, at: int, end: int, delimiter: int) -> int:
    while is_padding(peek(data, at, end), delimiter):
        at += 1
    return at


@subroutine
def read_quoted(data: Array, start: int, end: int, delimiter: int) -> tuple[int, int, int]:
    """Read a quoted cell whose text begins at `start`, just after the opening quote.

    Returns where the text stops, the cell's kind, and where the next delimiter or line end is.
    The kind is TEXT, ESCAPED if the text has doubled quotes, UNCLOSED or TEXT_AFTER_QUOTE.
    """
    at = start
    kind = TEXT
    while at < end:
        if byte(data, at) == ascii.QUOTE:
            if peek(data, at + 1, end) != ascii.QUOTE:
                after = _skip_padding(data, at + 1, end, delimiter)
                char = peek(data, after, end)
                if delimiter == ascii.SPACE and after > at + 1:
                    return at, kind, at + 1
                if char == delimiter or ends_line(char):
                    return at, kind, after
                return at, TEXT_AFTER_QUOTE, after
            at += 1
            kind = ESCAPED
        at += 1
    return end, UNCLOSED, end


@inlined
def read_cell(data: Array, at: int, end: int, delimiter: int) -> tuple[int, int, int, int]:
    """A cell's start, stop and kind, and where the next delimiter or line end is.

    A cell with broken quotes has a negative kind and no text. It takes up the rest of its line.
    """
    start = at = _skip_padding(data, at, end, delimiter)
    if peek(data, at, end) == ascii.QUOTE:
        stop, kind, at = read_quoted(data, at + 1, end, delimiter)
        if kind < 0:
            stop = at = start + 1
            while not ends_line(peek(data, at, end)):
                at += 1
        return start + 1, stop, kind, at
    other = ascii.TAB if delimiter == ascii.SPACE else delimiter
    while at < end:
        if at + LANES <= len(data):
            stops = find_any(data, at, delimiter, other, ascii.RETURN + 1)
            at = smaller(at + trailing_zeros(stops | 1 << LANES), end)
        char = peek(data, at, end)
        if char == delimiter or char == other or ends_line(char):  # noqa: SIM109
            break
        at += 1
    stop = at
    while stop > start and (
        byte(data, stop - 1) == ascii.SPACE or byte(data, stop - 1) == ascii.TAB
    ):
        stop -= 1
    return start, stop, TEXT, at


@kernel
def undouble_quotes(data: Array, kinds: Array, first: Array, second: Array) -> None:
    """Turn a column's ESCAPED cells into TEXT, in place."""
    for row in range(len(kinds)):
        if kinds[row] == ESCAPED:
            place = at = first[row]
            while at < second[row]:
                data[place] = char = byte(data, at)
                place += 1
                at += 1 + (char == ascii.QUOTE)
            kinds[row] = TEXT
            second[row] = place


@kernel
def _cell_spans(data: Array, delimiter: int, spans: Array) -> int:
    """Write the start, stop and kind of each cell in the first row. Returns how many there are."""
    at = count = 0
    while True:
        start, stop, kind, at = read_cell(data, at, len(data), delimiter)
        spans[count, 0], spans[count, 1], spans[count, 2] = start, stop, kind
        count += 1
        if ends_line(peek(data, at, len(data))):
            return count
        at += 1
