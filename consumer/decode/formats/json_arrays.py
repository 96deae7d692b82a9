"""JSON records whose events are in an array under a key, with shared fields around it."""

import numpy as np

from consumer.common.events import Records
from consumer.config.input import InputConfig
from consumer.decode import ascii, faults
from consumer.decode.cells import ABSENT, NESTED, Cells
from consumer.decode.fields import Fields
from consumer.decode.formats.json import JsonReader
from consumer.decode.formats.reader import RecordReader
from consumer.decode.intrinsics import byte
from consumer.decode.limits import most_events
from sketches.core import Array, kernel

_BACKSLASH = ord("\\")


class JsonArrayReader(RecordReader):
    """Reads each item of the array `input.events` as an event.

    A field that an item lacks is taken from the object around the array. An object that has no
    such array is an event itself.
    """

    def __init__(self, fields: Fields, config: InputConfig) -> None:
        assert config.events is not None
        around = fields.with_names([*fields.names, config.events])
        self._key = config.events
        self._array = around.names.index(config.events)
        self._outer = JsonReader(around, config)
        self._inner = JsonReader(fields, config)
        self._width = len(fields)

    def read(self, records: Records) -> Cells:
        outer = self._outer.read(records)
        arrays = outer.columns[self._array]
        rows = np.flatnonzero((arrays.kinds == NESTED) & (outer.faults == faults.OK))
        starts = arrays.first[rows]
        ends, sizes = np.empty((2, len(rows)), np.int64)
        _measure(records.data, starts, ends, sizes)
        if not len(rows):
            return outer._replace(columns=outer.columns[: self._width])

        # Refuse a record with too many events before any memory is taken for them.
        totals = np.bincount(outer.records[rows], sizes, len(records))
        too_many = (totals > most_events(self._width))[outer.records]
        outer.faults[too_many] = faults.TOO_MANY
        fits = ~too_many[rows]
        rows = rows[fits]
        owners = outer.records[rows]
        inner = self._inner.read(
            Records(
                records.data,
                starts[fits],
                ends[fits],
                records.times[owners],
                records.positions[owners],
            )
        )
        if not len(rows):
            return outer._replace(columns=outer.columns[: self._width])

        # Each outer row is repeated once for each item of its array.
        repeats = np.ones(len(outer.records), np.int64)
        repeats[rows] = np.bincount(inner.records, minlength=len(rows))
        parents = np.arange(len(repeats)).repeat(repeats)
        has_array = np.zeros(len(repeats), bool)
        has_array[rows] = True
        is_item = has_array[parents]
        items = np.maximum(is_item.cumsum() - 1, 0)
        columns = []
        for around, inside in zip(outer.columns, inner.columns, strict=False):
            own = inside.take(items)
            columns.append(around.take(parents).replace_rows(is_item & (own.kinds != ABSENT), own))
        codes = np.where(is_item, inner.faults[items], outer.faults[parents])
        return Cells(columns, outer.records[parents], codes)

    def warm_up(self) -> None:
        self._outer.warm_up()

    def names_in(self, record: bytes) -> list[str]:
        return self._outer.names_in(record, self._key)


@kernel
def _measure(data: Array, starts: Array, ends: Array, sizes: Array) -> None:
    """Find the end of each array or object, which must be valid JSON, and count its events."""
    for row in range(len(starts)):
        at = starts[row]
        is_list = byte(data, at) == ascii.OPEN_LIST
        depth = 0
        size = 1
        in_string = False
        while at < len(data):
            char = byte(data, at)
            at += 1
            if in_string:
                in_string = char != ascii.QUOTE
                at += char == _BACKSLASH
            elif char == ascii.QUOTE:
                in_string = True
            elif char == ascii.COMMA:
                size += is_list and depth == 1
            elif char | ascii.LOWER == ascii.OPEN_OBJECT:  # or OPEN_LIST
                depth += 1
            elif char | ascii.LOWER == ascii.CLOSE_LIST | ascii.LOWER:  # or a closing brace
                depth -= 1
                if depth == 0:
                    break
        ends[row] = at
        sizes[row] = size
