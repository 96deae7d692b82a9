"""Rank. The error is the distance from the true rank, so only an exact answer meets epsilon 0."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import coo_array

from benchmarks.accuracy import data
from benchmarks.accuracy.harness import Case, Problem, Trial
from sketches import Rank, Updates
from sketches.core import Array

_SHAPE = (150, 120)


def planted(rank: int, seed: int) -> Array:
    """An integer matrix of exactly this rank: each factor holds an identity."""
    random = np.random.default_rng(seed)
    left, right = (
        random.permutation(np.vstack([np.eye(rank), random.integers(-9, 10, (size - rank, rank))]))
        for size in _SHAPE
    )
    matrix: Array = left @ right.T
    return matrix


def planted_problem() -> Problem:
    """Seed s plants rank s mod 51, beside a matrix of rank 60 that is added and then deleted."""

    def trial(seed: int, _: float) -> Trial:
        rank, passing = seed % 51, planted(60, 0)
        sketch = Rank(64, seed=seed).update(Updates.from_matrix(planted(rank, seed) + passing))
        sketch.update(Updates.from_matrix(-passing))
        return Trial(abs(sketch.rank() - rank), sketch.nbytes)

    return Problem(8 * _SHAPE[0] * _SHAPE[1], trial)


def problem(load: Callable[[], Any], limit: int) -> Problem:
    matrix = load()
    updates, truth = Updates.from_matrix(matrix), np.linalg.matrix_rank(matrix.toarray())

    def trial(seed: int, _: float) -> Trial:
        sketch = Rank(limit, seed=seed).update(updates)
        return Trial(abs(sketch.rank() - min(truth, limit)), sketch.nbytes)

    return Problem(data.dense_bytes(matrix), trial)


def email_senders() -> Any:
    """The messages of the first 100 people."""
    return data.email().tocsr()[:100]


def lone_entries() -> Any:
    """One entry per row and column, which is the hardest for a sparse projection."""
    return coo_array((np.ones(64), (np.arange(64), np.arange(64))), shape=(500, 500))


CASES = [
    Case("rank", "planted 0 to 50, with deletions", 0, planted_problem, seeds=510),
    Case("rank", "email-eu-core, 100 senders", 0, partial(problem, email_senders, 128)),
    Case("rank", "flat spectrum at the limit", 0, partial(problem, lone_entries, 64), seeds=2000),
]
