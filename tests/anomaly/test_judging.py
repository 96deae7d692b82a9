"""What raises an alarm, and how it is explained."""

import numpy as np
import pytest

from benchmarks.anomaly.watch import Watch
from consumer.estimates.config import Config
from sketches import Updates
from tests.anomaly.network import LEVELS, SIZE, Network, named

both_ways = pytest.mark.parametrize("sketched", [False, True], ids=["exact", "sketched"])


@both_ways
def test_the_most_specific_explanation_is_named(sketched):
    network = Network()
    watch = network.watch(sketched=sketched)
    for window, expected in [
        (network.window(), []),
        (network.window((2, 3), add=9000), [("entries", [2, 3], "+")]),
        (network.window((2, 3), times=0), [("entries", [2, 3], "-")]),
        (network.window(np.s_[4, :], times=0), [("rows", 4, "-")]),
        (network.window(np.s_[:, 5], add=900), [("cols", 5, "+")]),
        (
            network.window(np.s_[1, 6:8], add=[4000, 5000]),
            [("entries", [1, 7], "+"), ("entries", [1, 6], "+")],
        ),
        (
            network.window(np.s_[1, 6:8], add=[900, -LEVELS[1, 7]], load=1),
            [("entries", [1, 6], "+"), ("entries", [1, 7], "-")],
        ),
    ]:
        result = watch.probe(window, sketched=sketched)
        assert sorted(named(result)) == sorted(expected)
        assert result["alarm"] == bool(expected) == (result["score"] > result["threshold"])
        sizes = [abs(c["value"]) for c in result["culprits"] if c["by"] == "value"]
        assert sizes == sorted(sizes, reverse=True)


def test_a_culprit_gives_its_size_and_its_normal():
    network = Network()
    (culprit,) = network.watch().see(network.window((2, 3), add=9000, load=1.1))["culprits"]
    assert culprit["low"] < 9000 < culprit["high"] < culprit["low"] + 400
    assert culprit["expected"] == pytest.approx(1.1 * LEVELS[2, 3], rel=0.05)


def test_shared_movement_does_not_hide_a_small_spike():
    def found(rank):
        network = Network(swing=0.5)
        return named(network.watch(rank=rank).see(network.window((2, 3), add=600)))

    assert found(4) == [("entries", [2, 3], "+")]
    assert found(0) == []


@both_ways
def test_shared_movement_far_beyond_its_range_alarms(sketched):
    network = Network()
    watch = network.watch(sketched=sketched, k=3)
    assert [sign for *_, sign in named(watch.probe(sketched=sketched))] == ["-"] * 3
    assert [s for *_, s in named(watch.probe(network.window(load=3), sketched=sketched))] == [
        "+"
    ] * 3


@pytest.mark.parametrize("state", [{"final": False}, {"complete": False}])
def test_a_window_with_input_missing_alarms_only_on_rises(state):
    network = Network()
    watch, random = network.watch(), np.random.default_rng(2)
    for share in (0.0, 0.1, 0.5, 0.9):
        window = network.window()
        assert not watch.see(window.take(random.random(len(window)) < share), **state)["alarm"]
        assert not watch.see(network.window(load=share + 0.1), **state)["alarm"]
    spiked = network.window((2, 3), add=9000, load=0.3)
    assert named(watch.see(spiked, **state)) == [("entries", [2, 3], "+")]


def test_going_between_exact_and_coarsely_sketched_windows_is_no_anomaly():
    network, random = Network(), np.random.default_rng(3)
    watch = Watch(history=15, epsilon=0.1)

    def see(sketched, **change):
        tail = Updates(*random.integers(SIZE, 3000, (2, 3000)), random.integers(1, 20, 3000))
        return watch.see(network.window(**change), tail, sketched=sketched)

    for sketched in [False] * 14 + [True] * 16 + [False, True] * 3:
        assert not see(sketched)["alarm"]
    for sketched in (False, True):
        assert named(see(sketched, where=(2, 3), add=30_000)) == [("entries", [2, 3], "+")]


def test_a_scan_with_no_weight_shows_only_by_fan():
    scan = Updates(np.full(500, 77), np.arange(100, 600), np.full(500, 0.01))
    network = Network()
    (culprit,) = network.watch().see(network.window(), scan)["culprits"]
    assert [culprit[name] for name in ("key", "of", "by", "value")] == [77, "rows", "fan", 500]
    assert not network.watch(fan=False).see(network.window(), scan)["alarm"]


@pytest.mark.parametrize("scale", [-1, 1e-100, 1e130])
def test_sign_and_scale_make_no_difference(scale):
    def scores(scale):
        network, watch = Network(), Watch(history=15)
        windows = [network.window((2, 3), add=9000 * (n == 20)) for n in range(22)]
        return [watch.see(Updates(w.rows, w.cols, w.values * scale))["score"] for w in windows]

    assert scores(scale) == pytest.approx(scores(1), rel=1e-6)


def test_constant_and_cancelled_traffic_give_finite_scores():
    for normal in (Updates([1], [2], [100]), Updates([1, 1], [2, 2], [5, -5])):
        watch = Watch(history=15)
        assert [watch.see(normal)["score"] for _ in range(15)] == [0] * 15
        result = watch.see(normal, Updates([3], [4], [1e140]))
        assert named(result) == [("entries", [3, 4], "+")]
        assert np.isfinite(result["score"])
        assert not watch.see(normal)["alarm"]


@pytest.mark.parametrize("kind", ["anomaly", "change"])
@pytest.mark.parametrize(("size", "over"), [("all", None), ("1m", "all")])
def test_all_time_is_refused(kind, size, over):
    config = {
        "window": {"size": size},
        "matrices": {"m": {"row": {"field": "a"}, "col": {"field": "b"}}},
        "estimates": {"e": {"kind": kind, "matrix": "m", "over": over}},
    }
    with pytest.raises(ValueError, match=f"estimates.e: {kind} .* all time has none"):
        Config.model_validate(config)
