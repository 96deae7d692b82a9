"""The rank of a matrix, decided without rounding in a prime field."""

import math
from functools import lru_cache
from typing import Any, Self

import numpy as np

from sketches.core._base import Layout, Settings, Sketch
from sketches.core._errors import CorruptSketchError
from sketches.core._hashing import coefficients, hash_ids
from sketches.core._kernels import Array, kernel, subroutine
from sketches.core._updates import Updates
from sketches.linalg._operators import Operator
from sketches.linalg._projection import check_sizes

_BLOCKS = 4
# At this size, a float64 gives a * b / prime to within one.
_PRIME_BITS = 50
_REMAINDER_STEPS = 1 << 20


class Rank(Sketch, kind="rank"):
    """Finds the rank of a matrix, up to a limit, with no rounding error.

    It keeps LᵀAR modulo a random prime. L and R give each key four random weights, among slightly
    more than `limit` places. The answer is never too high. It is too low only if the prime or the
    places are very unlucky.

    Parameters:
        limit: The highest rank to report. Memory grows with its square.
        scale: Every value must be a whole multiple of 1 / scale. Use 100 for two decimal places.
        seed: Chooses the hash functions. Sketches merge only if their seeds are equal.

    Example:
        >>> Rank(10, scale=10).update([0, 0, 1, 1], [0, 1, 0, 1], [0.1, 0.3, 0.2, 0.6]).rank()
        1

    Source: after Clarkson and Woodruff, "Numerical linear algebra in the streaming model", 2009,
    theorem 5.1.
    """

    MAX_SCALE = 10**12

    needs_each_update = True  # a floating-point sum of decimals is no longer a decimal
    _settings = Settings(limit=int, scale=int, width=int, prime=int, seed=int)

    def __init__(self, limit: int = 64, *, scale: int = 1, seed: int = 1) -> None:
        check_sizes(limit=limit, scale=scale)
        if scale > self.MAX_SCALE:
            raise ValueError(f"scale must be at most {self.MAX_SCALE:,}, not {scale:,}")
        width = math.ceil(0.3 * limit) + 8
        super().__init__(limit=limit, scale=scale, width=width, prime=_prime(seed), seed=seed)

    @property
    def decidable(self) -> bool:
        """False if some value was not a whole multiple of 1 / scale, and was not taken back."""
        return not self._arrays["remainders"][0]

    def rank(self) -> int:
        """The rank, or `limit` if that is less. Raises ValueError unless `decidable`."""
        if not self.decidable:
            raise ValueError(
                f"some values are not whole multiples of 1/{self._shape['scale']}, and rounding "
                "changes rank: set scale to 10 for one decimal place, 100 for two, and so on"
            )
        return _eliminate(self._arrays["grid"].copy(), self._shape["prime"], self._shape["limit"])

    def _layout(self) -> Layout:
        size = _BLOCKS * self._shape["width"]
        return {"grid": ((size, size), np.int64), "remainders": ((1,), np.int64)}

    def _update(self, updates: Updates) -> None:
        prime = self._shape["prime"]
        seed = self._shape["seed"]
        residues = np.empty(len(updates), np.int64)
        remainders = np.empty(len(updates), np.int64)
        wholes = np.fmod(np.trunc(updates.values), prime).astype(np.int64)
        _to_field(updates.values, wholes, self._shape["scale"], prime, residues, remainders)
        if remainders.any():
            # Keep a random weighted sum of the remainders, so that a bad value and its negative
            # cancel. A count would not.
            weights = hash_ids(updates.ids("entries", seed), seed, "rank/remainders") % prime
            _add_products(self._arrays["remainders"], remainders % prime, weights, prime)
        rows, cols = (
            Operator("sparse", _BLOCKS, self._shape["width"], seed, f"rank/{side}", 8)
            for side in ("rows", "cols")
        )
        row_ids = updates.ids("rows", seed)
        col_ids = updates.ids("cols", seed)
        for chunk in rows.chunks(len(updates)):
            sides = *_placed(rows, row_ids[chunk]), *_placed(cols, col_ids[chunk])
            _scatter(self._arrays["grid"], *sides, residues[chunk], prime)

    def _merge(self, other: Self) -> None:
        super()._merge(other)
        for array in self._arrays.values():
            array %= self._shape["prime"]

    def _load(self, arrays: dict[str, Array]) -> None:
        super()._load(arrays)
        if self._shape["prime"] != _prime(self._shape["seed"]):
            raise CorruptSketchError("the stored prime is not the one that its seed gives")


def _placed(operator: Operator, ids: Array) -> tuple[Array, Array]:
    """Each key's place and weight in each block. A weight is below every possible prime."""
    weights = [
        hash_ids(ids, operator.seed, f"{operator.purpose}/{block}") for block in range(_BLOCKS)
    ]
    return operator.places(ids), np.stack(weights, axis=1) & ((1 << (_PRIME_BITS - 1)) - 1)


@lru_cache(maxsize=64)
def _prime(seed: int) -> int:
    """A prime drawn from the seed. A fixed one would always fail on multiples of itself."""
    floor = 1 << (_PRIME_BITS - 1)
    candidate = floor + int(coefficients(seed, "rank/prime", 1)[0]) % (floor // 2) | 3
    # For n = 3 mod 4 this is the Miller-Rabin test, and these bases decide it below 3.8e18.
    bases = (2, 3, 5, 7, 11, 13, 17, 19, 23)
    while any(pow(base, candidate // 2, candidate) not in (1, candidate - 1) for base in bases):
        candidate += 4
    return candidate


@subroutine
def _multiply_add(a: int, b: int, c: int, prime: int) -> int:
    quotient: Any = np.int64(float(a) * float(b) * (1.0 / prime))
    # Both products overflow and wrap around, but their difference is small and so comes out right.
    value: int = a * b - quotient * prime + c
    value += prime if value < 0 else 0
    value -= prime if value >= prime else 0
    return value - prime if value >= prime else value


@kernel
def _to_field(
    values: Array, wholes: Array, scale: int, prime: int, residues: Array, remainders: Array
) -> None:
    """Convert each value times `scale` to an integer modulo the prime.

    `remainders` is nonzero where that product is not a whole number.
    """
    for i in range(len(values)):
        fraction = (values[i] - np.trunc(values[i])) * scale
        steps = np.rint(fraction)
        residues[i] = _multiply_add(wholes[i] % prime, scale, int(steps) % prime, prime)
        left = fraction - steps
        remainders[i] = 0
        if abs(left) > 1e-15 * abs(values[i]) * scale:  # more than a decimal loses in a float
            remainders[i] = np.sign(left) * np.ceil(abs(left) * _REMAINDER_STEPS)


@kernel
def _add_products(total: Array, first: Array, second: Array, prime: int) -> None:
    for i in range(len(first)):
        total[0] = _multiply_add(first[i], second[i], total[0], prime)


@kernel
def _scatter(
    grid: Array,
    rows: Array,
    row_weights: Array,
    cols: Array,
    col_weights: Array,
    residues: Array,
    prime: int,
) -> None:
    width = len(grid) // _BLOCKS
    for i in range(len(residues)):
        for a in range(_BLOCKS):
            row = np.uint64(a * width + (rows[i, a] >> 1))
            value = _multiply_add(residues[i], row_weights[i, a], 0, prime)
            for b in range(_BLOCKS):
                col = np.uint64(b * width + (cols[i, b] >> 1))
                grid[row, col] = _multiply_add(value, col_weights[i, b], grid[row, col], prime)


@kernel
def _eliminate(grid: Array, prime: int, limit: int) -> int:
    """The rank of the grid, up to `limit`, by Gaussian elimination. It overwrites the grid."""
    size = len(grid)
    rank = 0
    for row in range(size):
        col = 0
        while col < size and grid[row, col] == 0:
            col += 1
        if col == size:
            continue
        rank += 1
        if rank == limit:
            break
        pivots = grid[row, col:]
        inverse = _inverse(grid[row, col], prime)
        for below in range(row + 1, size):
            line = grid[below, col:]
            if line[0]:
                factor = _multiply_add(prime - line[0], inverse, 0, prime)
                for j in range(len(line)):
                    line[j] = _multiply_add(pivots[j], factor, line[j], prime)
    return rank


@subroutine
def _inverse(value: int, prime: int) -> int:
    """The multiplicative inverse modulo the prime, by Fermat's little theorem."""
    inverse = 1
    exponent = prime - 2
    while exponent:
        if exponent & 1:
            inverse = _multiply_add(inverse, value, 0, prime)
        value = _multiply_add(value, value, 0, prime)
        exponent = exponent >> 1
    return inverse
