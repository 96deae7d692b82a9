"""Schatten norms. The error is relative."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
from scipy.sparse import coo_array

from benchmarks.accuracy import data
from benchmarks.accuracy.harness import Bar, Case, Problem, Trial
from sketches import SchattenNorm, Updates
from sketches.core import Array


@cache
def singular_values(load: Callable[[], Any]) -> Array:
    matrix = load().tocsr()
    matrix = matrix[np.diff(matrix.indptr) > 0][:, np.unique(matrix.indices)]
    return np.sqrt(np.abs(np.linalg.eigvalsh((matrix.T @ matrix).toarray())))


def problem(load: Callable[[], Any], p: int, cancel: bool = False, **options: Any) -> Problem:
    matrix = load()
    updates = data.cancelling(matrix) if cancel else Updates.from_matrix(matrix)
    truth = float(np.linalg.norm(singular_values(load), p))
    options = {"shape": matrix.shape, "psd": p % 2 == 1} | options

    def trial(seed: int, epsilon: float) -> Trial:
        sketch = SchattenNorm(p, epsilon=epsilon, seed=seed, **options).update(updates)
        found = sketch.norm()
        return Trial(abs(found.value / truth - 1), sketch.nbytes, {"norm": Bar.of(found, truth)})

    return Problem(data.dense_bytes(matrix), trial)


def laplacian() -> Any:
    """Of the email graph, with its directions dropped."""
    weights = (data.email() + data.email().T).toarray()
    return coo_array(np.diag(weights.sum(axis=1)) - weights)


def flat() -> Any:
    return data.with_spectrum(np.ones(2000), (2000, 2000))


def identity() -> Any:
    return coo_array(np.eye(1000))


def rank_one() -> Any:
    return data.with_spectrum(np.array([6000.0]), (1000, 1000), per_row=60)


def leverage() -> Any:
    """Three rows hold nearly everything."""
    random = np.random.default_rng(0)
    matrix = random.integers(-9, 10, (1000, 1000)) * (random.random((1000, 1000)) < 0.003)
    matrix[:3] = random.integers(-1000, 1001, (3, 1000))
    return coo_array(matrix.astype(float))


def _case(name: str, load: Any, p: int, sweep: Any = (), **options: Any) -> Case:
    estimate = ", ".join([f"norm, p = {p}", *filter(None, [options.get("method")])])
    seeds = options.pop("seeds", 400)
    return Case(estimate, name, 0.1, partial(problem, load, p, **options), seeds=seeds, sweep=sweep)


_KEYED = (None, None)

CASES = [
    _case("email-eu-core", data.email, 4, sweep=(0.4, 0.2, 0.05)),
    _case("ibm-flows, by key", data.flows, 4, shape=_KEYED),
    _case("flat spectrum", flat, 4, sweep=(0.4, 0.2, 0.05)),
    _case("rank one", rank_one, 4),
    _case("high leverage", leverage, 4),
    _case("cancellation", leverage, 4, cancel=True),
    _case("email-eu-core, by key", data.email, 6, shape=_KEYED),
    _case("flat spectrum", flat, 6),
    _case("email-eu-core's Laplacian", laplacian, 3),
    _case("flat spectrum", identity, 3),
    _case("flat spectrum", identity, 5),
    _case("flat spectrum", identity, 3, method="gaussian"),
    _case("email-eu-core", data.email, 4, method="jlt"),
    _case("flat spectrum", identity, 4, method="jlt"),
    _case("high leverage", leverage, 4, method="jlt"),
]
