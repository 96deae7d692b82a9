"""Converts cells to IP addresses.

An address is held as two 64-bit words, `high` and `low`. IPv4 is mapped into IPv6 (::ffff:0:0/96).
"""

import numpy as np

from consumer.config.groups import MAPPED_IPV4
from consumer.decode import ascii, cells, faults
from consumer.decode.cells import Column, Converted
from consumer.decode.intrinsics import (
    as_float,
    byte,
    find_any,
    load_bytes,
    peek,
    smaller,
    swap_bytes,
)
from sketches.core import (
    ADDRESS,
    ADDRESS_BYTES,
    Array,
    inlined,
    kernel,
    load_word,
    store_word,
    subroutine,
    trailing_zeros,
)

#: Returned as the prefix length of text that is not an address.
_INVALID = -1
_HALF = 0xFFFFFFFF
#: How far past its start the reading of an IPv4 address may look.
_REACH = 32
#: The smallest octet with each number of digits. 256 makes a length invalid.
_LEAST = np.array([256, 0, 10, 100] + [256] * 12)


def to_addresses(column: Column, prefix_v4: int = 32, prefix_v6: int = 128) -> Converted:
    """Convert cells to address keys, cut to these prefix lengths.

    The values are a table of bytes with one encoded key in each row.
    """
    count = len(column.kinds)
    table = np.empty(count * ADDRESS_BYTES, np.uint8)
    codes = np.empty(count, np.uint8)
    settings = 96 + prefix_v4, prefix_v6, np.zeros(_REACH, np.uint8)
    failed = _common_addresses(*column, *settings, table, codes)
    if failed & faults.RARE:
        failed = _rare_addresses(*column, *settings, table, codes)
    return Converted(table.reshape(count, ADDRESS_BYTES), codes if failed else None)


@inlined
def _read_ipv4(data: Array, at: int, end: int, spare: Array) -> int:
    """The address's 32 bits, or -1. Leading zeros are refused, as some tools read them as octal."""
    if not 7 <= end - at <= 15:
        return -1
    if at + _REACH > len(data):
        for i in range(end - at):
            spare[i] = byte(data, at + i)
        data, at, end = spare, 0, end - at
    # Find the dots with a bit mask. Branching on each octet's length is slower, because the
    # processor cannot predict it.
    inside = (1 << (end - at)) - 1
    stops = find_any(data, at, ascii.POINT, ascii.POINT, 0) & inside | ~inside
    address = seen = wrong = begin = 0
    for _ in range(4):
        stop = trailing_zeros(stops)
        count = stop - begin
        stops = stops & (stops - 1)
        digits = (load_word(data, at + begin) ^ 0x303030) << (24 - 8 * count & 31) & 0xFFFFFF
        value = (digits & 0xFF) * 100 + ((digits >> 8) * 0x0A01 >> 8 & 0xFF)
        seen |= digits + 0x767676 | digits
        wrong |= value - _LEAST[np.uint64(count)] | 255 - value
        address = address << 8 | value
        begin = stop + 1
    return -1 if wrong < 0 or seen & 0x808080 or begin != end - at + 1 else address


@inlined
def _push(high: int, low: int, group: int) -> tuple[int, int]:
    """Append a 16-bit group at the right of an address."""
    return high << 16 | low >> 48 & 0xFFFF, low << 16 | group


@subroutine
def _read_ipv6(data: Array, at: int, end: int, spare: Array) -> tuple[int, int, int]:
    """The two words and the prefix length 128, or the length _INVALID."""
    high = low = head_high = head_low = groups = 0
    gap = -1  # how many groups came before "::", once that is seen
    if peek(data, at, end) == ascii.COLON and peek(data, at + 1, end) == ascii.COLON:
        gap = 0
        at += 2
    while at < end and groups < 8:
        start = at
        group = 0
        while at - start < 4 and ascii.hex_digit(peek(data, at, end)) >= 0:
            group = group << 4 | ascii.hex_digit(byte(data, at))
            at += 1
        if peek(data, at, end) == ascii.POINT:
            group = _read_ipv4(data, start, end, spare)
            at = end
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
                head_high = high
                head_low = low
                high = 0
                low = 0
                gap = groups
                at += 1
    if at < end or (groups != 8 if gap < 0 else groups > 7):
        return 0, 0, _INVALID
    for _ in range(8 - gap):
        head_high, head_low = _push(head_high, head_low, 0)
    return head_high | high, head_low | low, 128


@subroutine
def _read_integer(data: Array, at: int, end: int) -> tuple[int, int, int]:
    """Like `_read_ipv6`, for one decimal number. A number below 2**32 is an IPv4 address."""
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


@subroutine
def _read_text(data: Array, start: int, end: int, spare: Array) -> tuple[int, int, int]:
    """Read any spelling of an address or a prefix. Returns its two words and its prefix length."""
    start, end = ascii.trim(data, start, end)
    stop = start
    colons = False
    while stop < end and byte(data, stop) != ascii.SLASH:
        colons |= byte(data, stop) == ascii.COLON
        stop += 1
    if colons:
        high, low, length = _read_ipv6(data, start, stop, spare)
    else:
        high, low, length = 0, MAPPED_IPV4 | _read_ipv4(data, start, stop, spare), 128
        if low < 0:
            return _read_integer(data, start, end)
    if stop < end and length != _INVALID:
        length, at = ascii.read_digits(data, stop + 1, end)
        length += 0 if colons else 96
        if at != end or not 2 <= end - stop <= 4 or length > 128:
            length = _INVALID
    return high, low, length


@inlined
def _store(table: Array, row: int, high: int, low: int, length: int, v4: int, v6: int) -> None:
    """Write a key to the table, cut to at most `v4` or `v6` bits. Both count out of 128."""
    length = smaller(length, v4 if high == 0 and low >> 32 == 0xFFFF else v6)
    if length <= 64:
        high, low = high & -1 << (64 - length) if length else 0, 0
    else:
        low &= -1 << (128 - length)
    place = row * ADDRESS_BYTES
    store_word(table, place, ADDRESS)
    store_word(table, place + 10, length << 56)
    store_word(table, place + 1, swap_bytes(high))
    store_word(table, place + 9, swap_bytes(low))


@kernel
def _common_addresses(
    data: Array, kinds: Array, first: Array, second: Array,
    v4: int, v6: int, spare: Array, table: Array, codes: Array,
) -> int:  # fmt: skip
    failed = 0
    for row in range(len(kinds)):
        kind, start, end = kinds[row], first[row], second[row]
        high = 0
        low = 0
        fault = faults.OK
        if kind == cells.INTEGER and start >> 32 == 0:
            # A separate call lets the compiler drop the IPv6 branches of `_store`.
            _store(table, row, 0, MAPPED_IPV4 | start & _HALF, 128, v4, v6)
            codes[row] = faults.OK
            continue
        if kind == cells.ABSENT or (kind <= cells.BINARY and start == end):
            fault = faults.MISSING
        elif kind == cells.TEXT:
            low = MAPPED_IPV4 | _read_ipv4(data, start, end, spare)
            fault = faults.RARE if low < 0 else faults.OK
        elif kind == cells.BINARY and end - start == 4:
            low = MAPPED_IPV4 | swap_bytes(load_bytes(data, start, 4)) >> 32 & _HALF
        elif kind == cells.BINARY and end - start == 16:
            high, low = swap_bytes(load_word(data, start)), swap_bytes(load_word(data, start + 8))
        else:
            fault = faults.RARE
        _store(table, row, high, low, 128, v4, v6)
        codes[row] = fault
        failed |= fault
    return failed


@kernel
def _rare_addresses(
    data: Array, kinds: Array, first: Array, second: Array,
    v4: int, v6: int, spare: Array, table: Array, codes: Array,
) -> int:  # fmt: skip
    failed = 0
    for row in range(len(kinds)):
        if codes[row] == faults.RARE:
            kind, start = kinds[row], first[row]
            high, low, length = 0, 0, _INVALID
            if kind <= cells.NUMERAL:
                high, low, length = _read_text(data, start, second[row], spare)
            elif kind == cells.UNSIGNED or (kind == cells.INTEGER and start >= 0):
                low = start
                length = 128
            elif kind == cells.REAL and 0 <= as_float(start) <= _HALF and as_float(start) % 1 == 0:
                low = MAPPED_IPV4 | int(as_float(start))
                length = 128
            codes[row] = faults.BAD_ADDRESS if length == _INVALID else faults.OK
            _store(table, row, high, low, 0 if length == _INVALID else length, v4, v6)
        failed |= codes[row]
    return failed
