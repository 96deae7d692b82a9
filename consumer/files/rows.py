"""Cuts text into lines, or into CSV rows, whose quoted cells may hold line breaks."""

from collections.abc import Iterator
from functools import partial

from consumer.decode.formats.csv_cells import is_padding, read_quoted
from consumer.files.batch import FileBatch, cut
from consumer.files.source import Chunks
from sketches.core import Array, kernel, subroutine

#: A quote that is not closed within this many bytes is taken as a mistake. Its row then ends at the
#: next line break, so only that line is rejected.
MAX_QUOTED_BYTES = 1 << 17

_LF, _CR, _SPACE, _QUOTE = b'\n\r "'
_NO_DELIMITER = -1
_STRAY, _UNDECIDED = -1, -2


def rows(chunks: Chunks, delimiter: str | None = None) -> Iterator[FileBatch]:
    """The rows that are not blank, without line ends. Without a delimiter, quotes are ignored.

    Raises UnreadableError for a row that is too long.
    """
    code = ord(delimiter) if delimiter else _NO_DELIMITER
    return cut(chunks, partial(_cut_rows, code), "record")


@subroutine
def _opens_cell(data: Array, start: int, at: int, delimiter: int) -> bool:
    """Whether only padding lies between `at` and the previous delimiter or the row's start."""
    while at > start and data[at - 1] != delimiter and is_padding(data[at - 1], delimiter):
        at -= 1
    return bool(at == start or data[at - 1] == delimiter)


@subroutine
def _closing_quote(data: Array, opening: int, delimiter: int, final: bool) -> int:
    """Where the closing quote is, or _STRAY, or _UNDECIDED if more data is needed to tell."""
    limit = opening + MAX_QUOTED_BYTES + 2
    end = min(limit, len(data))
    closing, kind, after = read_quoted(data, opening + 1, end, delimiter)
    if after == limit:
        return _STRAY
    if after == end and not final:
        return _UNDECIDED
    return _STRAY if kind < 0 else closing


@subroutine
def _is_blank(data: Array, start: int, end: int, delimiter: int) -> bool:
    """Whether a row has only blanks, delimiters and quotes."""
    for at in range(start, end):
        byte = data[at]
        if (byte > _SPACE or byte == 0) and byte != delimiter and (byte != _QUOTE or delimiter < 0):
            return False
    return True


@kernel
def _cut_rows(
    delimiter: int, data: Array, final: bool, starts: Array, ends: Array, lines: Array
) -> tuple[int, int, int]:
    """A `Cutter` for lines or CSV rows."""
    size = len(data)
    count = 0
    taken = 0
    line = 0
    while taken < size and count < len(starts):
        start = taken
        breaks = 1
        # Concatenated files have byte-order marks in the middle.
        if start + 2 < size and data[start] == 0xEF:
            start += 3 * (data[start + 1] == 0xBB and data[start + 2] == 0xBF)
        at = start
        while at < size:
            byte = data[at]
            if byte <= _QUOTE:
                if byte == _LF or byte == _CR:  # noqa: SIM109
                    break
                if byte == _QUOTE and delimiter >= 0 and _opens_cell(data, start, at, delimiter):
                    closing = _closing_quote(data, at, delimiter, final)
                    if closing == _UNDECIDED:
                        return count, taken, line
                    while at < closing:
                        breaks += data[at] == _LF or (data[at] == _CR and data[at + 1] != _LF)
                        at += 1
            at += 1
        if not final and (at == size or (at == size - 1 and data[at] == _CR)):
            break
        if not _is_blank(data, start, at, delimiter):
            starts[count], ends[count], lines[count] = start, at, line
            count += 1
        is_pair = at + 1 < size and data[at] == _CR and data[at + 1] == _LF
        taken = min(at + 1 + is_pair, size)
        line += breaks
    return count, taken, line
