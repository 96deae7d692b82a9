"""Reads the IP addresses in a column of keys as numbers, so that prefixes can be compared."""

import ipaddress
from typing import NamedTuple, Self

import numpy as np

from sketches.core._kernels import Array
from sketches.core._keys import ADDRESS, ADDRESS_BYTES, PAIR, PAIR_HEADER, Keys

Network = ipaddress.IPv4Network | ipaddress.IPv6Network

_OFFSETS = np.arange(ADDRESS_BYTES)
_WORD = (1 << 64) - 1


class Addresses(NamedTuple):
    """The address of each key. For a pair such as (address, port), that of its first half."""

    #: 4 or 6, or 0 for a key that is no address.
    version: Array
    #: The first 64 bits. An IPv4 address is in the upper half.
    high: Array
    #: The last 64 bits of an IPv6 address.
    low: Array
    #: The key's own prefix length, such as 32 for an IPv4 host.
    length: Array

    @classmethod
    def of(cls, keys: Keys) -> Self:
        data, starts, _ = keys.spans()
        starts = starts + PAIR_HEADER * (data[starts] == PAIR)
        table = data.take(starts[:, None] + _OFFSETS, mode="clip")
        high, low = np.ascontiguousarray(table[:, 1:17]).view(">u8").astype(np.uint64).T
        is_v4 = (high == 0) & (low >> np.uint64(32) == 0xFFFF)
        version = (table[:, 0] == ADDRESS) * (6 - 2 * is_v4)
        high = np.where(is_v4, low << np.uint64(32), high)
        return cls(version, high, low, table[:, 17] - 96 * is_v4)

    def within(self, network: Network) -> Array:
        """Which of the keys lie in this network."""
        first = int(network.network_address) << (128 - network.max_prefixlen)
        mask = int(network.netmask) << (128 - network.max_prefixlen)
        inside: Array = (self.version == network.version) & (self.length >= network.prefixlen)
        inside &= self.high & np.uint64(mask >> 64) == np.uint64(first >> 64)
        inside &= self.low & np.uint64(mask & _WORD) == np.uint64(first & _WORD)
        return inside

    def network(self, index: int, length: int) -> Network:
        """The network of this length, at most 64, that holds the key at `index`."""
        high = int(self.high[index])
        if self.version[index] == 4:
            return ipaddress.IPv4Network((high >> 32, length), strict=False)
        return ipaddress.IPv6Network((high << 64, length), strict=False)


def matches(keys: Keys, addresses: Addresses, wanted: str, seed: int) -> Array:
    """Which keys are the label or index that this text spells, or lie in the prefix that it is."""
    spellings: list[str | int] = [wanted]
    if wanted.isdecimal() and int(wanted) < 1 << 63:
        spellings.append(int(wanted))
    found: Array = np.isin(keys.ids(seed), Keys.of(spellings).ids(seed))
    try:
        network = ipaddress.ip_network(wanted, strict=False)
    except ValueError:
        return found
    found |= addresses.within(network)
    return found
