"""Arrow records: an IPC stream or file in each, with one event per row."""

import math
from typing import Any

import numpy as np
import pyarrow as pa

from consumer.common.events import Records
from consumer.config.input import InputConfig
from consumer.decode import faults
from consumer.decode.cells import Cells, Column
from consumer.decode.fields import Fields
from consumer.decode.formats.arrow_columns import OverLimitError, RecordBuffer, to_column
from consumer.decode.formats.arrow_sizes import declared_sizes
from consumer.decode.formats.reader import RecordReader
from consumer.decode.limits import MAX_ARROW_BYTES, MAX_UNPACKED_BYTES, most_events
from sketches.core import Array

_FILE_MAGIC = b"ARROW1\0\0"
_PIECE_BYTES = 8 << 20
_CELL_BYTES = 17
_BROKEN = (pa.ArrowException, OSError, ValueError, EOFError)
_SERIAL = pa.ipc.IpcReadOptions(use_threads=False)


class ArrowReader(RecordReader):
    """Reads Arrow IPC with pyarrow. Each record may have its own schema."""

    def __init__(self, fields: Fields, config: InputConfig) -> None:
        self._fields = fields
        self._last_schema: tuple[Any, list[list[tuple[int, ...]]]] | None = None

    def read(self, records: Records) -> Cells:
        return self._read(records, math.inf)

    def read_some(self, records: Records) -> Cells:
        return self._read(records, _PIECE_BYTES)

    def _read(self, records: Records, room: float) -> Cells:
        """Read records until they have taken about `room` bytes of memory."""
        parts: list[list[Column]] = []
        counts = np.zeros(len(records), np.int64)
        found = np.zeros(len(records), np.uint8)
        spans = zip(records.starts.tolist(), records.ends.tolist(), strict=True)
        for record, (start, end) in enumerate(spans):
            data = records.data[start:end]
            source = RecordBuffer(records.data)
            try:
                found[record], counts[record], batches = self._read_one(data, source)
            except OverLimitError:
                found[record] = faults.TOO_LARGE_ARROW
            except _BROKEN:
                found[record] = faults.BAD_ARROW
            if found[record]:
                counts[record] = 1
                batches = [[Column.blank(1)] * len(self._fields)]
            parts += batches
            room -= source.spent + _CELL_BYTES * len(self._fields) * int(counts[record])
            if room < 0:
                break
        parts = parts or [[Column.blank(0)] * len(self._fields)]
        columns = [Column.join(pieces) for pieces in zip(*parts, strict=True)]
        return Cells(columns, np.arange(len(records)).repeat(counts), found.repeat(counts))

    def names_in(self, record: bytes) -> list[str]:
        try:
            return [name for name, _ in _leaves(pa.ipc.open_stream(_stream(record)).schema)]
        except _BROKEN:
            return []

    def _read_one(self, data: Array, source: RecordBuffer) -> tuple[int, int, list[list[Column]]]:
        """One record's fault, its number of rows, and the columns of each of its batches.

        Raises OverLimitError if it is too large, and one of _BROKEN if it is damaged.
        """
        if len(data) > MAX_ARROW_BYTES:
            raise OverLimitError
        if not len(data):
            return faults.SKIPPED, 0, []
        stream = _stream(data)
        rows, unpacked = declared_sizes(stream)
        if unpacked > MAX_UNPACKED_BYTES:
            raise OverLimitError
        if rows > most_events(len(self._fields)):
            return faults.TOO_MANY, 0, []
        cursor = pa.BufferReader(stream)
        reader = pa.ipc.open_stream(cursor, options=_SERIAL)
        paths = self._paths(reader.schema)
        if any(len(choices) > 1 for choices in paths):
            return faults.REPEATED_COLUMN, 0, []
        rows = 0
        batches = []
        for batch in reader:
            batch.validate()
            rows += batch.num_rows
            batches.append([_column(batch, choices, source) for choices in paths])
        # pyarrow does not report a second stream after the first, or a file that was cut between
        # two batches.
        is_file = len(stream) < len(data)
        if bytes(data[-6:]) != _FILE_MAGIC[:6] if is_file else cursor.tell() < len(stream):
            return faults.BAD_ARROW, 0, []
        return faults.OK if rows else faults.SKIPPED, rows, batches

    def _paths(self, schema: Any) -> list[list[tuple[int, ...]]]:
        """For each field, the paths of the matching columns. The last schema's are cached."""
        if self._last_schema is None or not schema.equals(self._last_schema[0]):
            leaves = _leaves(schema)
            matches = self._fields.find([name for name, _ in leaves])
            self._last_schema = schema, [[leaves[i][1] for i in found] for found in matches]
        return self._last_schema[1]


READER = ArrowReader


def _stream(data: Any) -> Any:
    """The IPC stream in a record. In Arrow's file format, it follows a padded magic word."""
    start = 0
    if bytes(data[:8]) == _FILE_MAGIC:
        padding = bytes(data[8:72])
        start = 8 + (len(padding) - len(padding.lstrip(b"\0"))) // 8 * 8
    return pa.py_buffer(data).slice(start)


def _leaves(fields: Any) -> list[tuple[str, tuple[int, ...]]]:
    """Each column's dotted name and path, looking inside structs."""
    leaves: list[tuple[str, tuple[int, ...]]] = []
    for i, field in enumerate(fields):
        leaves.append((field.name, (i,)))
        if pa.types.is_struct(field.type):
            leaves += [(f"{field.name}.{name}", (i, *path)) for name, path in _leaves(field.type)]
    return leaves


def _column(batch: Any, choices: list[tuple[int, ...]], source: RecordBuffer) -> Column:
    if not choices or not batch.num_rows:
        return Column.blank(batch.num_rows)
    array = batch.column(choices[0][0])
    for step in choices[0][1:]:
        array = array.flatten()[step]
    return to_column(array, source)
