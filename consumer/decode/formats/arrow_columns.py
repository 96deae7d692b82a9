"""Converts Arrow arrays to columns of cells, without copying where that is possible."""

from typing import Any

import numpy as np
import pyarrow as pa

from consumer.decode import cells
from consumer.decode.cells import Column
from consumer.decode.limits import MAX_UNPACKED_BYTES
from sketches.core import Array

_NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
_NO_BYTES = np.empty(0, np.uint8)
#: The kind of cell and the type of offsets, for each type of variable length.
_SPANS = {
    pa.string().id: (cells.TEXT, np.int32),
    pa.large_string().id: (cells.TEXT, np.int64),
    pa.binary().id: (cells.BINARY, np.int32),
    pa.large_binary().id: (cells.BINARY, np.int64),
}
_VIEWS = {pa.string_view(): pa.large_string(), pa.binary_view(): pa.large_binary()}
_TRUTHS = Column(
    np.frombuffer(bytearray(b"falsetrue"), np.uint8),
    np.full(2, cells.TEXT, np.uint8),
    np.array([0, 5]),
    np.array([5, 9]),
)


class OverLimitError(Exception):
    """An Arrow record is too large, or would be once it is unpacked."""

    pass


class RecordBuffer:
    """The bytes that one record's arrays were read from, and how much memory they expand to."""

    def __init__(self, data: Array) -> None:
        self._data = data
        self._address = data.ctypes.data
        self.spent = 0

    def spend(self, size: int) -> None:
        """Count expanded bytes. Raises OverLimitError when the record passes its limit.

        Dictionaries and views can repeat a long text many times in a small record.
        """
        self.spent += size
        if self.spent > MAX_UNPACKED_BYTES:
            raise OverLimitError

    def spans(self, kind: int, buffer: Any, bounds: Array) -> Column:
        """A cell for each pair of consecutive offsets in `bounds`.

        A buffer that was not compressed is read in place. Raises ValueError for bad offsets.
        """
        size = buffer.size if buffer else 0
        if bounds[0] < 0 or bounds[-1] > size or (bounds[1:] < bounds[:-1]).any():
            raise ValueError("offsets out of order")
        self.spend(size)
        data = self._data
        shift = buffer.address - self._address if size else 0
        if not 0 <= shift <= len(data) - size:
            data = np.frombuffer(buffer, np.uint8).copy()
            shift = 0
        bounds = np.add(bounds, shift, dtype=np.int64)
        return Column(data, np.full(len(bounds) - 1, kind, np.uint8), bounds[:-1], bounds[1:])


def to_column(array: Any, source: RecordBuffer) -> Column:
    """An array's cells. Raises ValueError if it points outside its buffers, or OverLimitError."""
    if isinstance(array, pa.ExtensionArray):
        array = array.storage
    if not len(array) or pa.types.is_null(array.type):
        return Column.blank(len(array))
    valid = array.buffers()[0]
    present = None if valid is None else _bits(array, valid)
    if pa.types.is_dictionary(array.type):
        column = _look_up(array, present, source)
    else:
        column = _convert(array, present, source)
    return column if present is None else column._replace(kinds=column.kinds * present)


def _convert(array: Any, present: Array | None, source: RecordBuffer) -> Column:
    shape = array.type
    count = len(array)
    if shape.id in _SPANS:
        kind, offset_type = _SPANS[shape.id]
        return source.spans(kind, array.buffers()[2], _values(array, offset_type, count + 1))
    if pa.types.is_integer(shape):
        values = _integers(array)
        kinds = np.full(count, cells.INTEGER, np.uint8)
        if pa.types.is_uint64(shape):
            kinds[values < 0] = cells.UNSIGNED
        return Column(_NO_BYTES, kinds, values, values)
    if pa.types.is_floating(shape):
        with np.errstate(invalid="ignore"):
            reals = _values(array, f"<f{shape.byte_width}", count).astype(float, copy=False)
        return _uniform(cells.REAL, reals.view(np.int64))
    if pa.types.is_timestamp(shape) or pa.types.is_date(shape):
        return _times(array)
    if pa.types.is_fixed_size_binary(shape):
        bounds = np.arange(array.offset, array.offset + count + 1) * shape.byte_width
        return source.spans(cells.BINARY, array.buffers()[1], bounds)
    if pa.types.is_boolean(shape):
        return _TRUTHS.take(_bits(array, array.buffers()[1]))
    if pa.types.is_decimal(shape):
        array.validate(full=True)
        column = _convert(array.cast(pa.string()), present, source)
        return column._replace(kinds=np.full(count, cells.NUMERAL, np.uint8))
    if shape in _VIEWS:
        lengths = _values(array, "(4,)<u4", count)[:, 0]
        if (lengths if present is None else lengths * present).sum() > MAX_UNPACKED_BYTES:
            raise OverLimitError
        array.validate(full=True)
        return _convert(array.cast(_VIEWS[shape]), present, source)
    return _uniform(cells.NESTED, np.zeros(count, np.int64))


def _look_up(array: Any, present: Array | None, source: RecordBuffer) -> Column:
    """The cells of a dictionary-encoded array."""
    source.spend(8 * len(array.dictionary))
    words = to_column(array.dictionary, source)
    places = _integers(array.indices)
    if present is not None:
        if not present.any():
            return Column.blank(len(array))
        places = places * present
    if places.min() < 0 or places.max() >= len(words.kinds):
        raise ValueError("dictionary index out of range")
    column = words.take(places)
    if len(words.data):
        source.spend(int((column.second - column.first).sum()))
    return column


def _times(array: Any) -> Column:
    shape = array.type
    if pa.types.is_timestamp(shape):
        scale = _NANOSECONDS[shape.unit]
        kind = cells.INSTANT if shape.tz else cells.LOCAL_TIME
    else:
        scale = 86_400 * 10**9 if shape == pa.date32() else 10**6
        kind = cells.LOCAL_TIME
    reach = (2**63 - 1) // scale
    ticks = _values(array, f"<i{shape.byte_width}", len(array)).astype(np.int64)
    return _uniform(kind, ticks.clip(-reach, reach) * scale)


def _uniform(kind: int, values: Array) -> Column:
    return Column(_NO_BYTES, np.full(len(values), kind, np.uint8), values, values)


def _integers(array: Any) -> Array:
    sign = "i" if pa.types.is_signed_integer(array.type) else "u"
    values = _values(array, f"<{sign}{array.type.byte_width}", len(array))
    return values.view(np.int64) if values.itemsize == 8 else values


def _values(array: Any, dtype: Any, count: int) -> Array:
    values: Array = np.frombuffer(
        array.buffers()[1] or b"", dtype, count, array.offset * np.dtype(dtype).itemsize
    )
    return values


def _bits(array: Any, buffer: Any) -> Array:
    bits = np.unpackbits(np.frombuffer(buffer or b"", np.uint8), bitorder="little")
    if len(bits) < array.offset + len(array):
        raise ValueError("buffer too short")
    return bits[array.offset : array.offset + len(array)]
