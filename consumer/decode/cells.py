"""Cells: the values of fields as a format finds them, before they are converted to a type."""

from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from consumer.common.events import Records
from consumer.decode.limits import most_events
from sketches.core import Array

# A cell is a kind and two integers. For these kinds, they are the start and end of its bytes:
TEXT = 1
NUMERAL = 2  # a JSON number
BINARY = 3
ESCAPED = 4  # text that still has escapes or doubled quotes
# For these, the first integer is the value:
INTEGER = 5
UNSIGNED = 6  # 2**63 or more
REAL = 7  # the bits of a float64
INSTANT = 8  # nanoseconds since the epoch
LOCAL_TIME = 9  # the same, but as local time in input.timezone
# These kinds have no value:
ABSENT = 0
NESTED = 10  # an object, a list or another type that no converter reads


class Column(NamedTuple):
    """One field's cells, for all rows of a batch.

    Cell i has the kind `kinds[i]`, and the integers `first[i]` and `second[i]`. Spans point into
    `data`.
    """

    data: Array
    kinds: Array
    first: Array
    second: Array

    @classmethod
    def blank(cls, count: int) -> "Column":
        """A column of ABSENT cells."""
        zeros = np.zeros(count, np.int64)
        return cls(np.empty(0, np.uint8), np.zeros(count, np.uint8), zeros, zeros)

    @classmethod
    def join(cls, parts: Sequence["Column"]) -> "Column":
        """Concatenate columns.

        The parts may be read-only, have any integer type, and point into different buffers.
        """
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
            rows = slice(at, at + len(part.kinds))
            at += len(part.kinds)
            if shift := shifts.get(id(part.data)):
                joined.first[rows] += shift * (part.kinds <= ESCAPED)
                joined.second[rows] += shift
        return joined._replace(data=np.concatenate(list(buffers.values())))

    def take(self, rows: Array) -> "Column":
        return Column(self.data, self.kinds[rows], self.first[rows], self.second[rows])

    def is_empty(self) -> Array:
        """A mask of the cells that are text or bytes of length 0."""
        empty: Array = ((self.kinds == TEXT) | (self.kinds == BINARY)) & (self.first == self.second)
        return empty

    def replace_rows(self, mask: Array, other: "Column") -> "Column":
        """This column, but with the cells of `other` in the rows that `mask` selects."""
        if not mask.any():
            return self
        if mask.all():
            return other
        return Column.join([self, other]).take(np.arange(len(mask)) + len(mask) * mask)

    def show(self, row: int) -> str:
        """One cell as short text that is safe to print in an error message."""
        kind = self.kinds.item(row)
        first = self.first.item(row)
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
    """What a format's reader returns: one column for each field, and one row for each event.

    A record that is broken or holds no event still gives one row, which has only a fault code.
    """

    columns: list[Column]
    #: For each row, the index of its record. In ascending order.
    records: Array
    faults: Array


class Converted(NamedTuple):
    """A column that was converted to one type. Rows with a fault hold a placeholder value."""

    values: Array
    #: Each row's fault code, or None if no row has a fault.
    faults: Array | None


class CellBuffer:
    """Allocates the arrays that a compiled scanner writes its cells to.

    A record may hold any number of events. The size is guessed from the previous batch, and the
    scan is repeated if the guess was too small.
    """

    def __init__(self, fields: int) -> None:
        self._fields = fields
        self._rows_per_byte = 0.0

    def fill(self, scan: Callable[..., int], records: Records, *settings: object) -> Cells:
        """Run `scan(data, starts, ends, kinds, first, second, owners, codes, limit, *settings)`.

        For each row, the scanner writes its cells to `kinds[field, row]`, `first` and `second`, its
        record's index to `owners`, and its fault to `codes`. Rows that do not fit all go to the
        last, spare row. It returns the number of rows, including those. A record with more than
        `limit` events must give one row with the fault TOO_MANY.
        """
        size = int(records.ends[-1] - records.starts[0]) if len(records) else 0
        most = most_events(self._fields)
        room = max(len(records), min(int(1.25 * self._rows_per_byte * size), most))
        while True:
            kinds = np.empty((self._fields, room + 1), np.uint8)
            first, second = np.empty((2, self._fields, room + 1), np.int64)
            owners = np.empty(room + 1, np.int64)
            faults = np.empty(room + 1, np.uint8)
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
    """Turn ESCAPED cells into TEXT.

    This works on a copy of the data, because a rejected record must be passed on unchanged.
    """
    escaped = [column for column in cells.columns if ESCAPED in column.kinds.tobytes()]
    if not escaped:
        return cells
    data = escaped[0].data.copy()
    for column in escaped:
        unescape(data, *column[1:])
    return cells._replace(columns=[column._replace(data=data) for column in cells.columns])


def excerpt(data: Array, start: int, end: int, longest: int = 60) -> str:
    """The start of a span, quoted for an error message."""
    text = data[start : min(end, start + longest)].tobytes().decode(errors="replace")
    return repr(text) + ("..." if end - start > longest else "")
