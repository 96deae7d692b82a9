"""`change`, against differences worked out by NumPy."""

import numpy as np
import pytest

from benchmarks.anomaly.watch import Watch
from sketches import ExactMatrix, MismatchedSketchError, TopKeys, Updates, top_changes


def two_windows():
    """Heavy entries that stay, a light tail that is drawn afresh, and three real changes."""
    random = np.random.default_rng(1)
    before, after = random.integers(0, 4, (2, 150, 150)).astype(float)
    before[0, :5] = after[0, :5] = 1e9
    before[10, 11], after[10, 11] = 9e5, 0
    before[20, 21], after[20, 21] = 0, 7e5
    before[30, 31], after[30, 31] = 8e5, 3e5
    return before, after


@pytest.mark.parametrize("of", ["rows", "cols", "entries"])
@pytest.mark.parametrize("sketched", [(False, False), (False, True), (True, False), (True, True)])
def test_the_largest_moves_are_listed_with_their_signs(of, sketched):
    # This epsilon leaves room for these matrices to stay exact.
    watch, matrices = Watch("change", of=of, k=3, epsilon=0.008), two_windows()
    for matrix, way in zip(matrices, sketched, strict=True):
        summary = watch.fill(Updates.from_matrix(matrix), sketched=way)
        assert (summary.matrices["m"].exact is None) == way
        result = watch.report()
    before, after = (m if of == "entries" else m.sum(axis=int(of == "rows")) for m in matrices)
    moves = after - before
    assert [np.sign(item["value"]) for item in result["items"]] == [-1, 1, -1]
    for item in result["items"]:
        key = tuple(item["key"]) if of == "entries" else item["key"]
        assert item["value"] - 100 < item["low"] <= moves[key] <= item["high"]
        assert (item["before"], item["after"]) == pytest.approx((before[key], after[key]), abs=999)
        moves[key] = 0
    assert np.abs(moves).max() <= result["floor"] < 1e4
    assert not result["partial"]


@pytest.mark.parametrize("sketched", [False, True])
def test_first_steady_and_empty_windows(sketched):
    watch, window = Watch("change"), Updates(["a"], ["x"], [5])
    assert watch.see(window, sketched=sketched) == {"items": [], "floor": None, "partial": False}
    assert watch.see(window, sketched=sketched) == {"items": [], "floor": 0, "partial": False}
    (item,) = watch.see(sketched=sketched)["items"]
    assert item == {"key": "a", "value": -5, "low": -5, "high": -5, "before": 5, "after": 0}


def test_missing_input_on_either_side_is_marked():
    watch, window = Watch("change"), Updates(["a"], ["x"], [5])
    states = [{}, {"final": False}, {}, {"complete": False}, {}, {}]
    marks = [watch.see(window, **state)["partial"] for state in states]
    assert marks == [False, True, False, True, True, False]


def test_over_compares_a_span_with_the_one_before():
    watch = Watch("change", over="2m")
    results = [watch.see(Updates(["a"], ["x"], [value])) for value in (1, 10, 100, 1000)]
    assert [(item["before"], item["after"]) for item in results[-1]["items"]] == [(11, 1100)]


def test_unlike_summaries_are_refused():
    for other in (TopKeys("cols"), TopKeys(seed=2), ExactMatrix()):
        with pytest.raises(MismatchedSketchError):
            top_changes(TopKeys(), other)
    with pytest.raises(ValueError, match="sketches of rows, not of cols"):
        top_changes(TopKeys(), TopKeys(), "cols")
