"""A sample of a window's events, from which any subset's sum and count can be estimated."""

import math
import operator
from typing import Self

import numpy as np

from sketches.core._base import Settings, Sketch, stored_array
from sketches.core._hashing import HASH_BITS, hash_ids
from sketches.core._intrinsics import PRIME
from sketches.core._kernels import Array
from sketches.core._keys import ADDRESS_BYTES, PAIR_HEADER, Keys
from sketches.core._updates import Updates

_MAX_K = 1 << 22
_RANDOM_BITS = 52


class EventSample(Sketch, kind="event_sample"):
    """Keeps k updates drawn evenly, and k drawn in proportion to their magnitude.

    So it sees many tiny events as well as a few huge ones. Up to k updates are all kept. An
    update's random number depends on its position alone. Therefore two matrices that have the same
    events and values, but other keys, keep the same events in the same order. Updates without
    positions are numbered as they arrive. Give positions if samples will be merged.

    Parameters:
        k: A subset with a share s of the total has a relative error of about 1 / √(k s).
        seed: Chooses the hash functions. Sketches merge only if their seeds are equal.

    Example:
        >>> updates, weights = EventSample(10).update(["a", "b"], ["x", "x"], [5, 7]).events()
        >>> float(updates.values @ weights), float(weights.sum())
        (12.0, 2.0)

    Source: the priority sampling of Duffield, Lund and Thorup, 2007, for two objectives as in
    Cohen, "Multi-objective weighted sampling", 2015.
    """

    DEFAULT_K = 4096

    linear = False
    needs_each_update = True
    needs_positions = True
    _settings = Settings(k=int, seed=int)

    def __init__(self, k: int = DEFAULT_K, *, seed: int = 1) -> None:
        super().__init__(k=operator.index(k), seed=seed)

    def events(self) -> tuple[Updates, Array]:
        """The sampled updates, and for how many updates each one stands."""
        uniform_bar, rank_bar = self._bars
        drawn = (self._uniforms < uniform_bar) | (_ranks(self._uniforms, self._values) < rank_bar)
        values = self._values[drawn]
        by_size = np.abs(values) * rank_bar if rank_bar < math.inf else values != 0
        chances = np.clip(by_size, uniform_bar, 1.0)
        return Updates.unchecked(*self._names.take(drawn).halves(), values), 1 / chances

    def is_aligned_with(self, other: Self) -> bool:
        """Whether `events` of both samples list the same events, in the same order."""
        same_positions = np.array_equal(self._uniforms, other._uniforms)
        return same_positions and np.array_equal(self._values, other._values)

    @property
    def resolution(self) -> tuple[float, float]:
        """The most value, and the most updates, that one drawn update stands for beyond itself.

        An estimate's variance is at most its size times this. Both are 0 if all updates are kept.
        """
        uniform_bar, rank_bar = self._bars
        return 1 / rank_bar, 1 / uniform_bar - 1

    @property
    def nbytes(self) -> int:
        return 32 * len(self._values) + len(self._names._data)

    @property
    def max_nbytes(self) -> int:
        return 2 * (int(self._shape["k"]) + 1) * (32 + 2 * ADDRESS_BYTES + PAIR_HEADER)

    def _reset(self) -> None:
        if not 1 <= self._shape["k"] <= _MAX_K:
            raise ValueError(f"k must lie between 1 and {_MAX_K}, not {self._shape['k']}")
        self._uniforms = np.empty(0)
        self._values = np.empty(0)
        self._names = Keys.of([])
        self._seen = 0
        # To be drawn, an update needs a random number below the first, or a rank below the second.
        self._bars = 1.0, math.inf

    def _update(self, updates: Updates) -> None:
        positions = updates.positions
        if positions is None:
            positions = self._seen + np.arange(len(updates))
        self._seen += len(updates)
        hashes = hash_ids(positions % PRIME, self._shape["seed"], "event_sample")
        uniforms = ((hashes >> (HASH_BITS - _RANDOM_BITS)) + 0.5) * 0.5**_RANDOM_BITS
        which = self._within(uniforms, updates.values, self._bars)
        if len(which) > self._shape["k"]:
            # Thin a large batch out first, so that few keys have to be copied.
            bars = self._bars_of(uniforms[which], updates.values[which])
            which = which[self._within(uniforms[which], updates.values[which], bars)]
        if len(which):
            self._add(uniforms[which], updates.values[which], updates._names("entries", which))

    def _merge(self, other: Self) -> None:
        self._seen += other._seen
        self._add(other._uniforms, other._values, other._names)

    def _add(self, uniforms: Array, values: Array, names: Keys) -> None:
        uniforms = np.concatenate([self._uniforms, uniforms])
        values = np.concatenate([self._values, values])
        self._bars = self._bars_of(uniforms, values)
        kept = self._within(uniforms, values, self._bars)
        kept = kept[np.argsort(uniforms[kept], kind="stable")]
        self._names = Keys._join_packed([self._names, names]).take(kept).packed()
        self._uniforms = uniforms[kept]
        self._values = values[kept]

    def _bars_of(self, uniforms: Array, values: Array) -> tuple[float, float]:
        """The random number and the rank that come just after the k smallest."""
        k = self._shape["k"]
        if len(values) <= k:
            return 1.0, math.inf
        ranks = _ranks(uniforms, values)
        return float(np.partition(uniforms, k)[k]), float(np.partition(ranks, k)[k])

    @staticmethod
    def _within(uniforms: Array, values: Array, bars: tuple[float, float]) -> Array:
        """The indices of the updates that are drawn, or that set a bar."""
        ranks = _ranks(uniforms, values)
        return np.flatnonzero((uniforms <= bars[0]) | ((ranks <= bars[1]) & (ranks < math.inf)))

    def _dump(self) -> dict[str, Array]:
        seen = np.array([self._seen], np.int64)
        arrays = {"seen": seen, "uniforms": self._uniforms, "values": self._values}
        return arrays | self._names.to_arrays("keys")

    def _load(self, arrays: dict[str, Array]) -> None:
        names = Keys.from_arrays(arrays, "keys")
        uniforms = stored_array(arrays, "uniforms", (len(names),), float)
        values = stored_array(arrays, "values", (len(names),), float)
        names.halves()  # raises unless all are entries
        self._seen = int(stored_array(arrays, "seen", (1,), np.int64)[0])
        in_range = (uniforms >= 0.5 ** (_RANDOM_BITS + 1)) & (uniforms < 1)
        if not (in_range.all() and 0 <= self._seen < PRIME):
            raise ValueError("a sample holds something that is no update")
        self._add(uniforms, values, names)


def _ranks(uniforms: Array, values: Array) -> Array:
    with np.errstate(divide="ignore", over="ignore"):
        ranks: Array = uniforms / np.abs(values)
    return ranks
