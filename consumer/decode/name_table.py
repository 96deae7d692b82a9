"""A hash table from names to numbers, built in Python and searched by kernels."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from consumer.decode.intrinsics import byte, load_bytes
from sketches.core import Array, inlined, load_word

UNKNOWN = -1

# The columns of an entry. _SHAPE packs the scope and the name's length.
_HEAD, _TAIL, _SHAPE, _OFFSET, _NUMBER = range(5)
_MIX = 0x2545F4914F6CDD1D


class NameTable(NamedTuple):
    """A read-only hash table with open addressing. Pass its two arrays to `look_up`.

    An entry holds a name's first and last eight bytes, so most names are compared without a loop.
    `spellings` holds the whole names.
    """

    entries: Array
    spellings: Array

    @classmethod
    def of(cls, numbers: Mapping[tuple[int, bytes], int]) -> "NameTable":
        """Build the table. Each key is a scope and a name.

        Scopes keep groups of names apart, such as the keys of different JSON objects.
        """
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
    """The number of the name data[start:end] in this scope, or UNKNOWN."""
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
            offset = entries[row, _OFFSET]
            at = 8
            while at < length - 8 and byte(spellings, offset + at) == byte(data, start + at):
                at += 1
            if at >= length - 8:
                number: int = entries[row, _NUMBER]
                return number
        place += 1
