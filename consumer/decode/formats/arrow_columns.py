"""Arrow arrays as columns of cells."""

from typing import Any

import numpy as np
import pyarrow as pa

from consumer.decode import cells
from consumer.decode.cells import Column
from consumer.decode.limits import MAX_UNPACKED_BYTES
from sketches._jit import Array

_NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
_NO_BYTES = np.empty(0, np.uint8)
#: The kind of cell and the type of offsets, for each type of variable length.
_SPANS = {
    pa.string(): (cells.TEXT, np.int32),
    pa.large_string(): (cells.TEXT, np.int64),
    pa.binary(): (cells.BINARY, np.int32),
    pa.large_binary(): (cells.BINARY, np.int64),
}
_VIEWS = {pa.string_view(): pa.large_string(), pa.binary_view(): pa.large_binary()}
_TRUTHS = Column(
    np.frombuffer(bytearray(b"falsetrue"), np.uint8),
    np.full(2, cells.TEXT, np.uint8),
    np.array([0, 5]),
    np.array([5, 9]),
)


class OverLimitError(Exception):
    pass


class Budget:
    """The bytes that one record may grow to. Dictionaries and views repeat text at no cost."""

    def __init__(self) -> None:
        self._left = MAX_UNPACKED_BYTES

    def spend(self, size: int) -> None:
        self._left -= size
        if self._left < 0:
            raise OverLimitError


def to_column(array: Any, budget: Budget) -> Column:
    """Raises ValueError if the array points outside its buffers."""
    if isinstance(array, pa.ExtensionArray):
        array = array.storage
    if not len(array) or pa.types.is_null(array.type):
        return Column.blank(len(array))
    valid = array.buffers()[0]
    present = None if valid is None else _bits(array, valid)
    if pa.types.is_dictionary(array.type):
        column = _look_up(array, present, budget)
    else:
        column = _convert(array, present, budget)
    return column if present is None else column._replace(kinds=column.kinds * present)


def _convert(array: Any, present: Array | None, budget: Budget) -> Column:
    shape, count = array.type, len(array)
    if shape in _SPANS:
        kind, offset_type = _SPANS[shape]
        bounds = _values(array, offset_type, count + 1).astype(np.int64)
        data = _copy(array.buffers()[2], budget)
        if bounds[0] < 0 or bounds[-1] > len(data) or (bounds[1:] < bounds[:-1]).any():
            raise ValueError("offsets out of order")
        return Column(data, np.full(count, kind, np.uint8), bounds[:-1], bounds[1:])
    if pa.types.is_integer(shape):
        values = _integers(array)
        kinds = np.full(count, cells.INTEGER, np.uint8)
        if shape == pa.uint64():
            kinds[values < 0] = cells.UNSIGNED
        return Column(_NO_BYTES, kinds, values, values)
    if pa.types.is_floating(shape):
        with np.errstate(invalid="ignore"):
            reals = _values(array, f"<f{shape.byte_width}", count).astype(np.float64)
        return _uniform(cells.REAL, reals.view(np.int64))
    if pa.types.is_timestamp(shape) or pa.types.is_date(shape):
        return _times(array)
    if pa.types.is_fixed_size_binary(shape):
        bounds = np.arange(array.offset, array.offset + count + 1) * shape.byte_width
        data = _copy(array.buffers()[1], budget)
        if not 0 <= bounds[0] <= bounds[-1] <= len(data):
            raise ValueError("buffer too short")
        return Column(data, np.full(count, cells.BINARY, np.uint8), bounds[:-1], bounds[1:])
    if pa.types.is_boolean(shape):
        return _TRUTHS.take(_bits(array, array.buffers()[1]))
    if pa.types.is_decimal(shape):
        array.validate(full=True)
        column = _convert(array.cast(pa.string()), present, budget)
        return column._replace(kinds=np.full(count, cells.NUMERAL, np.uint8))
    if shape in _VIEWS:
        lengths = _values(array, "(4,)<u4", count)[:, 0]
        Budget().spend(int((lengths if present is None else lengths * present).sum()))
        array.validate(full=True)
        return _convert(array.cast(_VIEWS[shape]), present, budget)
    return _uniform(cells.NESTED, np.zeros(count, np.int64))


def _look_up(array: Any, present: Array | None, budget: Budget) -> Column:
    budget.spend(8 * len(array.dictionary))
    words, places = to_column(array.dictionary, budget), _integers(array.indices)
    if present is not None:
        if not present.any():
            return Column.blank(len(array))
        places *= present
    if places.min() < 0 or places.max() >= len(words.kinds):
        raise ValueError("dictionary index out of range")
    column = words.take(places)
    if len(words.data):
        budget.spend(int((column.second - column.first).sum()))
    return column


def _times(array: Any) -> Column:
    shape = array.type
    if pa.types.is_timestamp(shape):
        scale, kind = _NANOSECONDS[shape.unit], cells.INSTANT if shape.tz else cells.LOCAL_TIME
    else:
        scale, kind = 86_400 * 10**9 if shape == pa.date32() else 10**6, cells.LOCAL_TIME
    reach = (2**63 - 1) // scale
    ticks = _values(array, f"<i{shape.byte_width}", len(array)).astype(np.int64)
    return _uniform(kind, ticks.clip(-reach, reach) * scale)


def _uniform(kind: int, values: Array) -> Column:
    return Column(_NO_BYTES, np.full(len(values), kind, np.uint8), values, values)


def _integers(array: Any) -> Array:
    sign = "i" if pa.types.is_signed_integer(array.type) else "u"
    return _values(array, f"<{sign}{array.type.byte_width}", len(array)).astype(np.int64)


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


def _copy(buffer: Any, budget: Budget) -> Array:
    budget.spend(len(buffer or b""))
    return np.frombuffer(buffer or b"", np.uint8).copy()
