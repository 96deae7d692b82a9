"""Cells as values and as indices."""

import numpy as np

from consumer.decode import ascii, cells, faults
from consumer.decode.cells import Column, Converted
from consumer.decode.intrinsics import as_float
from consumer.decode.values.decimals import (
    NOT_PLAIN,
    PLAIN,
    SCRATCH_BYTES,
    divide,
    read_decimal,
    read_plain,
    to_float,
    to_integer,
)
from sketches.core import INDEX, INDEX_BYTES, MAX_VALUE, Array, kernel, store_word


def to_numbers(column: Column, mark: int) -> Converted:
    values, found = np.empty(len(column.kinds)), np.empty(len(column.kinds), np.uint8)
    failed = _common_numbers(*column, mark, values, found)
    if failed & faults.RARE:
        failed = _rare_numbers(*column, mark, np.empty(SCRATCH_BYTES, np.uint8), values, found)
    return Converted(values, found if failed else None)


def to_indices(column: Column, mark: int, base: int, size: int) -> Converted:
    """The values are a table with one key in each row."""
    count = len(column.kinds)
    table, found = np.empty(count * INDEX_BYTES, np.uint8), np.empty(count, np.uint8)
    failed = _common_indices(*column, base, size, table, found)
    if failed & faults.RARE:
        failed = _rare_indices(*column, mark, base, size, table, found)
    return Converted(table.reshape(count, INDEX_BYTES), found if failed else None)


@kernel
def _common_numbers(
    data: Array, kinds: Array, first: Array, second: Array, mark: int, values: Array, found: Array
) -> int:
    failed = 0
    for row in range(len(kinds)):
        kind, start, fault, value = kinds[row], first[row], faults.OK, 0.0
        if kind == cells.INTEGER:
            value = np.float64(start)
        elif kind == cells.ABSENT or (kind == cells.TEXT and start == second[row]):
            fault = faults.MISSING
        elif kind <= cells.NUMERAL:
            own_mark = mark if kind == cells.TEXT else PLAIN
            mantissa, exponent = read_plain(data, start, second[row], own_mark)
            value = np.nan if exponent == NOT_PLAIN else divide(mantissa, -exponent)
            fault = faults.OK if value == value else faults.RARE
        elif kind == cells.REAL and -MAX_VALUE <= as_float(start) <= MAX_VALUE:
            value = as_float(start)
        else:
            fault = faults.RARE
        values[row], found[row] = value, fault
        failed |= fault
    return failed


@kernel
def _rare_numbers(
    data: Array, kinds: Array, first: Array, second: Array,
    mark: int, scratch: Array, values: Array, found: Array,
) -> int:  # fmt: skip
    failed = 0
    for row in range(len(kinds)):
        if found[row] == faults.RARE:
            kind, start, end = kinds[row], first[row], second[row]
            fault, value = faults.BAD_NUMBER, 0.0
            if kind <= cells.NUMERAL:
                own_mark = mark if kind == cells.TEXT else PLAIN
                fault, mantissa, exponent, exact = read_decimal(data, start, end, own_mark)
                value = to_float(mantissa, exponent, exact, data, start, end, scratch)
            elif kind == cells.UNSIGNED:
                fault, value = faults.OK, np.float64(np.uint64(start))
            elif kind == cells.REAL and as_float(start) * 0 == 0:
                fault = faults.HUGE_NUMBER
            if fault == faults.OK and abs(value) > MAX_VALUE:
                fault = faults.HUGE_NUMBER
            values[row], found[row] = 0.0 if fault else value, fault
        failed |= found[row]
    return failed


@kernel
def _common_indices(
    data: Array, kinds: Array, first: Array, second: Array,
    base: int, size: int, table: Array, found: Array,
) -> int:  # fmt: skip
    failed = 0
    for row in range(len(kinds)):
        kind, index, fault = kinds[row], first[row], faults.OK
        if kind == cells.ABSENT or (kind == cells.TEXT and index == second[row]):
            fault = faults.MISSING
        elif kind <= cells.NUMERAL:
            index, at = ascii.read_digits(data, index, second[row])
            fault = faults.OK if at == second[row] <= first[row] + 18 else faults.RARE
        elif kind != cells.INTEGER:
            fault = faults.RARE
        if fault == faults.OK and not base <= index < base + size:
            fault = faults.BAD_INDEX
        table[row * INDEX_BYTES], found[row] = INDEX, fault
        store_word(table, row * INDEX_BYTES + 1, 0 if fault else index - base)
        failed |= fault
    return failed


@kernel
def _rare_indices(
    data: Array, kinds: Array, first: Array, second: Array,
    mark: int, base: int, size: int, table: Array, found: Array,
) -> int:  # fmt: skip
    failed = 0
    for row in range(len(kinds)):
        if found[row] == faults.RARE:
            kind, start, fault, index = kinds[row], first[row], faults.OK, -1
            if kind <= cells.NUMERAL:
                own_mark = mark if kind == cells.TEXT else PLAIN
                fault, mantissa, exponent, exact = read_decimal(data, start, second[row], own_mark)
                index = to_integer(mantissa, exponent) if exact else -1
            elif kind == cells.REAL and 0 <= as_float(start) <= 2.0**53:
                index = int(as_float(start)) if as_float(start) % 1 == 0 else -1
            if base <= index < base + size:
                store_word(table, row * INDEX_BYTES + 1, index - base)
            elif fault != faults.WHICH_DECIMAL:
                fault = faults.BAD_INDEX
            found[row] = fault
        failed |= found[row]
    return failed
