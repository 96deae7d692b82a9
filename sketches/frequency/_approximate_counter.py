"""The Morris counter, which counts to n in about log log n bits."""

import math
from typing import Any, Self, SupportsIndex

import numpy as np

from sketches.core._base import Layout, Settings, Sketch, check_accuracy, normal_deviations
from sketches.core._kernels import Array
from sketches.core._results import Interval
from sketches.core._updates import Updates

_STEPS_AT_ONCE = 4096
_LARGEST_LOGARITHM = 200


class ApproximateCounter(Sketch, kind="approximate_counter"):
    """Counts updates approximately, and stores only one small exponent.

    Each event raises the exponent x by one with probability (1 + growth)**-x, where `growth`
    follows from epsilon and delta.

    Parameters:
        epsilon: The relative error of the count.
        delta: The probability that the error is larger than that.
        seed: Makes this object's random choices repeatable. It is not stored, and counters with
            different seeds can be merged.

    Example:
        >>> 0.8e9 < ApproximateCounter(seed=1).add(10**9).count().value < 1.2e9
        True

    Source: Morris, "Counting large numbers of events in small registers", 1978.
    """

    linear = False
    needs_each_update = True
    _settings = Settings(growth=float)

    def __init__(
        self, *, epsilon: float = 0.05, delta: float = 0.05, seed: int | None = None
    ) -> None:
        check_accuracy(epsilon, delta)
        super().__init__(growth=2 * (epsilon / (1 + epsilon) / normal_deviations(delta)) ** 2)
        self._random = np.random.default_rng(seed)

    def add(self, events: int = 1) -> Self:
        """Count this many events, in a time that grows only with their logarithm."""
        if not 0 <= events < 1 << 128:
            raise ValueError(f"cannot count {events} events")
        left = float(events)
        while left >= 1:
            steps = int(min(left, _STEPS_AT_ONCE))
            chances = self._chances(self._exponent + np.arange(steps))
            with np.errstate(divide="ignore"):
                waits = self._random.exponential(size=steps) / -np.log1p(-chances)
            spent = np.cumsum(np.floor(waits) + 1)
            self._arrays["exponent"] += np.searchsorted(spent, left, side="right")
            left -= spent[-1]
        return self

    def count(self, *, delta: float = 0.05) -> Interval:
        """The estimated number of updates, plus the events given to `add`."""
        growth = self._shape["growth"]
        exponent = self._exponent
        value = max(float(exponent), math.expm1(exponent * math.log1p(growth)) / growth)
        if not exponent:
            return Interval(0.0, 0.0, 0.0)
        factor = math.exp(normal_deviations(delta) * math.sqrt(growth / 2))
        low = max(exponent, math.floor(value / factor))
        return Interval(value, float(low), float(math.ceil(value * factor)))

    def __reduce_ex__(self, protocol: SupportsIndex) -> str | tuple[Any, ...]:
        if type(self) is not ApproximateCounter:
            return super().__reduce_ex__(protocol)
        # The stored form leaves out the random generator. A pickle keeps it, so a run repeats.
        return self.from_bytes, (self.to_bytes(),), {"_random": self._random}

    @property
    def _exponent(self) -> int:
        return int(self._arrays["exponent"][0])

    def _chances(self, exponents: Array) -> Array:
        return np.exp(-exponents * math.log1p(self._shape["growth"]))

    def _layout(self) -> Layout:
        if not 1e-7 <= self._shape["growth"] < math.inf:
            raise ValueError("epsilon is too small for an approximate counter: use an integer")
        return {"exponent": ((1,), np.int32)}

    def _reset(self) -> None:
        super()._reset()
        self._random = np.random.default_rng()

    def _update(self, updates: Updates) -> None:
        self.add(len(updates))

    def _merge(self, other: Self) -> None:
        # Replay each increment of the smaller counter on the larger one. Increment number `step`
        # raises it with probability (1 + growth)**(step - exponent).
        smaller, exponent = sorted((self._exponent, other._exponent))
        handicaps = self._random.exponential(size=smaller) / math.log1p(self._shape["growth"])
        for step, handicap in enumerate(handicaps.tolist()):
            exponent += handicap >= exponent - step
        self._arrays["exponent"][0] = exponent

    def _load(self, arrays: dict[str, Array]) -> None:
        super()._load(arrays)
        if not 0 <= self._exponent * math.log1p(self._shape["growth"]) <= _LARGEST_LOGARITHM:
            raise ValueError("the exponent is out of range")
