"""Corrects the singular values of `KeyedLowRank` for the noise that hashing into a grid adds.

The formulas come from first-order perturbation theory, and from the model of a low-rank matrix in
white noise. They are not proven for sparse hashing: benchmarks/accuracy measures how often the
bounds hold.

A bucket of the grid is *credited* to a key when the key is taken to own all that is in it.
"""

import math
from typing import NamedTuple

import numpy as np

from sketches.core._base import joint_deviations, normal_deviations
from sketches.core._kernels import Array
from sketches.core._results import Interval
from sketches.core._svd import Triplets


class BucketVectors(NamedTuple):
    """The singular vectors of one side, as columns with a row for each bucket."""

    #: Their coordinates for the keys that the buckets were credited to.
    credited: Array
    #: Their other coordinates, hashed into the buckets.
    hashed: Array


def corrected(
    found: Triplets,
    grid: Array,
    rows: BucketVectors,
    cols: BucketVectors,
    entry_noise: float,
    overlap: float,
    delta: float,
) -> tuple[Array, Array, Array, Interval]:
    """The singular values without the noise's share, their lows and highs, and the residual.

    `entry_noise` is the standard deviation of a heavy entry's value. `overlap` is the inner
    product of the heavy entries with the grid, as far as `found` does not have it.
    """
    if not len(found.s):
        return found.s, found.s, found.s, Interval(0.0, 0.0, 0.0)
    unit = float(found.s[0])
    size = len(grid)
    s = found.s / unit
    grid = grid / unit
    entry_noise = entry_noise / unit
    u = rows.credited
    v = cols.credited
    leftover = grid - u @ (u.T @ grid)
    leftover -= leftover @ v @ v.T
    noise = _Noise(np.linalg.eigvalsh(leftover @ leftover.T).clip(0), _squares(u), _squares(v))

    variances = (_collisions(u, grid @ v) + _collisions(v, grid.T @ u)) / size + entry_noise**2
    margin = joint_deviations(variances, len(s), delta / 2) * np.sqrt(variances)
    # A named key that was credited with no bucket lost its light entries. The grid still has them.
    lost = np.sum((u + rows.hashed) * (grid @ (v + cols.hashed)) - u * (grid @ v), axis=0)
    # The squares of those entries count too. The margin of 1.5 is there because the computed
    # vectors point slightly away from them.
    unseen = 1.5 * (_squares(grid @ cols.hashed) + _squares(grid.T @ rows.hashed)) / (2 * s)

    values = noise.removed(s)
    highs = noise.removed(s + margin + np.maximum(lost, 0) + unseen)
    least = np.maximum(s - margin + np.minimum(lost, 0), 0)
    lows = np.where(least > noise.edge, noise.removed(least), 0)
    # A value that is not clearly above the noise may be made of noise alone.
    crowded = least**2 < noise.squares[-1]
    lows = np.clip(lows, 0, np.where(crowded, np.clip(s - noise.edge, 0, values), values))

    # What was taken out of the singular values belongs to the residual.
    square = (found.residual / unit) ** 2 + float(s @ s - values @ values)
    crowding = max(0.0, np.mean(noise.squares**2) - 1.5 * np.mean(noise.squares) ** 2)
    reach = 2 * normal_deviations(delta) * math.sqrt(crowding + square * entry_noise**2)
    shift = 2 * (overlap / unit / unit - float(s @ lost))
    # The vectors are most wrong when two large keys collide, so the margin of 1.5 is used again.
    below = reach + max(0.0, -shift) + float(3 * unseen @ s)
    above = reach + max(0.0, shift) + float((values**2 - lows**2) @ crowded)
    residual = (unit * math.sqrt(max(0, square + step)) for step in (0, -below, above))
    # Errors may swap the order of two components, so values and bounds are each sorted.
    values, lows, highs = unit * np.sort([values, lows, np.maximum(highs, values)])[:, ::-1]
    return values, lows, highs, Interval(*residual)


class _Noise(NamedTuple):
    """The noise in a grid: what is left once the components are removed."""

    #: The squared singular values of the grid without the components.
    squares: Array
    #: For each component, the share of its two vectors that lies in the grid.
    row_shares: Array
    col_shares: Array

    @property
    def edge(self) -> Array:
        """The singular value that white noise of this strength reaches alone."""
        edge: Array = np.sqrt(self.squares.mean()) * (self.row_shares**0.5 + self.col_shares**0.5)
        return edge

    def removed(self, seen: Array) -> Array:
        """The singular values that noise would raise to `seen` (Nadakuditi's OptShrink, 2014)."""
        # The formula divides by the gap between two values. The gap is given a lower limit, because
        # close values affect each other only as far as their keys collide.
        nearest = 2 * self.squares / math.sqrt(len(self.squares)) + 1e-300
        lift = np.mean(
            self.squares / np.maximum(seen[:, None] ** 2 - self.squares, nearest), axis=1
        )
        values: Array = seen / np.sqrt((1 + self.row_shares * lift) * (1 + self.col_shares * lift))
        return values


def _collisions(vectors: Array, drawn: Array) -> Array:
    """The variance that collisions on one side add to each value, times the number of buckets."""
    overlaps = vectors * drawn
    own = overlaps.sum(axis=0) ** 2
    others = np.maximum(_squares(vectors) * _squares(drawn) - own, 0)
    variance: Array = others + np.maximum(own - _squares(overlaps), 0) / 2
    return variance


def _squares(columns: Array) -> Array:
    squares: Array = np.sum(columns**2, axis=0)
    return squares
