"""A hash table from names to numbers, built in Python and searched by kernels."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from consumer.decode.intrinsics import byte, load_bytes
from sketches.core import Array, inlined, load_word

UNKNOWN = -1

_HEAD, _TAIL, _SHAPE, _OFFSET, _NUMBER = range(5)
_MIX = 0x2545F4914F6CDD1D


class NameTable(NamedTuple):
    entries: Array
    spellings: Array

    @classmethod
    def of(cls, numbers: Mapping[tuple[int, bytes], int]) -> "NameTable":
        """`numbers` is keyed by a scope, such as the enclosing JSON object, and a name in it."""
        size = 256 << (len(numbers) // 16).bit_length()
        entries = np.full((size, 5), UNKNOWN, np.int64)
        offset = 0
        for (scope, name), number in numbers.items():
            head = int.from_bytes(name[:8].ljust(8, b"\0"), "little", signed=True)
            tail = int.from_bytes(name[-8:], "little", signed=True) if len(name) > 8 else 0
            shape = scope << 32 | len(name)
            place = _hash(head, tail, shape) & (size - 1)
            while entries[place, _SHAPE] != UNKNOWN:
                place = (place + 1) & (size - 1)
            entries[place] = head, tail, shape, offset, number
            offset += len(name)
        return cls(entries, np.frombuffer(bytearray().join(name for _, name in numbers), np.uint8))


def _hash(head: int, tail: int, shape: int) -> int:
    mixed = (head + tail * 31 + shape) * _MIX
    return ((mixed >> 48) & 0xFFFF) ^ ((mixed >> 24) & 0xFFFFFF)


_compiled_hash = inlined(_hash)


@inlined
def look_up(entries: Array, spellings: Array, scope: int, data: Array, start: int, end: int) -> int:
    """The number of the name data[start:end], or UNKNOWN."""
    length = end - start
    head = load_bytes(data, start, length)
    tail = load_word(data, end - 8) if length > 8 else 0
    shape = scope << 32 | length
    place = _compiled_hash(head, tail, shape)
    while True:
        place &= len(entries) - 1
        row = np.uint64(place)
        if entries[row, _SHAPE] == UNKNOWN:
            return UNKNOWN
        if (
            entries[row, _SHAPE] == shape
            and entries[row, _HEAD] == head
            and entries[row, _TAIL] == tail
        ):
            offset, at = entries[row, _OFFSET], 8
            while at < length - 8 and byte(spellings, offset + at) == byte(data, start + at):
                at += 1
            if at >= length - 8:
                number: int = entries[row, _NUMBER]
                return number
        place += 1
