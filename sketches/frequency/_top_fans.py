"""The rows or columns with the most distinct partners: fan-out and fan-in."""

import math
from typing import Literal, cast

import numpy as np

from sketches.core._base import (
    Composite,
    Settings,
    Sketch,
    check_accuracy,
    check_keyed,
    joint_deviations,
    normal_deviations,
)
from sketches.core._kernels import Array
from sketches.core._keys import Keys
from sketches.core._results import Item, Ranking
from sketches.core._updates import KeysLike
from sketches.frequency._fan_candidates import FanCandidates
from sketches.frequency._fan_registers import FanRegisters


class TopFans(Composite, kind="top_fans"):
    """Finds the rows with the most distinct columns (scanners), or the reverse (flood targets).

    A key's *fan* is its number of distinct partners. A partner stays counted when its updates
    cancel.

    Parameters:
        of: "rows" or "cols": whose partners to count.
        epsilon: The error of a fan is about epsilon times the fan, plus epsilon² / 8 times the
            number of distinct entries.
        delta: The probability that the error is larger than that.
        seed: Chooses the hash functions. Sketches merge only if their seeds are equal.

    Example:
        >>> fans = TopFans("rows").update(["a", "a", "a", "b"], ["x", "y", "x", "x"])
        >>> [(item.key, item.value) for item in fans.top(2).items]
        [('a', 2.0), ('b', 1.0)]

    Source: the virtual HyperLogLog of Xiao, Chen, Chen and Ling, 2015.
    """

    DEFAULT_EPSILON = 0.05

    linear = False
    _settings = Settings()

    def __init__(
        self,
        of: Literal["rows", "cols"] = "rows",
        *,
        epsilon: float = DEFAULT_EPSILON,
        delta: float = 0.05,
        seed: int = 1,
    ) -> None:
        check_accuracy(epsilon, delta)
        bits = math.ceil(2 * math.log2(1.04 * normal_deviations(delta, 0.1) / epsilon))
        registers = 1 << max(6, bits)
        parts: dict[str, Sketch] = {
            "registers": FanRegisters(of, registers, seed),
            "candidates": FanCandidates(of, 2 * registers, seed),
        }
        super().__init__(parts)

    def top(self, k: int = 10, *, delta: float = 0.05) -> Ranking:
        """Up to k keys. Their intervals and the floor all hold together with probability 1 - delta.

        Keys that cannot be told from the noise are left out.
        """
        if k < 1:
            raise ValueError(f"k must be at least 1, not {k}")
        ids = self._candidates.ids
        names = self._candidates.names
        if not len(ids):
            return Ranking([], 0.0)
        fans = np.maximum(self._registers.read(ids), 1)
        order = np.lexsort((ids, -fans))
        ranked = fans[order]
        z = normal_deviations(delta / len(ids), 0.15)
        noise = z * self._registers.deviations(np.ones(1))[0]
        # The largest estimates tend to be those that are too high. So the intervals must hold for
        # every key that could have been chosen, and not only for k keys.
        _, reach = self._bounds(ranked, normal_deviations(delta / k, 0))
        contenders = max(k, int(np.count_nonzero(reach >= max(noise, ranked[:k][-1]))))
        variances = self._registers.deviations(ranked[: k + 1]) ** 2
        lows, highs = self._bounds(ranked[: k + 1], joint_deviations(variances, contenders, delta))
        count = int(np.count_nonzero(ranked[:k] > noise))
        floor = max(self._floor(delta, reach), highs[count] if count < len(ids) else 0.0)
        columns = ranked.tolist(), np.maximum(lows, 1).tolist(), highs.tolist()
        items = zip(names.take(order[:count]).tolist(), *columns, strict=False)
        return Ranking([Item(*item) for item in items], float(floor))

    def query(self, keys: KeysLike, *, delta: float = 0.05) -> list[Item]:
        """The number of partners of any key, each with its own interval."""
        keys = Keys.of(keys)
        fans = self._registers.read(keys.ids(self._registers._shape["seed"]))
        columns = (
            column.tolist() for column in (fans, *self._bounds(fans, normal_deviations(delta)))
        )
        return [Item(*item) for item in zip(keys.tolist(), *columns, strict=True)]

    @property
    def _registers(self) -> FanRegisters:
        return cast(FanRegisters, self._parts["registers"])

    @property
    def _candidates(self) -> FanCandidates:
        return cast(FanCandidates, self._parts["candidates"])

    def _check(self) -> None:
        self._check_parts(registers=FanRegisters, candidates=FanCandidates)
        check_keyed(self)

    def _read(self, ids: Array) -> tuple[Array, Array]:
        """Each key's fan, and the standard deviation of that reading."""
        fans = self._registers.read(ids)
        return fans, self._registers.deviations(fans)

    def _bounds(self, fans: Array, z: float | Array) -> tuple[Array, Array]:
        """The whole numbers within z standard deviations of each reading."""
        # The error of a small estimate is a count of collisions, which has a longer tail than a
        # Gaussian. The term z² / 6 allows for that.
        down = z * self._registers.deviations(fans) + z**2 / 6
        up = z * self._registers.deviations(fans + down) + z**2 / 6
        return np.maximum(np.ceil(fans - down), 0), np.floor(fans + up)

    def _floor(self, delta: float, highs: Array | None = None) -> float:
        """A fan above which every key is a candidate, with probability 1 - delta / 2.

        One key is missed with probability (1 - rate)**fan, and the bound must hold for all large
        keys together. Few of them are missed, so their number is estimated from the candidates,
        whose upper bounds are `highs`.
        """
        rate = max(self._candidates.rate, 1e-18)
        if rate >= 1:
            return 0.0
        for_one = math.log(2 / delta) / rate
        crowd = len(self._candidates.ids) if highs is None else np.count_nonzero(highs > for_one)
        return float(math.ceil(for_one + math.log(1 + crowd) / rate))
