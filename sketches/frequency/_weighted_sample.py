"""Updates drawn in proportion to their size."""

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from sketches.core._base import MAX_STORED, Settings, Sketch, normal_deviations, stored_array
from sketches.core._hashing import HASH_BITS, hash_ids, pair_ids
from sketches.core._intrinsics import PRIME
from sketches.core._kernels import Array
from sketches.core._keys import ADDRESS_BYTES, Key, Keys
from sketches.core._results import Interval
from sketches.core._updates import Updates

MAX_K = 1 << 22
_LEAST_UNIFORM = 0.5 ** (HASH_BITS - 8)


@dataclass(frozen=True, slots=True)
class Draw:
    """One update in a `WeightedSample`.

    Attributes:
        key: Its (row, col).
        value: Its value.
        probability: The chance that it had of being in the sample.
        weight: value / probability. Add up weights to estimate a sum.
    """

    key: Key
    value: float
    probability: float
    weight: float


class WeightedSample(Sketch, kind="weighted_sample"):
    """Samples k updates without replacement, each in proportion to its magnitude.

    An update's rank is an exponential random number divided by its magnitude, and the smallest
    ranks are kept. The random number is a hash of the update's entry and position, so the same log
    gives the same sample. Updates without positions are numbered as they arrive. Give positions if
    samples that share entries will be merged.

    Parameters:
        k: The size of the sample.
        seed: Chooses the hash functions. Sketches merge only if their seeds are equal.

    Example:
        >>> WeightedSample(1).update(["a", "b"], ["x", "y"], [1e-9, 1e9]).draws()[0].key
        ('b', 'y')

    Source: Efraimidis and Spirakis, 2006.
    """

    linear = False
    needs_each_update = True
    needs_positions = True
    _settings = Settings(k=int, seed=int)

    def __init__(self, k: int = 100, *, seed: int = 1) -> None:
        super().__init__(k=operator.index(k), seed=seed)

    def draws(self) -> list[Draw]:
        """In the order drawn. Weights add up to an unbiased estimate of any subset's sum."""
        values = self._values[: self._shape["k"]]
        chances = -np.expm1(-np.abs(values) * self._bar)
        columns = values.tolist(), chances.tolist(), (values / chances).tolist()
        return [Draw(*draw) for draw in zip(self._names.tolist(), *columns, strict=False)]

    def sum(self, where: Callable[[Key, Key], bool], *, delta: float = 0.05) -> Interval:
        """Estimate the sum of the updates for which `where(row, col)` is true.

        The error is at most about 2 / √k times the sum of all magnitudes.
        """
        draws = [draw for draw in self.draws() if where(*draw.key)]  # type: ignore[misc]
        total = math.fsum(draw.weight for draw in draws)
        variance = math.fsum(draw.weight**2 * (1 - draw.probability) for draw in draws)
        # A subset may be missed altogether, so the margin allows for a few unseen draws.
        z = normal_deviations(delta)
        margin = z * math.sqrt(variance + (z / self._bar) ** 2)
        return Interval(total, total - margin, total + margin)

    @property
    def nbytes(self) -> int:
        return 32 * len(self._values) + len(self._names._data)

    @property
    def max_nbytes(self) -> int:
        return (int(self._shape["k"]) + 1) * (32 + 2 * ADDRESS_BYTES + 3)

    @property
    def _bar(self) -> float:
        """The rank that an update must beat to be sampled. One extra update is kept to give it."""
        if len(self._values) <= self._shape["k"]:
            return math.inf
        return float(_ranks(self._uniforms[-1:], self._values[-1:])[0])

    def _reset(self) -> None:
        if not 1 <= self._shape["k"] <= MAX_K:
            raise ValueError(f"k must lie between 1 and {MAX_K}, not {self._shape['k']}")
        # Ranks are not stored, as the last bit of a logarithm differs between processors.
        self._uniforms = np.empty(0)
        self._values = np.empty(0)
        self._names = Keys.of([])
        self._seen = 0

    def _update(self, updates: Updates) -> None:
        seed = self._shape["seed"]
        positions = updates.positions
        if positions is None:
            positions = self._seen + np.arange(len(updates))
        self._seen += len(updates)
        ids = pair_ids(positions % PRIME, updates.ids("entries", seed), seed)
        uniforms = ((hash_ids(ids, seed, "sample") >> 9) + 0.5) * 0.5 ** (HASH_BITS - 9)
        values = updates.values
        with np.errstate(invalid="ignore", over="ignore"):
            # -log(1 - u) is at least u, so this cheap test rejects most updates without a
            # logarithm. It also rejects values of zero.
            which = np.flatnonzero(uniforms < np.abs(values) * self._bar)
        if len(which):
            which = which[_least(_ranks(uniforms[which], values[which]), self._shape["k"] + 1)]
            self._keep(uniforms[which], values[which], updates._names("entries", which))

    def _merge(self, other: Self) -> None:
        self._seen += other._seen
        self._keep(other._uniforms, other._values, other._names)

    def _keep(self, uniforms: Array, values: Array, names: Keys) -> None:
        uniforms, values = np.append(self._uniforms, uniforms), np.append(self._values, values)
        least = _least(_ranks(uniforms, values), self._shape["k"] + 1)
        self._names = Keys._join_packed([self._names, names]).take(least).packed()
        self._uniforms = uniforms[least]
        self._values = values[least]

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
        in_range = (uniforms >= _LEAST_UNIFORM) & (uniforms < 1)
        if not (in_range.all() and values.all() and 0 <= self._seen < PRIME):
            raise ValueError("a sample holds something that is no update")
        self._keep(uniforms, values, names)


def _ranks(uniforms: Array, values: Array) -> Array:
    with np.errstate(over="ignore"):
        return np.minimum(-np.log1p(-uniforms) / np.abs(values), MAX_STORED)


def _least(ranks: Array, count: int) -> Array:
    if len(ranks) <= count:
        return np.argsort(ranks, kind="stable")
    least = np.argpartition(ranks, count)[:count]
    return least[np.argsort(ranks[least], kind="stable")]
