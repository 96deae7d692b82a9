"""Values of single keys, and the norm, from a few rows of signed counters."""

import math
from functools import lru_cache
from typing import Any, Self

import numpy as np

from sketches.core._base import Layout, Settings, Sketch, check_accuracy, check_keyed, power_of_two
from sketches.core._hashing import HASH_BITS, coefficients, cubic
from sketches.core._kernels import Array, inlined, kernel, subroutine
from sketches.core._keys import Keys
from sketches.core._results import Interval, Item
from sketches.core._updates import KeysLike, Of, Updates, checked_of, key_ids

SIGNS = np.array([1.0, -1.0])

_BLOCK = 8192  # updates hashed at a time, so that they stay in the processor's cache
_MAX_DEPTH = 1000
_RESAMPLED_ROWS = 256
_RESAMPLED_HEAVY_COUNTERS = 256


class CountSketch(Sketch, kind="count_sketch"):
    """Estimates the sum of any row, column or entry that you name, and the 2-norm of them all.

    Each key adds its value, with a random sign, to one counter in each of a few rows. The estimate
    is the median of its counters. The hashes are 4-wise independent.

    Parameters:
        of: What to summarise: "rows", "cols" or "entries".
        epsilon: The error of a key's value, as a share of the 2-norm of all other keys.
        delta: The probability that the error is larger than that.
        seed: Chooses the hash functions. Sketches merge only if their seeds are equal.

    Example:
        >>> sketch = CountSketch("rows").update(["a", "b", "a"], [0, 0, 1], [5, 7, 1])
        >>> sketch.query(["a"])[0].value
        6.0

    Source: Charikar, Chen and Farach-Colton, "Finding frequent items in data streams", 2002.
    """

    _settings = Settings(of=str, depth=int, width=int, seed=int)

    def __init__(
        self,
        of: Of = "entries",
        *,
        epsilon: float = 0.02,
        delta: float = 0.05,
        seed: int = 1,
    ) -> None:
        check_accuracy(epsilon, delta)
        depth = max(5, math.ceil(math.log(1 / delta)) | 1)
        super().__init__(of=checked_of(of), depth=depth, width=width_for(epsilon), seed=seed)

    def query(self, keys: KeysLike, *, delta: float = 0.05) -> list[Item]:
        """Each key's value, with its own interval. An entry's key is a (row, col) tuple."""
        keys = Keys.of(keys)
        values = self._values(key_ids(keys, self._shape["of"], self._shape["seed"])).tolist()
        (error,) = self._errors(delta)
        return [
            Item(k, v, v - error, v + error) for k, v in zip(keys.tolist(), values, strict=True)
        ]

    def estimates(self, ids: Array) -> Array:
        """Like `query`, but for an array of key ids under this sketch's seed, with no bounds."""
        return self._values(np.require(ids, np.int64, ["C", "W"]))

    def error_bound(self, *, delta: float = 0.05) -> float:
        """A bound that the error in one key's value exceeds with probability at most delta."""
        return self._errors(delta)[0]

    def norm(self, *, delta: float = 0.05) -> Interval:
        """The 2-norm of the sketched vector: for entries, the matrix's Frobenius norm."""
        squares = np.einsum("ij,ij->i", self._counters, self._counters)
        middle = int(np.argsort(squares)[len(squares) // 2])
        square = float(squares[middle])
        if square == 0:
            return Interval(0.0, 0.0, 0.0)
        errors = _resampled_errors(self._counters[middle] / math.sqrt(square))
        spread = float(np.quantile(errors, 1 - 2 * _tail_per_row(len(squares), 0.4 * delta)))
        high = square / (1 - spread) if spread < 1 else square * len(self._counters[middle])
        return Interval(math.sqrt(square), math.sqrt(square / (1 + spread)), math.sqrt(high))

    def subtract(self, other: Self) -> Self:
        """Take another sketch's updates away from this one."""
        self._require_same_shape(other)
        self._arrays["counters"] -= other._counters
        return self

    @property
    def _counters(self) -> Array:
        return self._arrays["counters"]

    def _layout(self) -> Layout:
        depth = self._shape["depth"]
        width = self._shape["width"]
        if depth not in range(1, _MAX_DEPTH, 2) or power_of_two("width", width) < 2:
            raise ValueError(f"{depth} rows of {width} counters are no CountSketch")
        return {"counters": ((depth, width), np.float64)}

    def _check(self) -> None:
        check_keyed(self)

    def _update(self, updates: Updates) -> None:
        self._add(updates.ids(self._shape["of"], self._shape["seed"]), updates.values)

    def _add(self, ids: Array, values: Array) -> None:
        _add(self._counters, *self._hashing(), ids, values, np.empty(_BLOCK, np.int64))

    def _values(self, ids: Array) -> Array:
        readings = np.empty((self._shape["depth"], len(ids)))
        _read(
            self._counters,
            *self._hashing(),
            ids,
            readings,
            np.empty(len(ids), np.int64),
        )
        readings.sort(axis=0)
        values: Array = readings[len(readings) // 2] + 0.0  # no negative zero
        return values

    def _hashing(self) -> tuple[Array, int]:
        """The coefficients of each hash, and how many bits of a hash one row uses.

        The lowest of a row's bits gives the sign, and the others give the counter.
        """
        shape = self._shape
        bits = shape["width"].bit_length()
        return _terms(shape["seed"], shape["of"], -(-shape["depth"] // (HASH_BITS // bits))), bits

    def _errors(self, *deltas: float) -> list[float]:
        """For each delta, a bound that one key's error exceeds with at most that probability.

        The noise in a key's counter has the same distribution as a randomly chosen counter with a
        random sign. So the bound is a quantile of the sketch's own counters, however skewed the
        data.
        """
        sizes = np.abs(self._counters).ravel()
        shares = [2 * _tail_per_row(self._shape["depth"], delta) for delta in deltas]
        ranks = [len(sizes) - 1 - int(share * len(sizes)) for share in shares]
        sizes.partition(ranks)
        return [float(sizes[rank]) for rank in ranks]

    def _chances(self, errors: Array) -> Array:
        """The inverse of `_errors`: how likely one key is to err by at least each of these."""
        sizes = np.sort(np.abs(self._counters), axis=None)
        shares = 1 - np.searchsorted(sizes, errors) / len(sizes)
        chances: Array = _median_errs(self._shape["depth"], shares / 2)
        return chances


def width_for(epsilon: float) -> int:
    return max(64, 1 << math.ceil(math.log2(3 / epsilon**2)))


def places(hashes: Array, width: int) -> tuple[Array, Array]:
    """The counter and the sign that `scatter` gives each hash."""
    return (hashes >> 1) & (width - 1), 1.0 - 2.0 * (hashes & 1)


@lru_cache(maxsize=256)
def _terms(seed: int, of: str, hashes: int) -> Array:
    return np.stack([coefficients(seed, f"count_sketch/{of}/{n}", 4) for n in range(hashes)])


@inlined
def _count(counters: Array, field: int, value: float) -> None:
    counters[np.uint64((field >> 1) & (len(counters) - 1))] += SIGNS[field & 1] * value


@kernel
def scatter(counters: Array, hashes: Array, shift: int, values: Array) -> None:
    for i in range(len(values)):
        _count(counters, hashes[i] >> shift, values[i])


@subroutine
def _scatter_rows(rows: Array, hashes: Array, bits: int, values: Array) -> None:
    """Add values to several rows.

    Four rows, the default for one hash, take a single quicker pass.
    """
    if len(rows) != 4:
        for row in range(len(rows)):
            scatter(rows[row], hashes, row * bits, values)
        return
    for i in range(len(values)):
        field = hashes[i]
        value = values[i]
        for row in range(4):
            _count(rows[row], field, value)
            field >>= bits


@kernel
def _add(
    counters: Array, terms: Array, bits: int, ids: Array, values: Array, hashes: Array
) -> None:
    rows_per_hash = HASH_BITS // bits
    for start in range(0, len(ids), len(hashes)):
        block = slice(start, start + len(hashes))
        for n in range(len(terms)):
            cubic(ids[block], terms[n], hashes)
            rows = counters[n * rows_per_hash : (n + 1) * rows_per_hash]
            _scatter_rows(rows, hashes, bits, values[block])


@kernel
def _read(counters: Array, terms: Array, bits: int, ids: Array, out: Array, hashes: Array) -> None:
    rows_per_hash = HASH_BITS // bits
    mask = counters.shape[1] - 1
    for row in range(len(counters)):
        if row % rows_per_hash == 0:
            cubic(ids, terms[row // rows_per_hash], hashes)
        shift = row % rows_per_hash * bits
        for i in range(len(ids)):
            field = hashes[i] >> shift
            out[row, i] = SIGNS[field & 1] * counters[row, (field >> 1) & mask]


@lru_cache(maxsize=256)
def _tail_per_row(depth: int, delta: float) -> float:
    """The largest q for which `_median_errs(depth, q)` is at most delta, found by bisection."""
    low = 0.0
    high = 0.5
    for _ in range(50):
        q = (low + high) / 2
        low, high = (q, high) if _median_errs(depth, q) <= delta else (low, q)
    return low


def _median_errs(depth: int, q: Any) -> Any:
    """The chance that the median is too high or too low, if each row is too high with chance q."""
    majority = range(depth // 2 + 1, depth + 1)
    return 2 * sum(float(math.comb(depth, n)) * q**n * (1 - q) ** (depth - n) for n in majority)


def _resampled_errors(unit: Array) -> Array:
    """Simulated relative errors of a row's sum of squares. `unit` is the row, scaled to length 1.

    Each trial hashes the heavy counters again at random. The many light counters are modelled as
    Gaussian noise.
    """
    width = len(unit)
    heavy = np.sort(np.abs(unit))[-min(width, _RESAMPLED_HEAVY_COUNTERS) :]
    light = max(0.0, 1 - float(heavy @ heavy))
    random = np.random.default_rng(0)
    errors = random.normal(0, math.sqrt(2 * light * (2 - light) / width), _RESAMPLED_ROWS)
    counters, signs = places(random.integers(0, 2 * width, (_RESAMPLED_ROWS, len(heavy))), width)
    for trial in range(_RESAMPLED_ROWS):
        rehashed = np.bincount(counters[trial], signs[trial] * heavy)
        errors[trial] += rehashed @ rehashed - (1 - light)
    return np.abs(errors)
