"""How many partners any row or column has, from one pool of registers that all keys share."""

import math
from typing import Self

import numpy as np

from sketches.core._base import Layout, Settings, Sketch, check_keyed, power_of_two
from sketches.core._intrinsics import trailing_zeros
from sketches.core._kernels import Array, inlined, kernel, subroutine
from sketches.core._updates import Of, Updates

_LEVELS = 34
_POOL_PER_REGISTER = 256


class FanRegisters(Sketch, kind="fan_registers"):
    """Gives each key a HyperLogLog whose `registers` are scattered over one shared pool.

    This is the virtual HyperLogLog of Xiao, Chen, Chen and Ling (2015). Other keys add noise to a
    key's registers. The histogram of the whole pool gives the distribution of that noise, and the
    key's count is estimated by maximum likelihood.
    """

    linear = False
    _settings = Settings(of=str, registers=int, seed=int)

    def __init__(self, of: Of, registers: int, seed: int) -> None:
        super().__init__(of=of, registers=registers, seed=seed)

    def read(self, ids: Array) -> Array:
        """The likeliest number of partners of each key."""
        fans = np.empty(len(ids))
        counts = np.empty(_LEVELS, np.int64)
        _read(self._pool, self._shape["registers"], self._noise(), ids, counts, fans)
        return fans

    def deviations(self, fans: Array) -> Array:
        """The standard deviation with which keys of these true fans are read."""
        fans = np.maximum(fans, 1.0)
        chances = 0.5 ** np.arange(_LEVELS) / self._shape["registers"]
        at_most = self._noise() * np.exp(-fans[:, None] * chances)
        slopes = np.diff(at_most * chances, axis=1, prepend=0)
        exactly = np.maximum(np.diff(at_most, axis=1, prepend=0), 1e-300)
        information = self._shape["registers"] * (slopes**2 / exactly).sum(axis=1)
        # The likelihood models the number of partners as Poisson. That variance is no error of the
        # sketch, so it is subtracted.
        variance: Array = np.maximum(1 / np.maximum(information, 1e-100) - fans, 0)
        return np.sqrt(variance)

    @property
    def _pool(self) -> Array:
        return self._arrays["pool"]

    def _noise(self) -> Array:
        """For each level, the share of registers at or under it."""
        counts = np.zeros(_LEVELS, np.int64)
        _count_levels(self._pool, counts)
        shares: Array = counts.cumsum() / len(self._pool)
        return shares

    def _layout(self) -> Layout:
        if self._shape["of"] not in ("rows", "cols"):
            raise ValueError(f"only rows and cols have partners, not {self._shape['of']!r}")
        registers = power_of_two("registers", self._shape["registers"])
        return {"pool": ((_POOL_PER_REGISTER * registers,), np.uint8)}

    def _check(self) -> None:
        check_keyed(self)
        if self._pool.max() >= _LEVELS:
            raise ValueError("a register is beyond the highest level")

    def _update(self, updates: Updates) -> None:
        keys, entries = (
            updates.ids(of, self._shape["seed"]) for of in (self._shape["of"], "entries")
        )
        _observe(self._pool, self._shape["registers"], keys, entries)

    def _merge(self, other: Self) -> None:
        np.maximum(self._pool, other._pool, out=self._pool)


@inlined
def _place(key: int, register: int) -> np.uint64:
    """Where a key's register lies in the pool.

    Each register number has its own section of the pool. Two keys collide in each section
    independently.
    """
    mixed = (key ^ (np.int64(register) * 0x1E3779B97F4A7C15)) * 0x1F58476D1CE4E5B9
    mixed = (mixed ^ ((mixed >> 32) & 0xFFFFFFFF)) * 0x14D049BB133111EB
    return np.uint64(register * _POOL_PER_REGISTER + ((mixed >> 56) & (_POOL_PER_REGISTER - 1)))


@kernel
def _observe(pool: Array, registers: int, keys: Array, entries: Array) -> None:
    bits = trailing_zeros(registers)
    for i in range(len(keys)):
        place = _place(keys[i], entries[i] & (registers - 1))
        level = 1 + trailing_zeros((entries[i] >> bits) | (1 << (_LEVELS - 2)))
        pool[place] = max(pool[place], level)


@kernel
def _count_levels(pool: Array, counts: Array) -> None:
    for i in range(len(pool)):
        counts[pool[i]] += 1


@subroutine
def _is_too_few(load: float, counts: Array, noise: Array) -> bool:
    """Whether the likelihood still rises at this many partners per register."""
    slope = -float(counts[0])
    chance = 1.0
    for level in range(1, _LEVELS):
        chance /= 2
        if counts[level]:
            below = noise[level - 1] * math.exp(-load * chance)
            slope += counts[level] * chance * (below / (noise[level] - below) - 1)
    return slope > 0


@kernel
def _read(pool: Array, registers: int, noise: Array, ids: Array, counts: Array, out: Array) -> None:
    for i in range(len(ids)):
        counts[:] = 0
        for register in range(registers):
            counts[pool[_place(ids[i], register)]] += 1
        # Bisection on the base-2 logarithm of the number of partners.
        low = -2.0
        high = 46.0
        for _ in range(18):
            middle = (low + high) / 2
            if _is_too_few(2.0**middle / registers, counts, noise):
                low = middle
            else:
                high = middle
        out[i] = np.rint(2.0**low)
