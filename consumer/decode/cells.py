"""What every format is read into: one column of untyped cells for each configured field."""

from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from consumer.common.events import Records
from consumer.decode.limits import most_events
from sketches.core import Array

# A cell is a kind and two integers. For these kinds they are the ends of a span of bytes:
TEXT = 1
NUMERAL = 2  # a JSON number
BINARY = 3
ESCAPED = 4  # text that its scanner has yet to unescape
# For these, the first integer is the value:
INTEGER = 5
UNSIGNED = 6  # 2**63 or more
REAL = 7  # the bits of a float64
INSTANT = 8  # nanoseconds since the epoch
LOCAL_TIME = 9  # the same, on a clock in input.timezone
# And these have none:
ABSENT = 0
NESTED = 10  # an object, a list or another type that no converter reads


class Column(NamedTuple):
    data: Array
    kinds: Array
    first: Array
    second: Array

    @classmethod
    def blank(cls, count: int) -> "Column":
        zeros = np.zeros(count, np.int64)
        return cls(np.empty(0, np.uint8), np.zeros(count, np.uint8), zeros, zeros)

    @classmethod
    def join(cls, parts: Sequence["Column"]) -> "Column":
        """The parts may be read-only views of any integer type, and over different buffers."""
        data, kinds, first, second = zip(*parts, strict=True)
        buffers = {id(buffer): buffer for buffer in data if len(buffer)}
        values = np.concatenate(first, dtype=np.int64)
        ends = np.concatenate(second, dtype=np.int64) if buffers else values
        joined = cls(next(iter(buffers.values()), data[0]), np.concatenate(kinds), values, ends)
        if len(buffers) <= 1:
            return joined
        shifts = dict(zip(buffers, accumulate(map(len, buffers.values()), initial=0), strict=False))
        at = 0
        for part in parts:
            rows, at = slice(at, at + len(part.kinds)), at + len(part.kinds)
            if shift := shifts.get(id(part.data)):
                joined.first[rows] += shift * (part.kinds <= ESCAPED)
                joined.second[rows] += shift
        return joined._replace(data=np.concatenate(list(buffers.values())))

    def take(self, rows: Array) -> "Column":
        return Column(self.data, self.kinds[rows], self.first[rows], self.second[rows])

    def show(self, row: int) -> str:
        """One cell, short and safe to print."""
        kind, first = self.kinds.item(row), self.first.item(row)
        if TEXT <= kind <= ESCAPED:
            return excerpt(self.data, first, self.second.item(row))
        if kind == REAL:
            return repr(self.first.view(np.float64).item(row))
        if kind in (INSTANT, LOCAL_TIME):
            return str(np.datetime64(first, "ns"))
        if kind == NESTED:
            return "a list, object or other compound value"
        return str(first % 2**64 if kind == UNSIGNED else first)


class Cells(NamedTuple):
    """Every record gives at least one row, which may only say that it is broken or skipped."""

    columns: list[Column]
    #: The record that each row comes from, never falling.
    records: Array
    faults: Array


class Converted(NamedTuple):
    """A column read as one type. A row with a fault has a harmless value."""

    values: Array
    #: None when no row has one.
    faults: Array | None


class Table:
    """Room for a scanner's rows, which grows to what the stream has needed."""

    def __init__(self, fields: int) -> None:
        self._fields = fields
        self._rows_per_byte = 0.0

    def fill(self, scan: Callable[..., int], records: Records, *settings: object) -> Cells:
        """Run a scanner. It counts every row, and writes those that do not fit over the last."""
        size = int(records.ends[-1] - records.starts[0]) if len(records) else 0
        most = most_events(self._fields)
        room = max(len(records), min(int(1.25 * self._rows_per_byte * size), most))
        while True:
            kinds = np.empty((self._fields, room + 1), np.uint8)
            first, second = np.empty((2, self._fields, room + 1), np.int64)
            owners, faults = np.empty(room + 1, np.int64), np.empty(room + 1, np.uint8)
            source = records.data, records.starts, records.ends
            count = scan(*source, kinds, first, second, owners, faults, most, *settings)
            if count <= room:
                break
            room = count
        self._rows_per_byte = count / size if count > len(records) and size > 0 else 0.0
        columns = [
            Column(records.data, kinds[i, :count], first[i, :count], second[i, :count])
            for i in range(self._fields)
        ]
        return Cells(columns, owners[:count], faults[:count])


def unescaped(cells: Cells, unescape: Callable[..., None]) -> Cells:
    """Rewrite ESCAPED cells as TEXT. That takes a copy: a rejected record must stay as it came."""
    escaped = [column for column in cells.columns if ESCAPED in column.kinds.tobytes()]
    if not escaped:
        return cells
    data = escaped[0].data.copy()
    for column in escaped:
        unescape(data, *column[1:])
    return cells._replace(columns=[column._replace(data=data) for column in cells.columns])


def excerpt(data: Array, start: int, end: int, longest: int = 60) -> str:
    text = data[start : min(end, start + longest)].tobytes().decode(errors="replace")
    return repr(text) + ("..." if end - start > longest else "")
