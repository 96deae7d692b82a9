"""The error is that of one of the ten largest keys: over the 2-norm of the other keys for values, and over its fan plus epsilon / 8 times the distinct entries for fans."""  # noqa: E501

from functools import partial
from typing import Any

import numpy as np

from benchmarks.accuracy import data
from benchmarks.accuracy.cases._keyed import Loader, buried, few_heavy, problem, sums, zipf
from benchmarks.accuracy.harness import Bar, Case, Problem, Trial
from sketches import Ranking, TopFans, TopKeys, Updates


def _bars(ranking: Ranking, truth: dict[Any, float]) -> dict[str, Bar]:
    """`truth` has the largest keys first."""
    rows = [(item.value, item.low, item.high, truth.get(item.key, 0)) for item in ranking.items]
    listed = {item.key for item in ranking.items}
    missing = next(abs(value) for key, value in truth.items() if key not in listed)
    return {
        "items": Bar(*np.reshape(rows, (-1, 4)).T),
        "floor": Bar.at_most(ranking.floor, missing),
    }


def _by_value(load: Loader, of: Any, cancelling: bool = False) -> Problem:
    keys, values = sums(matrix := load(), of)
    truth, square = dict(zip(keys, values.tolist(), strict=True)), values @ values

    def trial(updates: Updates, seed: int, epsilon: float) -> Trial:
        sketch, place = TopKeys(of, epsilon=epsilon, seed=seed).update(updates), seed % 10
        error = abs(sketch.query([keys[place]])[0].value - values[place])
        bars = _bars(sketch.top(10), truth)
        if cancelling:  # the floor then speaks of the mass that passed, not of what is left
            del bars["floor"]
        return Trial(error / np.sqrt(square - values[place] ** 2), sketch.max_nbytes, bars)

    return problem(matrix, trial, cancelling=cancelling)


def _by_fan(load: Loader, of: Any) -> Problem:
    matrix = load()
    matrix.data[:] = 1
    keys, fans = sums(matrix, of)
    truth = dict(zip(keys, fans.tolist(), strict=True))

    def trial(updates: Updates, seed: int, epsilon: float) -> Trial:
        sketch, place = TopFans(of, epsilon=epsilon, seed=seed).update(updates), seed % 10
        error = abs(sketch.query([keys[place]])[0].value - fans[place])
        scale = fans[place] + epsilon / 8 * matrix.nnz
        return Trial(error / scale, sketch.max_nbytes, _bars(sketch.top(10), truth))

    return problem(matrix, trial)


def _equal_fans() -> Any:
    return data.with_spectrum(np.ones(1), (400, 400), per_row=400)


CASES = [
    Case("top rows", "ibm-flows, buried", 0.02, partial(_by_value, buried(data.flows), "rows")),
    Case("top entries", "email-eu-core", 0.03, partial(_by_value, data.email, "entries")),
    Case("top cols", "bitcoin-otc", 0.03, partial(_by_value, data.bitcoin, "cols")),
    Case("top entries", "Zipf", 0.02, partial(_by_value, zipf, "entries"), sweep=(0.1, 0.05, 0.01)),
    Case("top rows", "forty heavy", 0.05, partial(_by_value, few_heavy, "rows")),
    Case(
        "top cols", "bitcoin-otc, cancelling", 0.03, partial(_by_value, data.bitcoin, "cols", True)
    ),
    Case("fan-out", "ibm-flows, buried", 0.05, partial(_by_fan, buried(data.flows), "rows")),
    Case("fan-in", "email-eu-core", 0.1, partial(_by_fan, data.email, "cols")),
    Case("fan-out", "Zipf", 0.1, partial(_by_fan, zipf, "rows"), sweep=(0.3, 0.2, 0.05)),
    Case("fan-in", "400 equal fans", 0.1, partial(_by_fan, _equal_fans, "cols")),
]
