"""Hierarchical heavy hitters: the few prefixes that explain where a total lies."""

import ipaddress
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from sketches.core._results import Item


@dataclass(frozen=True, slots=True)
class HeavyPrefix:
    """One hierarchical heavy hitter.

    Attributes:
        key: A prefix, or a single address.
        value, low, high: The sum of the whole prefix, as in `Interval`.
        residual: `value` without the listed prefixes that lie inside this one.
    """

    key: str
    value: float
    low: float
    high: float
    residual: float


def hierarchical_heavy_hitters(prefixes: Iterable[Item], threshold: float) -> list[HeavyPrefix]:
    """The prefixes that still reach `threshold` when the listed ones inside them are taken out.

    `prefixes` are the candidates, as `PrefixSums.heavy` lists them. The largest residual comes
    first.

    Example:
        >>> sums = {"10.0.0.0/8": 13, "10.1.0.0/16": 12, "10.1.2.3": 7}
        >>> items = [Item(key, value, value, value) for key, value in sums.items()]
        >>> [(found.key, found.residual) for found in hierarchical_heavy_hitters(items, 5)]
        [('10.1.2.3', 7.0), ('10.1.0.0/16', 5.0)]

    Source: Cormode, Korn, Muthukrishnan and Srivastava, "Finding hierarchical heavy hitters in
    data streams", 2003.
    """
    # A prefix is known by its family's address size, its length, and its leading bits.
    candidates: dict[tuple[int, int], dict[int, Item]] = defaultdict(dict)
    for item in prefixes:
        network = ipaddress.ip_network(str(item.key))
        leading = int(network.network_address) >> (network.max_prefixlen - network.prefixlen)
        candidates[network.max_prefixlen, network.prefixlen][leading] = item
    found = []
    for size in (32, 128):
        # For each prefix of the current length: how much of it the listed prefixes hold.
        explained: dict[int, float] = defaultdict(float)
        for length in range(size, -1, -1):
            for leading, item in candidates[size, length].items():
                residual = item.value - explained[leading]
                if residual >= threshold and residual > 0:
                    key = str(item.key)
                    found.append(HeavyPrefix(key, item.value, item.low, item.high, residual))
                    explained[leading] = item.value
            children = explained
            explained = defaultdict(float)
            for leading, value in children.items():
                explained[leading >> 1] += value
    return sorted(found, key=lambda prefix: (-prefix.residual, prefix.key))
