"""A few seeds of the accuracy benchmark, and that its scoring can fail."""

import numpy as np
import pytest

from benchmarks.accuracy import braverman, harness
from benchmarks.accuracy.data import MissingDataError
from benchmarks.accuracy.harness import Bar, Case, Problem, Trial

SEEDS = 20
# Of estimates that fail 2% of the time, four or more of 20 fail once in 1,600 tries.
PASSING = 1 - 3 / SEEDS
QUICK = {
    "low_rank": ["low_rank / email-eu-core", "low_rank / flat spectrum", "low_rank / cancellation"],
    "product": ["product / flat spectrum", "product / high leverage", "product / bitcoin-otc"],
    "regression": [
        "regression / casp",
        "regression / high leverage",
        "regression / rank-deficient",
    ],
    "schatten": [
        "norm, p = 4 / flat spectrum",
        "norm, p = 3 / flat spectrum",
        "norm, p = 4, jlt / high leverage",
    ],
    "rank": ["rank / flat spectrum at the limit"],
}


@pytest.mark.parametrize(("group", "name"), [(g, name) for g in QUICK for name in QUICK[g]])
def test_estimates_meet_their_epsilon_and_bars_cover(group, name):
    (case,) = (case for case in harness.cases_of(group) if case.name == name)
    try:
        result = harness.run(case, SEEDS, sweep=False)
    except MissingDataError as missing:
        pytest.skip(str(missing))
    assert result["bytes"] < result["data_bytes"]
    assert result["met"] >= PASSING
    for bar in result["bars"].values():
        assert bar["covered"] >= PASSING
        assert bar["width"] < 2 * harness.MAX_WIDTH  # so few seeds know the error only roughly


@pytest.mark.parametrize(
    ("epsilon", "reach", "size", "expected"),
    [
        (3, 2.5, 1, []),
        (1, 2.5, 1, ["epsilon"]),
        (3, 1, 1, ["coverage of x"]),
        (3, 5, 1, ["width of x"]),
        (3, 2.5, 10, ["size"]),
    ],
)
def test_the_harness_names_each_shortfall(epsilon, reach, size, expected):
    def trial(seed, _):
        value = np.random.default_rng(seed).normal()
        return Trial(abs(value), size, {"x": Bar(value, value - reach, value + reach, 0)})

    case = Case("guess", "nothing", epsilon, lambda: Problem(10, trial))
    assert harness.shortfalls(harness.run(case)) == expected


def test_bravermans_error_falls_with_size():
    matrix = braverman.inputs()["GGᵀ"]
    small, large = (braverman.error(matrix, 4, size, "sparse", seeds=6) for size in (7, 57))
    assert large < min(small / 3, 0.02)
