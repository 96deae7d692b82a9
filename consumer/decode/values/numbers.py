"""Converts cells to numbers, and to the keys of `index` axes."""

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
    """Convert cells to float64. `mark` is the decimal mark of numbers that are given as text."""
    values = np.empty(len(column.kinds))
    codes = np.empty(len(column.kinds), np.uint8)
    failed = _common_numbers(*column, mark, values, codes)
    if failed & faults.RARE:
        failed = _rare_numbers(*column, mark, np.empty(SCRATCH_BYTES, np.uint8), values, codes)
    return Converted(values, codes if failed else None)


def to_indices(column: Column, mark: int, base: int, size: int) -> Converted:
    """Convert `size` whole numbers, starting at `base`, to index keys that count from 0.

    The values are a table of bytes with one encoded key in each row.
    """
    count = len(column.kinds)
    table = np.empty(count * INDEX_BYTES, np.uint8)
    codes = np.empty(count, np.uint8)
    failed = _common_indices(*column, base, size, table, codes)
    if failed & faults.RARE:
        failed = _rare_indices(*column, mark, base, size, table, codes)
    return Converted(table.reshape(count, INDEX_BYTES), codes if failed else None)


@kernel
def _common_numbers(
    data: Array, kinds: Array, first: Array, second: Array, mark: int, values: Array, codes: Array
) -> int:
    failed = 0
    for row in range(len(kinds)):
        kind = kinds[row]
        start = first[row]
        fault = faults.OK
        value = 0.0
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
        values[row] = value
        codes[row] = fault
        failed |= fault
    return failed


@kernel
def _rare_numbers(
    data: Array, kinds: Array, first: Array, second: Array,
    mark: int, scratch: Array, values: Array, codes: Array,
) -> int:  # fmt: skip
    failed = 0
    for row in range(len(kinds)):
        if codes[row] == faults.RARE:
            kind, start, end = kinds[row], first[row], second[row]
            fault = faults.BAD_NUMBER
            value = 0.0
            if kind <= cells.NUMERAL:
                own_mark = mark if kind == cells.TEXT else PLAIN
                fault, mantissa, exponent, exact = read_decimal(data, start, end, own_mark)
                value = to_float(mantissa, exponent, exact, data, start, end, scratch)
            elif kind == cells.UNSIGNED:
                fault = faults.OK
                value = np.float64(np.uint64(start))
            elif kind == cells.REAL and as_float(start) * 0 == 0:
                fault = faults.HUGE_NUMBER
            if fault == faults.OK and abs(value) > MAX_VALUE:
                fault = faults.HUGE_NUMBER
            values[row] = 0.0 if fault else value
            codes[row] = fault
        failed |= codes[row]
    return failed


@kernel
def _common_indices(
    data: Array, kinds: Array, first: Array, second: Array,
    base: int, size: int, table: Array, codes: Array,
) -> int:  # fmt: skip
    failed = 0
    for row in range(len(kinds)):
        kind = kinds[row]
        index = first[row]
        fault = faults.OK
        if kind == cells.ABSENT or (kind == cells.TEXT and index == second[row]):
            fault = faults.MISSING
        elif kind <= cells.NUMERAL:
            index, at = ascii.read_digits(data, index, second[row])
            fault = faults.OK if at == second[row] <= first[row] + 18 else faults.RARE
        elif kind != cells.INTEGER:
            fault = faults.RARE
        if fault == faults.OK and not base <= index < base + size:
            fault = faults.BAD_INDEX
        table[row * INDEX_BYTES] = INDEX
        codes[row] = fault
        store_word(table, row * INDEX_BYTES + 1, 0 if fault else index - base)
        failed |= fault
    return failed


@kernel
def _rare_indices(
    data: Array, kinds: Array, first: Array, second: Array,
    mark: int, base: int, size: int, table: Array, codes: Array,
) -> int:  # fmt: skip
    failed = 0
    for row in range(len(kinds)):
        if codes[row] == faults.RARE:
            kind = kinds[row]
            start = first[row]
            fault = faults.OK
            index = -1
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
            codes[row] = fault
        failed |= codes[row]
    return failed
