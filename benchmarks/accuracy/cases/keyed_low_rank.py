"""The error is that of the worst of five singular values, over the Frobenius norm."""

from functools import partial
from typing import Any

import numpy as np
from scipy.sparse.linalg import svds

from benchmarks.accuracy import data
from benchmarks.accuracy.cases._keyed import Loader, buried, few_heavy, flat, problem, zipf
from benchmarks.accuracy.harness import Bar, Case, Problem, Trial
from sketches import KeyedLowRank, Updates

RANK = 5


def _singular_values(matrix: Any) -> Any:
    if (matrix.row == matrix.col).all():
        return np.sort(np.abs(matrix.data))[::-1][:RANK]
    return np.sort(svds(matrix.tocsr(), RANK, return_singular_vectors=False, random_state=0))[::-1]


def _prepare(load: Loader, cancelling: bool = False) -> Problem:
    truth = _singular_values(matrix := load())
    norm = np.linalg.norm(matrix.data)
    left = np.sqrt(norm**2 - truth @ truth)

    def trial(updates: Updates, seed: int, epsilon: float) -> Trial:
        sketch = KeyedLowRank(RANK, epsilon=epsilon, seed=seed).update(updates)
        found = sketch.structure()
        values, lows, highs = np.transpose([(c.value, c.low, c.high) for c in found.components])
        bars = {
            "singular values": Bar(values, lows, highs, truth),
            "residual": Bar.of(found.residual, left),
        }
        return Trial(np.abs(values - truth).max() / norm, sketch.max_nbytes, bars)

    return problem(matrix, trial, cancelling=cancelling)


def _equal_values() -> Any:
    return data.with_spectrum(np.ones(100), (5000, 5000), per_row=20)


_NAME = "keyed rank 5"
CASES = [
    Case(_NAME, "ibm-flows, buried", 0.1, partial(_prepare, buried(data.flows))),
    Case(_NAME, "email-eu-core", 0.25, partial(_prepare, data.email)),
    Case(_NAME, "email-eu-core, buried", 0.1, partial(_prepare, buried(data.email))),
    Case(_NAME, "Zipf", 0.1, partial(_prepare, zipf), sweep=(0.4, 0.2)),
    Case(_NAME, "flat", 0.2, partial(_prepare, flat)),
    Case(_NAME, "100 equal values", 0.2, partial(_prepare, _equal_values)),
    Case(_NAME, "forty heavy", 0.2, partial(_prepare, few_heavy)),
    Case(_NAME, "bitcoin-otc, cancelling", 0.2, partial(_prepare, data.bitcoin, True)),
]
