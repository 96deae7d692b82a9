"""Cells as IP addresses. An address is two words, high and low, with IPv4 mapped into IPv6."""

import numpy as np

from consumer.config.groups import MAPPED_IPV4
from consumer.decode import ascii, cells, faults
from consumer.decode.cells import Column, Converted
from consumer.decode.machine import as_float, byte, inlined, load_bytes, peek, routine, swap_bytes
from sketches._jit import Array, kernel, load_word, store_word
from sketches._keys import ADDRESS, ADDRESS_BYTES

#: In place of a prefix length.
_INVALID = -1
_HALF = 0xFFFFFFFF


def to_addresses(column: Column, prefix_v4: int = 32, prefix_v6: int = 128) -> Converted:
    """The values are a table with one key in each row."""
    count = len(column.kinds)
    table, found = np.empty(count * ADDRESS_BYTES, np.uint8), np.empty(count, np.uint8)
    failed = _addresses(*column, 96 + prefix_v4, prefix_v6, table, found)
    return Converted(table.reshape(count, ADDRESS_BYTES), found if failed else None)


@inlined
def _read_ipv4(data: Array, at: int, end: int) -> int:
    """The 32 bits, or -1. Leading zeros are refused, as some tools read them as octal."""
    address = 0
    for octet in range(4):
        value, stop = ascii.read_digits(data, at, end)
        digits = stop - at
        if not 1 <= digits <= 3 or value > 255 or (digits > 1 and byte(data, at) == ascii.ZERO):
            return -1
        if peek(data, stop, end) != (ascii.POINT if octet < 3 else -1):
            return -1
        address, at = address << 8 | value, stop + 1
    return address


@inlined
def _push(high: int, low: int, group: int) -> tuple[int, int]:
    return high << 16 | low >> 48 & 0xFFFF, low << 16 | group


@routine
def _read_ipv6(data: Array, at: int, end: int) -> tuple[int, int, int]:
    high = low = head_high = head_low = groups = 0
    gap = -1  # the groups before "::"
    if peek(data, at, end) == ascii.COLON and peek(data, at + 1, end) == ascii.COLON:
        gap, at = 0, at + 2
    while at < end and groups < 8:
        start, group = at, 0
        while at - start < 4 and ascii.hex_digit(peek(data, at, end)) >= 0:
            group, at = group << 4 | ascii.hex_digit(byte(data, at)), at + 1
        if peek(data, at, end) == ascii.POINT:
            group, at = _read_ipv4(data, start, end), end
            high, low = _push(high, low, group >> 16 & 0xFFFF)
            groups += 1
        if at == start or group < 0:
            return 0, 0, _INVALID
        high, low = _push(high, low, group & 0xFFFF)
        groups += 1
        if at < end:
            if byte(data, at) != ascii.COLON or at + 1 == end:
                return 0, 0, _INVALID
            at += 1
            if byte(data, at) == ascii.COLON and gap < 0:
                head_high, head_low, high, low, gap, at = high, low, 0, 0, groups, at + 1
    if at < end or (groups != 8 if gap < 0 else groups > 7):
        return 0, 0, _INVALID
    for _ in range(8 - gap):
        head_high, head_low = _push(head_high, head_low, 0)
    return head_high | high, head_low | low, 128


@routine
def _read_integer(data: Array, at: int, end: int) -> tuple[int, int, int]:
    a = b = c = d = 0  # 32 bits each
    for place in range(at, end):
        digit = byte(data, place) - ascii.ZERO
        d = 10 * d + digit
        c = 10 * c + (d >> 32)
        b = 10 * b + (c >> 32)
        a = 10 * a + (b >> 32)
        if not 0 <= digit <= 9 or a > _HALF:
            return 0, 0, _INVALID
        b, c, d = b & _HALF, c & _HALF, d & _HALF
    return a << 32 | b, c << 32 | d if a | b | c else MAPPED_IPV4 | d, 128 if at < end else _INVALID


@routine
def _read_text(data: Array, start: int, end: int) -> tuple[int, int, int]:
    """Any spelling of an address or a prefix: its two words and its length."""
    start, end = ascii.trim(data, start, end)
    stop, colons = start, False
    while stop < end and byte(data, stop) != ascii.SLASH:
        colons |= byte(data, stop) == ascii.COLON
        stop += 1
    if colons:
        high, low, length = _read_ipv6(data, start, stop)
    else:
        high, low, length = 0, MAPPED_IPV4 | _read_ipv4(data, start, stop), 128
        if low < 0:
            return _read_integer(data, start, end)
    if stop < end and length != _INVALID:
        length, at = ascii.read_digits(data, stop + 1, end)
        length += 0 if colons else 96
        if at != end or not 2 <= end - stop <= 4 or length > 128:
            length = _INVALID
    return high, low, length


@inlined
def _leading_ones(count: int) -> int:
    return -1 << (64 - min(count, 64)) if count > 0 else 0


@kernel
def _addresses(
    data: Array, kinds: Array, first: Array, second: Array,
    longest_v4: int, longest_v6: int, table: Array, found: Array,
) -> int:  # fmt: skip
    failed = 0
    for row in range(len(kinds)):
        kind, start, end = kinds[row], first[row], second[row]
        high, low, length, fault = 0, 0, 128, faults.OK
        if kind == cells.ABSENT or (kind <= cells.BINARY and start == end):
            fault = faults.MISSING
        elif kind == cells.BINARY:
            if end - start == 4:
                low = MAPPED_IPV4 | swap_bytes(load_bytes(data, start, 4)) >> 32 & _HALF
            elif end - start == 16:
                high, low = swap_bytes(load_word(data, start)), swap_bytes(load_word(data, end - 8))
            else:
                length = _INVALID
        elif kind <= cells.NUMERAL:
            low = MAPPED_IPV4 | _read_ipv4(data, start, end)
            if low < 0:
                high, low, length = _read_text(data, start, end)
        elif kind == cells.UNSIGNED or (kind == cells.INTEGER and start >= 0):
            low = start if start >> 32 else MAPPED_IPV4 | start
        elif kind == cells.REAL and 0 <= as_float(start) <= _HALF:
            low = MAPPED_IPV4 | int(as_float(start))
            length = 128 if low & _HALF == as_float(start) else _INVALID
        else:
            length = _INVALID
        if length == _INVALID:
            fault, length = faults.BAD_ADDRESS, 0
        length = min(length, longest_v4 if high == 0 and low >> 32 == 0xFFFF else longest_v6)
        if length < 128:
            high, low = high & _leading_ones(length), low & _leading_ones(length - 64)
        place = row * ADDRESS_BYTES
        table[np.uint64(place)], table[np.uint64(place + 17)] = ADDRESS, length
        store_word(table, place + 1, swap_bytes(high))
        store_word(table, place + 9, swap_bytes(low))
        found[row] = fault
        failed |= fault
    return failed
