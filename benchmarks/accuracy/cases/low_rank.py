"""Low rank. The error is the residual over the best of that rank, less one."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.linalg import svds

from benchmarks.accuracy import data
from benchmarks.accuracy.harness import Bar, Case, Problem, Trial
from sketches import LowRank, PrincipalAxes, Updates
from sketches.core import Array

RANK = 5
_SHAPE = (600, 600)


def spectrum(matrix: Any) -> tuple[Array, float, float]:
    """The leading singular values, the squared norm, and the best residual."""
    if min(matrix.shape) > 1100:
        s = np.sort(svds(matrix.tocsr(), RANK, return_singular_vectors=False))[::-1]
    else:
        s = np.linalg.svd(matrix.toarray(), compute_uv=False)[:RANK]
    square = float(matrix.data @ matrix.data)
    return s, square, float(np.sqrt(square - s @ s))


def distance(matrix: Any, square: float, left: Array, right: Array) -> float:
    """‖A − left right‖, without writing out either."""
    cross = np.sum(left * (matrix @ right.T))
    return float(np.sqrt(square - 2 * cross + np.sum((left.T @ left) * (right @ right.T))))


def problem(
    load: Callable[[], Any], cancel: bool = False, cur: bool = False, **options: Any
) -> Problem:
    matrix = load().tocsr()
    updates = data.cancelling(matrix) if cancel else Updates.from_matrix(matrix)
    s, square, best = spectrum(matrix)

    def trial(seed: int, epsilon: float) -> Trial:
        sketch = LowRank(matrix.shape, RANK, cur=cur, epsilon=epsilon, seed=seed, **options)
        sketch.update(updates)
        if cur:
            c, u, r, interval = sketch.cur()
            residual = distance(matrix, square, c, u @ r)
            bars = {"residual": Bar.of(interval, residual)}
        else:
            found = sketch.factors()
            residual = distance(matrix, square, found.u * found.s, found.vt)
            bars = {"residual": Bar.of(found.residual, residual)}
            bars["singular values"] = Bar(found.s, found.low, found.high, s)
        return Trial(residual / best - 1, sketch.nbytes, bars)

    return Problem(data.dense_bytes(matrix), trial)


def axes_problem(load: Callable[[], Any]) -> Problem:
    matrix = load()
    updates, dense = Updates.from_matrix(matrix), matrix.toarray()
    _, s, vt = np.linalg.svd(dense, full_matrices=False)
    small = s[:, None] * vt

    def trial(seed: int, epsilon: float) -> Trial:
        sketch = PrincipalAxes(len(s), RANK, epsilon=epsilon, seed=seed).update(updates)
        found = sketch.axes()
        residual = float(np.linalg.norm(small - small @ found.vt.T @ found.vt))
        relative = (part / s[:RANK] for part in (found.s, found.low, found.high, s[:RANK]))
        bars = {"residual": Bar.of(found.residual, residual), "singular values": Bar(*relative)}
        return Trial(residual / float(np.linalg.norm(s[RANK:])) - 1, sketch.nbytes, bars)

    return Problem(data.dense_bytes(matrix), trial)


def flat() -> Any:
    return data.with_spectrum(np.ones(600), _SHAPE)


def spiked(height: float) -> Any:
    """Five equal values above a flat tail: the hardest for a range found in one pass."""
    return data.with_spectrum(np.append(np.full(RANK, height), np.ones(595)), _SHAPE)


def leverage() -> Any:
    """Five rows hold nearly everything."""
    random = np.random.default_rng(0)
    matrix = random.integers(-9, 10, _SHAPE) * (random.random(_SHAPE) < 0.02)
    matrix[:RANK] = random.integers(-1000, 1001, (RANK, _SHAPE[1]))
    return coo_array(matrix.astype(float))


def flat_table() -> Any:
    return coo_array(np.random.default_rng(0).normal(size=(8000, 12)))


CASES = [
    Case("low_rank", "email-eu-core", 0.05, partial(problem, data.email), sweep=(0.4, 0.2, 0.1)),
    Case("low_rank", "ibm-flows", 0.1, partial(problem, data.flows)),
    Case("low_rank", "bitcoin-otc", 0.1, partial(problem, data.bitcoin)),
    Case("low_rank", "abilene", 0.1, partial(problem, data.abilene)),
    Case("low_rank", "flat spectrum", 0.1, partial(problem, flat)),
    Case("low_rank", "weak spikes", 0.1, partial(problem, partial(spiked, 5))),
    Case("low_rank", "strong spikes", 0.1, partial(problem, partial(spiked, 30)), sweep=(0.4, 0.2)),
    Case("low_rank", "high leverage", 0.1, partial(problem, leverage)),
    Case("low_rank", "cancellation", 0.1, partial(problem, leverage, cancel=True)),
    Case("low_rank, sign", "high leverage", 0.1, partial(problem, leverage, projection="sign")),
    Case("low_rank, CUR", "email-eu-core", 0.1, partial(problem, data.email, cur=True)),
    Case("low_rank, CUR", "flat spectrum", 0.1, partial(problem, flat, cur=True)),
    Case(
        "low_rank, fields",
        "casp",
        0.1,
        partial(axes_problem, lambda: coo_array(data.casp()[0])),
        seeds=400,
    ),
    Case("low_rank, fields", "flat spectrum", 0.1, partial(axes_problem, flat_table), seeds=400),
]
