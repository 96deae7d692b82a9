"""Reads tables of text: CSV as spreadsheets save it, and edge lists."""

import re
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from consumer.common.errors import UsageError
from consumer.common.logs import log
from consumer.decode.headers import find_columns, loose
from consumer.files import header as headers
from consumer.files.batch import FileBatch, FileBatches, RecordLayout
from consumer.files.decimal_mark import detect_decimal_mark
from consumer.files.edge_list import edge_rows, sample_edges, usual_width
from consumer.files.header import BLANKS, TableHeader
from consumer.files.input_spec import InputSpec
from consumer.files.rows import rows
from consumer.files.source import Chunks

_SAMPLE_LINES = 2 * headers.MAX_LINES_ABOVE_HEADER
_LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")
_NUMBER = re.compile(r'"?[-+]?[0-9.,:]*[0-9][0-9.,:]*([eE][-+]?[0-9]+)?"?')
_USUAL_NAMES = {"from", "to", "source", "target", "destination", "src", "dst", "row", "col"}
#: Zeek starts its header with this extra cell, and its other lines that are not data with a #.
_ZEEK_HEADER = "#fields\t"
_EPOCH_TIME = re.compile(r"1[0-9]{9}([0-9]{3})*([.,][0-9]+)?")


def table_records(head: bytes, chunks: Chunks, spec: InputSpec, name: str) -> FileBatches:
    """A table's data rows. The header and delimiter are found in `head`, the file's start.

    Raises UsageError if the columns or the decimal mark cannot be determined.
    """
    text = head.decode(errors="replace")
    lines = [line[0] for line in islice(_LINE.finditer(text), _SAMPLE_LINES)]
    delimiters = headers.delimiters_for(lines, spec.input.delimiter)
    if any(line.startswith(_ZEEK_HEADER) for line in lines):
        lines = [line.removeprefix(_ZEEK_HEADER) for line in lines]
        delimiters = ["\t"]
    header = headers.find_header(lines, spec.names, delimiters)
    if header and _is_real_header(header, lines[header.line - 1], spec):
        delimiter = header.delimiter
        columns = header.columns(spec.required)
        skipped = header.line
        _mention_rows_above(header, lines, name)
    else:
        skipped = int(headers.is_declaration(lines[0]))
        delimiter, columns = _without_header(lines[skipped:], delimiters, spec, name)
    batches = edge_rows(chunks, len(columns)) if delimiter == BLANKS else rows(chunks, delimiter)
    layout = RecordLayout("csv", columns, delimiter.replace(BLANKS, "\t"), spec.input.decimal)
    numeric = np.array([column in spec.numbers for column in columns])
    for batch in _below_header(batches, skipped):
        if layout.decimal is None and numeric.any():
            layout = layout._replace(
                decimal=detect_decimal_mark(batch, layout.delimiter or "", numeric)
            )
        yield layout, batch


def _is_real_header(header: TableHeader, line: str, spec: InputSpec) -> bool:
    """False if the row is more likely data or a comment that happens to name a field."""
    if spec.input.columns:
        return len(header.places) >= max(len(spec.required), min(2, len(header.cells)))
    numbers = any(_NUMBER.fullmatch(cell.strip()) for cell in header.cells)
    is_comment = line.startswith(("#", "%")) and not header.fits
    return len(header.places) >= len(spec.required) or not (numbers or is_comment)


def _mention_rows_above(header: TableHeader, lines: Sequence[str], name: str) -> None:
    """Warn if rows that look like data are dropped because they stand above the header."""
    above = headers.table_rows(lines[: header.line - 1], header.delimiter)
    full = [cells for _, cells in above if sum(map(bool, cells)) == len(header.cells) > 1]
    if any(_NUMBER.fullmatch(cell) for cells in full for cell in cells):
        log.warning(
            "%s: the header is on line %d, and rows above it are left out", name, header.line
        )


def _below_header(batches: Iterator[FileBatch], last_line: int) -> Iterator[FileBatch]:
    """The rows after line `last_line`, where the header ends.

    Repeats of the header, as in concatenated files, are dropped. If the header is written as a
    comment, other comments are dropped too.
    """
    header = b""
    for batch in batches:
        if above := int(np.searchsorted(batch.lines, last_line, "right")):
            header = batch.record(above - 1)
            batch = batch.take(slice(above, None))
        if header.startswith((b"# ", b"% ", _ZEEK_HEADER.encode())):
            batch = batch.take(batch.data[batch.starts] != header[0])
        repeats = np.flatnonzero(batch.ends - batch.starts == len(header))
        for offset, byte in enumerate(header[:64]):
            repeats = repeats[batch.data[batch.starts[repeats] + offset] == byte]
        copies = [index for index in repeats.tolist() if batch.record(index) == header]
        yield batch.take(np.delete(np.arange(len(batch)), copies)) if copies else batch


def _without_header(
    lines: Sequence[str], delimiters: Sequence[str], spec: InputSpec, name: str
) -> tuple[str, tuple[str, ...]]:
    """The delimiter and the column names of a table that has no header."""
    tables = {delimiter: _sample(lines, delimiter) for delimiter in delimiters}
    if columns := spec.input.columns:
        fitting = (d for d, table in tables.items() if usual_width(table) == len(columns))
        delimiter = next(fitting, delimiters[0])
        spelled = {p[0]: n for n, p in find_columns(columns, spec.names).items()}
        return delimiter, tuple(spelled.get(i, column) for i, column in enumerate(columns))
    # In a tie, prefer BLANKS, which is last. Tab-separated files are then read as edge lists, which
    # may have comments.
    delimiter = max(reversed(tables), key=lambda d: usual_width(tables[d]))
    table = tables[delimiter]
    width = usual_width(tables[delimiter])
    if not table:
        return BLANKS, ("",)
    first = next(row for row in table if len(row) == width)
    needed = spec.required or spec.decoder(RecordLayout("json")).fields
    if delimiter != BLANKS or width < 2 or _is_heading(first, table):
        raise UsageError(
            headers.missing_fields(list(needed), first, "the first row has")
            + ". If the file has no header, name its columns in input.columns"
        )
    columns = _by_position(width, spec)
    times = [bool(_EPOCH_TIME.fullmatch(cell)) for cell in first]
    if spec.input.time in columns and any(times) and not times[-1]:
        raise UsageError(
            f"it has no header, and its time seems to be column {times.index(True) + 1}, not the "
            "last as in an edge list. Name its columns in input.columns"
        )
    log.info("%s has no header, so its columns are taken as %s", name, ", ".join(columns))
    return BLANKS, columns


def _sample(lines: Sequence[str], delimiter: str) -> list[list[str]]:
    if delimiter == BLANKS:
        return sample_edges(lines)
    data = [line for line in lines if not line.startswith(("#", "%"))]
    return [cells for _, cells in headers.table_rows(data, delimiter) if any(cells)]


def _is_heading(first: Sequence[str], table: Sequence[Sequence[str]]) -> bool:
    """Whether the first row looks like a header, although it names no configured field.

    It does if it has words such as "from" and "to", or has no numbers while a column below it has
    only numbers.
    """
    if sum(loose(cell) in _USUAL_NAMES for cell in first) > 1:
        return True
    below = [row for row in table if len(row) == len(first)][1:]
    numeric = (all(map(_NUMBER.fullmatch, column)) for column in zip(*below, strict=True))
    return not any(map(_NUMBER.fullmatch, first)) and any(numeric)


def _by_position(width: int, spec: InputSpec) -> tuple[str, ...]:
    """Name an edge list's columns in their usual order: row, column, value, time.

    Raises UsageError if the number of columns does not fit the fields that the config reads.
    """
    hint = "Name its columns in input.columns"
    try:
        row, col, value = spec.entry_fields("an edge list without a header")
    except UsageError as error:
        raise UsageError(f"{error}. {hint}") from None
    time = spec.input.time
    names = [row, col, *filter(None, [value, time])]
    if time and not spec.needs_time and width < len(names):
        names.pop()
    if width != len(names) and len(names) > 2:
        drop = ", or remove value to count each edge as 1" if value and width == 2 else ""
        raise UsageError(
            f"it has {width} columns and no header, but the config reads the fields "
            f"{', '.join(names)}. {hint}{drop}"
        )
    return (*names, *(f"(unused {number + 1})" for number in range(len(names), width)))
