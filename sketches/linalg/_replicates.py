"""Error bounds from the differences between a sketch's independent blocks."""

import math
from typing import NamedTuple

import numpy as np

from sketches.core._kernels import Array
from sketches.core._results import Interval

#: The usual number of blocks. With fewer, Student's t makes intervals much wider than the error.
BLOCKS = 16

# Blocks are only roughly normal, so sizes and bounds aim at this share of delta.
_MARGIN = 0.4
_RECOMBINATIONS = 2000


def normal_quantile(delta: float) -> float:
    """The standard deviations that a normal error exceeds, either way, less often than delta."""
    return math.sqrt(chi_square_quantile(1, delta))


def chi_square_quantile(freedom: float, delta: float) -> float:
    from scipy.special import chdtri  # slow to import, and most sketches do without

    return float(chdtri(freedom, _MARGIN * delta))


def student_quantile(blocks: int, delta: float) -> float:
    """As `normal_quantile`, for a deviation that was itself estimated from the blocks."""
    from scipy.special import stdtrit

    return -float(stdtrit(blocks - 1, _MARGIN * delta / 2))


def standard_error(estimates: Array) -> Array:
    """The standard error of the mean along the first axis."""
    error: Array = estimates.std(axis=0, ddof=1) / math.sqrt(len(estimates))
    return error


def independent_share(estimates: Array, delta: float) -> float:
    """The share of these columns that a union bound must count.

    Columns whose errors are strongly correlated count as one. The share is found by simulation: the
    blocks' deviations are combined with Gaussian weights, to see how many columns exceed a bound
    together.
    """
    deviations = estimates - estimates.mean(axis=0)
    lengths = np.linalg.norm(deviations, axis=0)
    if np.count_nonzero(lengths) < 2:
        return 1.0
    weights = np.random.default_rng(0).normal(size=(_RECOMBINATIONS, len(estimates)))
    strays = np.abs(weights @ (deviations[:, lengths > 0] / lengths[lengths > 0]))
    beyond = strays > np.quantile(strays.max(axis=1), 1 - max(delta, 0.05))
    return float(beyond.any(axis=1).sum() / max(1, beyond.sum()))


def root_interval(mean: float, reach: float, power: float, unit: float = 1.0) -> Interval:
    """An interval for mean ** (1 / power) * unit, where `mean` is known to ± `reach`.

    The interval is shifted upwards, because a mean of powers that is too low also has too low a
    standard error.
    """
    lean = reach * min(reach / mean, 1.0) / 3 if mean > 0 else 0.0
    bounds = mean, mean - reach + lean, max(mean, 0.0) + reach + lean
    return Interval(*(unit * max(bound, 0.0) ** (1 / power) for bound in bounds))


def exactly(value: float) -> Interval:
    return Interval(value, value, value)


def unit_of(array: Array) -> float:
    """A power of two near the array's largest magnitude.

    Dividing by it causes no rounding, and keeps later powers from overflowing or underflowing.
    """
    largest = max(float(array.max(initial=0)), -float(array.min(initial=0)))
    return math.ldexp(1.0, math.frexp(largest)[1])


class SquaredError(NamedTuple):
    """The squared length of the error in a mean of vectors: expectation and degrees of freedom."""

    expected: float
    freedom: float
    blocks: int

    @classmethod
    def of(cls, gram: Array) -> "SquaredError":
        """From the inner products of the blocks' deviations from their mean."""
        blocks = len(gram)
        spare = blocks - 1
        trace = float(np.trace(gram))
        if trace <= 0:
            return cls(0.0, 1.0, blocks)
        # The unbiased estimate of tr(Σ²) / tr(Σ)², which says how many directions share the error.
        share = (float(np.sum((gram / trace) ** 2)) - 1 / spare) * spare**2
        share /= (spare - 1) * (spare + 2)
        return cls(trace / (spare * blocks), 1 / min(1.0, max(share, 1 / 64)), blocks)

    def bound(self, delta: float) -> float:
        """A value that the squared length exceeds with probability below delta."""
        from scipy.special import fdtri

        quantile = fdtri(self.freedom, self.freedom * (self.blocks - 1), 1 - _MARGIN * delta)
        return self.expected * float(quantile)
