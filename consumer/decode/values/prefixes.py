"""Longest-prefix matching of IP addresses."""

from collections.abc import Mapping

import numpy as np

from consumer.config.groups import MAPPED_IPV4, Prefix
from consumer.decode.intrinsics import swap_bytes
from sketches.core import ADDRESS_BYTES, Array, kernel, load_word

NO_MATCH = -1


class PrefixTable:
    """Maps addresses to the number of the longest prefix that contains them.

    The prefixes cut the address space into ranges, each with one answer. A match is then a binary
    search for the range.
    """

    def __init__(self, numbers: Mapping[Prefix, int]) -> None:
        # A short IPv6 prefix such as ::/0 does not cover IPv4.
        numbers = {(0, 0): NO_MATCH, (MAPPED_IPV4, 96): NO_MATCH, **numbers}
        ranges: dict[int, int] = {}
        enclosing: list[tuple[int, int]] = []  # the end and number of each open prefix
        for (start, length), number in [*sorted(numbers.items()), ((2**128 - 1, 129), NO_MATCH)]:
            while enclosing and enclosing[-1][0] <= start:
                end, _ = enclosing.pop()
                ranges[end] = enclosing[-1][1]
            if length <= 128:
                ranges[start] = number
                enclosing.append((start + 2 ** (128 - length), number))
        self._starts = np.array([divmod(start, 2**64) for start in ranges], np.uint64)
        self._numbers = np.array(list(ranges.values()), np.int64)

    def match(self, addresses: Array) -> Array:
        """The number for each row of a table of address keys, or NO_MATCH."""
        matches = np.empty(len(addresses), np.int64)
        _match(addresses.reshape(-1), self._starts, self._numbers, matches)
        return matches


@kernel
def _match(table: Array, starts: Array, numbers: Array, matches: Array) -> None:
    for row in range(len(matches)):
        high = np.uint64(swap_bytes(load_word(table, row * ADDRESS_BYTES + 1)))
        low = np.uint64(swap_bytes(load_word(table, row * ADDRESS_BYTES + 9)))
        at = 0
        span = len(numbers)
        while span > 1:
            half = span >> 1
            start_high, start_low = starts[at + half, 0], starts[at + half, 1]
            at += half * ((start_high < high) | ((start_high == high) & (start_low <= low)))
            span -= half
        matches[row] = numbers[at]
