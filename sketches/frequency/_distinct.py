"""How many different keys have been seen."""

import math
from typing import Self

import numpy as np

from sketches.core._base import (
    Layout,
    Settings,
    Sketch,
    check_accuracy,
    check_keyed,
    normal_deviations,
)
from sketches.core._hashing import HASH_BITS
from sketches.core._intrinsics import leading_zeros
from sketches.core._kernels import Array, kernel
from sketches.core._results import Interval
from sketches.core._updates import Of, Updates, checked_of

_ERROR_CONSTANT = 1.04


class DistinctKeys(Sketch, kind="distinct_keys"):
    """Counts the distinct rows, columns or entries that were ever updated (HyperLogLog).

    A key stays counted when its updates cancel.

    Parameters:
        of: What to summarise: "rows", "cols" or "entries".
        epsilon: The relative error of the count.
        delta: The probability that the error is larger than that.
        seed: Chooses the hash functions. Sketches merge only if their seeds are equal.

    Example:
        >>> round(DistinctKeys("rows").update(["a", "b", "a"], [0, 0, 1]).count().value)
        2

    Source: Ertl, "New cardinality estimation algorithms for HyperLogLog sketches", 2017.
    """

    DEFAULT_EPSILON = 0.02

    linear = False
    _settings = Settings(of=str, bits=int, seed=int)

    def __init__(
        self,
        of: Of = "rows",
        *,
        epsilon: float = DEFAULT_EPSILON,
        delta: float = 0.05,
        seed: int = 1,
    ) -> None:
        check_accuracy(epsilon, delta)
        bits = math.ceil(2 * math.log2(_ERROR_CONSTANT * normal_deviations(delta) / epsilon))
        super().__init__(of=checked_of(of), bits=max(6, bits), seed=seed)

    def count(self, *, delta: float = 0.05) -> Interval:
        """The estimated number of distinct keys."""
        registers = self._arrays["registers"]
        size = len(registers)
        top = HASH_BITS - self._shape["bits"]
        histogram = np.bincount(registers, minlength=top + 2).tolist()
        used = size - histogram[0]
        if not used:
            return Interval(0.0, 0.0, 0.0)
        total = 0.0
        for level in range(top + 1, 0, -1):
            total = (total + histogram[level]) / 2
        value = size**2 / (2 * math.log(2) * (total + size * _sigma(histogram[0] / size)))
        # While most registers are empty, the only error comes from keys that share a register. That
        # is smaller than HyperLogLog's usual error.
        load = min(value / size, 10.0)
        constant = min(_ERROR_CONSTANT, math.sqrt(math.expm1(load) - load) / load)
        error = normal_deviations(delta) * constant / math.sqrt(size)
        low = max(used, math.floor(value / (1 + error)))
        return Interval(max(value, low), float(low), float(math.ceil(value / max(1 - error, 0.1))))

    def _layout(self) -> Layout:
        if not 4 <= self._shape["bits"] <= 40:
            raise ValueError("epsilon is too small for a distinct count")
        return {"registers": ((1 << self._shape["bits"],), np.uint8)}

    def _check(self) -> None:
        check_keyed(self)
        if self._arrays["registers"].max() > HASH_BITS - self._shape["bits"] + 1:
            raise ValueError("a register is beyond the highest level")

    def _update(self, updates: Updates) -> None:
        ids = updates.ids(self._shape["of"], self._shape["seed"])
        _observe(self._arrays["registers"], self._shape["bits"], ids)

    def _merge(self, other: Self) -> None:
        registers = self._arrays["registers"]
        np.maximum(registers, other._arrays["registers"], out=registers)


def _sigma(empty_share: float) -> float:
    """Ertl's function σ, which corrects the estimate for registers that are still empty."""
    total = empty_share
    power = empty_share
    weight = 1.0
    while True:
        power *= power
        if total + power * weight == total:
            return total
        total += power * weight
        weight *= 2


@kernel
def _observe(registers: Array, bits: int, ids: Array) -> None:
    for i in range(len(ids)):
        register = np.uint64(ids[i] & (len(registers) - 1))
        level = leading_zeros(ids[i] >> bits) - (64 - HASH_BITS + bits) + 1
        registers[register] = max(registers[register], level)
