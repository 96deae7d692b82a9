"""The largest cut of a small graph, given as a symmetric matrix with a zero diagonal."""

import numpy as np

from sketches.core._intrinsics import trailing_zeros
from sketches.core._kernels import Array, kernel

EXHAUSTIVE = 22
_DIMENSIONS = 24
_SWEEPS = 100
_RESTARTS = 5
_MOVES_PER_VERTEX = 25


def best_cut(weights: Array, seed: int) -> tuple[Array, float, float]:
    """Each vertex's side (±1), the weight of that cut, and an upper bound on any cut.

    Up to EXHAUSTIVE vertices, every cut is tried. Larger graphs use Goemans and Williamson's
    relaxation and rounding, followed by tabu search.
    """
    count = len(weights)
    total = float(weights.sum()) / 2
    if count <= EXHAUSTIVE:
        sides = np.ones(count)
        best = np.ones(count)
        _try_all(weights, sides, weights.sum(axis=1), best)
        return best, _cut(weights, best), _cut(weights, best)
    random = np.random.default_rng(seed % 2**64)
    vectors = random.normal(size=(count, _DIMENSIONS))
    pulls = np.zeros(count)
    _relax(weights / total, vectors, pulls, np.zeros(_DIMENSIONS))
    # For any positive diagonal Y, xᵀWx is at least tr Y times the least eigenvalue of Y^-½ W Y^-½.
    # The relaxation's pulls are the Y that makes this tightest.
    pulls = np.maximum(pulls, 1e-6 * weights.sum(axis=1) / total)
    least = np.linalg.eigvalsh(weights / total / np.sqrt(np.outer(pulls, pulls)))[0]
    most = total * min(1.0, 0.5 - float(least * pulls.sum()) / 4)
    found = []
    for sides in np.where(random.normal(size=(_RESTARTS, _DIMENSIONS)) @ vectors.T < 0, -1.0, 1.0):
        tenures = 2 + random.integers(0, count // 8 + 3, max(2000, _MOVES_PER_VERTEX * count))
        best = sides.copy()
        free = np.zeros(count, np.int64)
        _tabu_search(weights, sides, sides * (weights @ sides), tenures, free, best)
        found.append((_cut(weights, best), best))
    cut, best = max(found, key=lambda pair: pair[0])
    return best, cut, max(cut, most)


def _cut(weights: Array, sides: Array) -> float:
    return float((sides > 0) @ weights @ (sides < 0))


@kernel
def _relax(weights: Array, vectors: Array, pulls: Array, pull: Array) -> None:
    """Solve the relaxation: repeatedly point each vertex's unit vector away from its neighbours.

    `pulls` receives the length of the weighted sum of each vertex's neighbours.
    """
    for _ in range(_SWEEPS):
        for vertex in range(len(weights)):
            pull[:] = 0.0
            for other in range(len(weights)):
                weight = weights[vertex, other]
                if weight:
                    for axis in range(_DIMENSIONS):
                        pull[axis] += weight * vectors[other, axis]
            square = 0.0
            for axis in range(_DIMENSIONS):
                square += pull[axis] ** 2
            pulls[vertex] = square**0.5
            if square:
                for axis in range(_DIMENSIONS):
                    vectors[vertex, axis] = -pull[axis] / pulls[vertex]


@kernel
def _flip(weights: Array, sides: Array, gains: Array, vertex: int) -> None:
    """Move a vertex across. `gains` holds what moving each vertex would add to the cut."""
    sides[vertex] = -sides[vertex]
    gains[vertex] = -gains[vertex]
    row = weights[vertex]
    twice = 2 * sides[vertex]
    for other in range(len(sides)):
        gains[other] += twice * sides[other] * row[other]


@kernel
def _try_all(weights: Array, sides: Array, gains: Array, best: Array) -> None:
    cut = most = 0.0
    for step in range(1, 1 << max(0, len(sides) - 1)):  # a Gray code: one move per cut
        vertex = trailing_zeros(step)
        cut += gains[vertex]
        _flip(weights, sides, gains, vertex)
        if cut > most:
            most = cut
            for other in range(len(sides)):
                best[other] = sides[other]


@kernel
def _tabu_search(
    weights: Array, sides: Array, gains: Array, tenures: Array, free: Array, best: Array
) -> None:
    """Make the best move, even a losing one, among vertices that have not moved lately."""
    gained = most = 0.0
    for step in range(len(tenures)):
        vertex = 0
        gain = -np.inf
        for other in range(len(sides)):
            if gains[other] > gain and (free[other] <= step or gained + gains[other] > most):
                vertex = other
                gain = gains[other]
        gained += gain
        free[vertex] = step + tenures[step]
        _flip(weights, sides, gains, vertex)
        if gained > most:
            most = gained
            for other in range(len(sides)):
                best[other] = sides[other]
