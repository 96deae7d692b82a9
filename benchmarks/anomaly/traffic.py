"""Windows of public traffic, and the attacks that are put into them."""

from functools import cache

import numpy as np

from benchmarks.accuracy.data import columns
from sketches import Keys, Updates
from sketches.core import ADDRESS_BYTES, Array

VICTIM, SCANNER = "198.51.100.7", "203.0.113.9"
SYN_BYTES = 40


class Abilene:
    """A week of five-minute windows between 12 nodes. `bytes` has a row per window."""

    def __init__(self) -> None:
        table = columns("abilene-week1.csv.gz")
        self.bytes: Array = table["bytes"].astype(float).reshape(-1, 144)
        self.pairs = np.column_stack([table["src"][:144], table["dst"][:144]]).tolist()
        self._rows, self._cols = (Keys.of(side) for side in zip(*self.pairs, strict=True))

    def window(self, number: int, pair: int = 0, share: float = 0.0) -> Updates:
        """With a share of the whole network's traffic added to one pair."""
        values = self.bytes[number].copy()
        values[pair] += share * values.sum()
        return Updates(self._rows, self._cols, values)

    def tail(self, number: int, count: int = 30_000, share: float = 0.2) -> Updates:
        """Light flows with long-tailed sizes, between hosts that are new in every window."""
        random = np.random.default_rng(number)
        sizes = random.lognormal(0, 1.5, count)
        rows, cols = random.integers(0, 2**62, (2, count))
        return Updates(rows, cols, sizes * share * self.bytes[number].sum() / sizes.sum())


@cache
def flows(name: str) -> Updates:
    table = columns(name)
    sides = [np.unique(table[side], return_inverse=True) for side in ("src", "dst")]
    rows, cols = (Keys.addresses(hosts.tolist()).take(place) for hosts, place in sides)
    return Updates(rows, cols, table["bytes"].astype(float))


def resampled(name: str, random: np.random.Generator, count: int | None = None) -> Updates:
    """Flows drawn with replacement: as many as the file has, unless a count is given."""
    every = flows(name)
    return every.take(random.integers(len(every), size=count or len(every)))


def flood(sources: int) -> Updates:
    return Updates(_hosts(sources), _one(VICTIM, sources), np.full(sources, SYN_BYTES))


def scan(hosts: int) -> Updates:
    return Updates(_one(SCANNER, hosts), _hosts(hosts), np.full(hosts, SYN_BYTES))


def _one(address: str, count: int) -> Keys:
    return Keys.addresses([address]).take(np.zeros(count, int))


def _hosts(count: int) -> Keys:
    """Consecutive addresses in 10.0.0.0/8, made as bytes because parsing so many is slow."""
    table = _one("10.0.0.0", count).packed()._data.reshape(count, ADDRESS_BYTES)
    table[:, -4:-1] = np.arange(count, dtype=">u4").view(np.uint8).reshape(count, 4)[:, 1:]
    return Keys.from_table(table)
