"""Cells as values and as indices."""

import numpy as np

from consumer.decode import cells, faults
from consumer.decode.cells import Column, Converted
from consumer.decode.machine import as_float
from consumer.decode.values.decimals import PLAIN, SCRATCH_BYTES, read_decimal, to_float, to_integer
from sketches._jit import Array, kernel, store_word
from sketches._keys import INDEX, INDEX_BYTES
from sketches._updates import MAX_VALUE


def to_numbers(column: Column, mark: int) -> Converted:
    values, found = np.empty(len(column.kinds)), np.empty(len(column.kinds), np.uint8)
    failed = _numbers(*column, mark, np.empty(SCRATCH_BYTES, np.uint8), values, found)
    return Converted(values, found if failed else None)


def to_indices(column: Column, mark: int, base: int, size: int) -> Converted:
    """The values are a table with one key in each row."""
    count = len(column.kinds)
    table, found = np.empty(count * INDEX_BYTES, np.uint8), np.empty(count, np.uint8)
    failed = _indices(*column, mark, base, size, table, found)
    return Converted(table.reshape(count, INDEX_BYTES), found if failed else None)


@kernel
def _numbers(
    data: Array, kinds: Array, first: Array, second: Array,
    mark: int, scratch: Array, values: Array, found: Array,
) -> int:  # fmt: skip
    failed = 0
    for row in range(len(kinds)):
        kind, start, fault, value = kinds[row], first[row], faults.OK, 0.0
        if kind == cells.INTEGER:
            value = float(start)
        elif kind == cells.NUMERAL or (kind == cells.TEXT and start < second[row]):
            end = second[row]
            fault, mantissa, exponent, exact = read_decimal(
                data, start, end, mark if kind == cells.TEXT else PLAIN
            )
            value = to_float(mantissa, exponent, exact, data, start, end, scratch)
        elif kind == cells.REAL:
            value = as_float(start)
            fault = faults.OK if value - value == 0 else faults.BAD_NUMBER
        elif kind == cells.UNSIGNED:
            value = float(np.uint64(start))
        else:
            fault = faults.MISSING if kind <= cells.TEXT else faults.BAD_NUMBER
        if fault == faults.OK and abs(value) > MAX_VALUE:
            fault = faults.HUGE_NUMBER
        values[row], found[row] = 0.0 if fault else value, fault
        failed |= fault
    return failed


@kernel
def _indices(
    data: Array, kinds: Array, first: Array, second: Array,
    mark: int, base: int, size: int, table: Array, found: Array,
) -> int:  # fmt: skip
    failed = 0
    for row in range(len(kinds)):
        kind, index, fault = kinds[row], first[row], faults.OK
        if kind == cells.NUMERAL or (kind == cells.TEXT and index < second[row]):
            fault, mantissa, exponent, exact = read_decimal(
                data, index, second[row], mark if kind == cells.TEXT else PLAIN
            )
            index, whole = to_integer(mantissa, exponent)
            if fault != faults.WHICH_DECIMAL and not (exact and whole):
                fault = faults.BAD_INDEX
        elif kind == cells.REAL:
            value = as_float(index)
            index = int(value) if 0 <= value <= 2.0**53 and int(value) == value else -1
        elif kind != cells.INTEGER:
            fault = faults.MISSING if kind <= cells.TEXT else faults.BAD_INDEX
        if fault == faults.OK and not base <= index < base + size:
            fault = faults.BAD_INDEX
        table[row * INDEX_BYTES], found[row] = INDEX, fault
        store_word(table, row * INDEX_BYTES + 1, 0 if fault else index - base)
        failed |= fault
    return failed
