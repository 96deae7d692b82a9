"""Matrix Market files, rewritten as tab-separated rows of row, column and value.

SciPy's reader is not used, because it loads the whole matrix into memory and gives up at the
first bad entry. This module works on one batch of lines at a time. It leaves the values as text,
so the decoder reads and rejects them as it does in any other table.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from consumer.decode.cells import TEXT, Column
from consumer.decode.values.decimals import PLAIN
from consumer.decode.values.numbers import to_numbers
from consumer.files.batch import FileBatch, LineRejection
from consumer.files.rows import rows
from consumer.files.source import Chunks, UnreadableError
from sketches.core import Array

_TAB, _SPACE, _ZERO, _ONE, _PLUS, _MINUS, _PERCENT = b"\t 01+-%"
#: For each symmetry, the sign of an entry's mirror image. 0 means that there is none.
_MIRRORS = {"general": 0, "symmetric": 1, "hermitian": 1, "skew-symmetric": -1}
_FIELDS = ("real", "double", "integer", "unsigned-integer", "pattern")
_MAX_DIGITS = 18
#: Fortran writes 1.0D+00 for 1.0e+00.
_FORTRAN_EXPONENTS = bytes.maketrans(b"dD", b"ee")


class _MatrixHeader(NamedTuple):
    """What the first line and the size line of a file declare."""

    #: Whether the file lists every value, column by column, without indices.
    dense: bool
    #: Whether the file lists only indices. Each value is then 1.
    pattern: bool
    mirror: int
    height: int
    width: int
    entries: int


class _Words:
    """The words of each line in a batch, as spans of the batch's bytes."""

    def __init__(self, lines: FileBatch) -> None:
        self._lines = lines
        edges = np.flatnonzero(np.diff(lines.data > _SPACE, prepend=False, append=False))
        # An empty word at the end keeps every index in range.
        edges = np.append(edges, [0, 0])
        self._starts, self._ends = edges[0::2], edges[1::2]
        self._firsts = np.searchsorted(self._ends[:-1], lines.starts, "right")
        #: The number of words on each line.
        self.counts = np.searchsorted(self._ends[:-1], lines.ends, "right") - self._firsts

    def span(self, number: int) -> tuple[Array, Array]:
        """The starts and ends of each line's word of this number. A missing word is empty."""
        words = np.where(number < self.counts, self._firsts + number, -1)
        ends = self._ends[words]
        # A line's first word may touch a byte-order mark, which is not part of the line.
        return np.maximum(self._starts[words], self._lines.starts * (ends > 0)), ends

    def integers(self, number: int) -> Array:
        """Each line's word of this number as an integer, or -1 if it is not plain digits."""
        starts, ends = self.span(number)
        lengths = ends - starts
        valid = (lengths > 0) & (lengths <= _MAX_DIGITS)
        values = np.zeros(len(starts), np.int64)
        for place in range(lengths.max(initial=0, where=valid)):
            digits = self._lines.data.take(ends - 1 - place, mode="clip") - _ZERO
            digits *= place < lengths
            valid &= digits <= 9
            values += digits * np.int64(10**place)
        return np.where(valid, values, -1)


def is_matrix_market(head: bytes) -> bool:
    return head.lstrip().lstrip(b"%")[:12].lower() == b"matrixmarket"


def entries(chunks: Chunks, bases: tuple[int, int]) -> Iterator[FileBatch]:
    """The entries, with rows and columns counted from `bases`.

    The mirror images of a symmetric file are added, and the zeros of a dense file are left out.
    A bad entry is rejected alone. Raises Unreadable if the file as a whole cannot be trusted.
    """
    header, batches = _read_header(rows(chunks))
    count = 0
    has_lower = has_upper = False
    for batch in batches:
        words = _Words(batch)
        if header.dense:
            row, col = _dense_indices(header, count, len(batch))
        else:
            row, col = words.integers(0), words.integers(1)
        count += len(batch)
        valid, rejected = _check_entries(header, batch, words.counts, row, col)
        has_lower |= bool((valid & (row > col)).any())
        has_upper |= bool((valid & (row < col)).any())
        if header.mirror and has_lower and has_upper:
            raise UnreadableError(
                "it is marked as symmetric but has entries on both sides of the diagonal, which "
                "may count twice. Keep one side, or mark it as general"
            )

        text = np.frombuffer(bytearray(batch.data.data).translate(_FORTRAN_EXPONENTS), np.uint8)
        starts, ends = words.span(0 if header.dense else 2)
        values = Column(text, np.full(len(batch), TEXT, np.uint8), starts, ends)
        if header.dense:
            numbers, faults = to_numbers(values, PLAIN)
            valid &= (numbers != 0) | (False if faults is None else faults != 0)
        written = _write_entries(header, bases, row[valid], col[valid], values.take(valid))
        lines = batch.lines[valid][written.lines]
        yield FileBatch(written.data, written.starts, written.ends, lines, rejected)
    if count != header.entries:
        cause = "it is truncated: " if count < header.entries else ""
        raise UnreadableError(
            f"{cause}its size line promises {header.entries:,} entries, not {count:,}"
        )


def _read_header(batches: Iterator[FileBatch]) -> tuple[_MatrixHeader, Iterator[FileBatch]]:
    """The header, and the lines after it that are not comments."""
    first = next(batches)
    dense, pattern, mirror = _read_banner(first.text(0))
    batches = filter(len, map(_without_comments, itertools.chain([first], batches)))
    if (batch := next(batches, None)) is None:
        raise UnreadableError("it is truncated: the line that gives the matrix's size is missing")
    words = batch.record(0).split()
    if len(words) != 3 - dense or not all(w.isdigit() and len(w) <= _MAX_DIGITS for w in words):
        wanted = "rows and columns" if dense else "rows, columns and entries"
        raise UnreadableError(f"line {batch.lines[0]} should give the numbers of {wanted}")
    height, width = int(words[0]), int(words[1])
    if mirror and height != width:
        raise UnreadableError(f"it is marked as symmetric, but its size is {height} × {width}")
    stored = height * (height + mirror) // 2 if mirror else height * width
    header = _MatrixHeader(
        dense, pattern, mirror, height, width, stored if dense else int(words[2])
    )
    return header, filter(len, itertools.chain([batch.take(slice(1, None))], batches))


def _read_banner(line: str) -> tuple[bool, bool, int]:
    """`dense`, `pattern` and `mirror`, from the first line."""
    match line.lower().split()[1:]:
        case ["matrix", "coordinate" | "array" as layout, field, symmetry] if symmetry in _MIRRORS:
            if field not in _FIELDS:
                raise UnreadableError(f"its values are {field}, and only real ones can be sketched")
            return layout == "array", field == "pattern", _MIRRORS[symmetry]
    raise UnreadableError(
        f"its first line is {line[:80]!r}, not like '%%MatrixMarket matrix coordinate real general'"
    )


def _without_comments(batch: FileBatch) -> FileBatch:
    if _PERCENT not in batch.data:
        return batch
    starts, _ = _Words(batch).span(0)
    return batch.take(batch.data[starts] != _PERCENT)


def _dense_indices(header: _MatrixHeader, first: int, count: int) -> tuple[Array, Array]:
    """The rows and columns, from 1, of `count` values of a dense file after its `first` values."""
    numbers = np.arange(first, first + count)
    if not header.mirror:
        col, row = np.divmod(numbers, max(header.height, 1))
        return row + 1, col + 1
    # Only the lower triangle is stored, and without its diagonal if the matrix is skew-symmetric.
    skew = header.mirror < 0
    longest = max(header.height - skew, 1)
    # The columns that have begun are on average at least half as long as the first.
    lengths = longest - np.arange(min(longest, 2 * (first + count) // longest + 1))
    column_starts = lengths.cumsum() - lengths
    col = np.searchsorted(column_starts, numbers, "right") - 1
    return numbers - column_starts[col] + col + skew + 1, col + 1


def _check_entries(
    header: _MatrixHeader, batch: FileBatch, word_counts: Array, row: Array, col: Array
) -> tuple[Array, list[LineRejection]]:
    """A mask of the good lines, and the rejections of the others."""
    expected_words = (0 if header.dense else 2) + (0 if header.pattern else 1)
    malformed = (word_counts != expected_words) | (row < 0) | (col < 0)
    if (from_zero := ~malformed & ((row == 0) | (col == 0))).any():
        line = batch.lines[from_zero][0]
        raise UnreadableError(f"line {line} has the index 0, but Matrix Market counts from 1")
    if header.dense and malformed.any():
        line = batch.lines[malformed][0]
        raise UnreadableError(
            f"line {line} does not hold one number, as each line of an array must"
        )
    outside = ~malformed & ((row > header.height) | (col > header.width))
    parts = "a row, a column" if header.pattern else "a row, a column and a value"
    rejected = [
        LineRejection(int(batch.lines[i]), reason, f"{batch.text(i)[:60]!r} {detail}")
        for mask, reason, detail in (
            (malformed, "malformed", f"is not {parts}"),
            (outside, "bad_index", f"lies outside the size of {header.height} × {header.width}"),
        )
        for i in np.flatnonzero(mask).tolist()
    ]
    return ~malformed & ~outside, rejected


def _write_entries(
    header: _MatrixHeader, bases: tuple[int, int], row: Array, col: Array, values: Column
) -> FileBatch:
    """Each entry as text, followed by its mirror image. `lines` gives each one's entry."""
    origins = np.arange(len(row))
    if header.mirror:
        origins = origins.repeat(1 + (row != col))
    is_image = np.diff(origins, prepend=-1) == 0
    row, col = row[origins], col[origins]
    row, col = np.where(is_image, col, row), np.where(is_image, row, col)
    starts, ends = values.first[origins], values.second[origins]

    # A value is negated by replacing its sign.
    negated = is_image & (header.mirror < 0)
    old_signs = values.data[starts] * (starts < ends)
    starts = starts + (negated & ((old_signs == _MINUS) | (old_signs == _PLUS)))
    signs = np.where(negated & (old_signs != _MINUS), _MINUS, _SPACE).astype(np.uint8)
    parts = [_index_cells(row - 1 + bases[0]), _index_cells(col - 1 + bases[1]), signs[:, None]]
    if header.pattern:
        parts.append(np.full((len(origins), 1), _ONE, np.uint8))
    prefixes = np.hstack(parts)

    # Each record is a prefix of a fixed length, and then the value's own text.
    lengths = ends - starts
    sizes = np.stack([np.full(len(origins), prefixes.shape[1]), lengths], axis=1)
    is_prefix = np.tile([True, False], len(origins)).repeat(sizes.reshape(-1))
    data = np.empty(len(is_prefix), np.uint8)
    data[is_prefix] = prefixes.reshape(-1)
    shifts = (starts - (lengths.cumsum() - lengths)).astype(np.int32).repeat(lengths)
    data[~is_prefix] = values.data[shifts + np.arange(len(shifts), dtype=np.int32)]
    bounds = np.append(0, (lengths + prefixes.shape[1]).cumsum())
    return FileBatch(data, bounds[:-1], bounds[1:], origins)


def _index_cells(indices: Array) -> Array:
    """One row of bytes for each index: spaces to pad it, its digits, and a tab."""
    width = len(str(indices.max(initial=0)))
    cells = np.full((len(indices), width + 1), _TAB, np.uint8)
    for place in reversed(range(width)):
        higher = indices // 10
        digits = indices - 10 * higher + _ZERO
        cells[:, place] = digits if place == width - 1 else np.where(indices, digits, _SPACE)
        indices = higher
    return cells
