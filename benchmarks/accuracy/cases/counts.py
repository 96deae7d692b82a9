"""The error is relative for counts and the norm, absolute for resemblance, and over the sum of all magnitudes for a sample's subset sum."""  # noqa: E501

import math
from functools import partial
from typing import Any

import numpy as np

from benchmarks.accuracy import data
from benchmarks.accuracy.cases._keyed import Loader, buried, few_heavy, flat, problem, sums, zipf
from benchmarks.accuracy.harness import Bar, Case, Problem, Trial
from sketches import (
    ApproximateCounter,
    CountSketch,
    DistinctKeys,
    Interval,
    MinHash,
    Sketch,
    Updates,
    WeightedSample,
)


def _relative(sketch: Sketch, found: Interval, truth: float) -> Trial:
    return Trial(abs(found.value / truth - 1), sketch.max_nbytes, {"value": Bar.of(found, truth)})


def _distinct(load: Loader, of: Any) -> Problem:
    truth = len(sums(matrix := load(), of)[0])

    def trial(updates: Updates, seed: int, epsilon: float) -> Trial:
        sketch = DistinctKeys(of, epsilon=epsilon, seed=seed).update(updates)
        return _relative(sketch, sketch.count(), truth)

    return problem(matrix, trial)


def _norm(load: Loader, cancelling: bool = False) -> Problem:
    truth = float(np.linalg.norm((matrix := load()).data))

    def trial(updates: Updates, seed: int, epsilon: float) -> Trial:
        sketch = CountSketch(epsilon=epsilon, seed=seed).update(updates)
        return _relative(sketch, sketch.norm(), truth)

    return problem(matrix, trial, cancelling=cancelling)


def _resemblance(load: Loader, first: float, second: float) -> Problem:
    """Of the first and the last entries, each a share of all."""
    count = (matrix := load()).nnz
    end, start = int(first * count), count - int(second * count)

    def trial(updates: Updates, seed: int, epsilon: float) -> Trial:
        a, b = (
            MinHash("entries", epsilon=epsilon, seed=seed).update(updates.take(part))
            for part in (slice(end), slice(start, None))
        )
        alike, truth = a.resemblance(b), (end - start) / count
        contained = Bar.of(a.containment(b), (end - start) / end)
        bars = {"value": Bar.of(alike, truth), "containment": contained}
        return Trial(abs(alike.value - truth), a.nbytes + b.nbytes, bars)

    return problem(matrix, trial)


def _sample(load: Loader, one_in: int) -> Problem:
    matrix = load()
    truth, mass = matrix.data[matrix.row % one_in == 0].sum(), np.abs(matrix.data).sum()

    def trial(updates: Updates, seed: int, epsilon: float) -> Trial:
        sketch = WeightedSample(math.ceil((2.2 / epsilon) ** 2), seed=seed).update(updates)
        found = sketch.sum(lambda row, _: isinstance(row, int) and row % one_in == 0)
        return Trial(abs(found.value - truth) / mass, sketch.nbytes, {"sum": Bar.of(found, truth)})

    return problem(matrix, trial)


def _counter(events: int, parts: int) -> Problem:
    def trial(seed: int, epsilon: float) -> Trial:
        counters = [
            ApproximateCounter(epsilon=epsilon, seed=seed * parts + part).add(events // parts)
            for part in range(parts)
        ]
        for other in counters[1:]:
            counters[0].merge(other)
        return _relative(counters[0], counters[0].count(), events)

    return Problem(8, trial)


CASES = [
    Case("distinct rows", "ibm-flows", 0.02, partial(_distinct, data.flows, "rows")),
    Case("distinct entries", "email-eu-core", 0.02, partial(_distinct, data.email, "entries")),
    Case(
        "distinct cols", "ibm-flows, buried", 0.02, partial(_distinct, buried(data.flows), "cols")
    ),
    Case(
        "distinct rows",
        "consecutive integers",
        0.02,
        partial(_distinct, flat, "rows"),
        sweep=(0.1, 0.05, 0.01),
    ),
    Case("2-norm", "ibm-flows, buried", 0.02, partial(_norm, buried(data.flows))),
    Case("2-norm", "email-eu-core", 0.02, partial(_norm, data.email), sweep=(0.1, 0.05)),
    Case("2-norm", "flat", 0.02, partial(_norm, flat)),
    Case("2-norm", "forty heavy", 0.02, partial(_norm, few_heavy)),
    Case("2-norm", "bitcoin-otc, cancelling", 0.02, partial(_norm, data.bitcoin, True)),
    Case(
        "resemblance",
        "email-eu-core, half shared",
        0.02,
        partial(_resemblance, data.email, 0.75, 0.75),
        sweep=(0.1, 0.05, 0.01),
    ),
    Case("resemblance", "Zipf, small in large", 0.02, partial(_resemblance, zipf, 0.05, 0.98)),
    Case("sample", "ibm-flows", 0.1, partial(_sample, data.flows, 2), sweep=(0.2, 0.05)),
    Case("sample", "bitcoin-otc", 0.1, partial(_sample, data.bitcoin, 2)),
    Case("sample", "flat, small subset", 0.1, partial(_sample, flat, 50)),
    Case("approximate counter", "a trillion events", 0.05, partial(_counter, 10**12, 1)),
    Case("approximate counter", "eight merged", 0.05, partial(_counter, 10**6, 8)),
]
