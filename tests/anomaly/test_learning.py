"""What the model takes in, what it refuses, and what it comes to accept."""

import numpy as np
import pytest

from benchmarks.anomaly.watch import Watch
from sketches import Updates
from tests.anomaly.network import LEVELS, Network, named

EVENTS = {
    "spike": {"where": (2, 3), "add": 2000},
    "outage": {"where": np.s_[4, :], "times": 0},
    "everything": {"where": np.s_[:], "times": 4},
}


@pytest.mark.parametrize(("history", "needed"), [(5, 5), (15, 10), (288, 24)])
def test_it_says_when_it_is_learning(history, needed):
    network, watch = Network(), Watch(history=history)
    assert watch.see()["learned"] == watch.see()["learned"] == 0
    for number in range(needed):
        result = watch.see(network.window(add=1e6 * (number == needed - 1)))
        assert (result["learning"], result["learned"], result["needed"]) == (True, number, needed)
        assert (result["alarm"], result["culprits"]) == (False, [])
    result = watch.see(network.window((2, 3), add=1e6))
    assert not result["learning"]
    assert named(result) == [("entries", [2, 3], "+")]


def test_a_first_window_begun_midway_does_not_blunt_it():
    network, watch = Network(swing=0), Watch(history=15)
    for number in range(10):
        watch.see(network.window(load=1 if number else 0.1))
    assert named(watch.see(network.window(np.s_[4, :], times=0))) == [("rows", 4, "-")]


@pytest.mark.parametrize("event", EVENTS.values(), ids=EVENTS)
def test_an_anomaly_teaches_nothing(event):
    network = Network()
    watch, same = network.watch(), network.window(**event)
    before = watch.probe(same)
    assert all(watch.see(network.window(**event))["alarm"] for _ in range(9))
    after = watch.probe(same)
    assert named(after)[:1] == named(before)[:1]
    assert after["culprits"][0]["expected"] == before["culprits"][0]["expected"]
    assert not any(watch.see(network.window())["alarm"] for _ in range(10))
    assert watch.see(same)["alarm"]


@pytest.mark.parametrize("event", EVENTS.values(), ids=EVENTS)
def test_a_lasting_change_becomes_normal(event):
    network = Network()
    watch = network.watch(accept_after=6)
    alarms = [watch.see(network.window(**event))["alarm"] for _ in range(60)]
    assert alarms == [True] * 6 + [False] * 54
    assert watch.see(network.window())["alarm"]


def test_a_new_key_that_stays_is_learnt_and_then_missed():
    network, newcomer = Network(), Updates([50], [60], [20_000])
    watch = network.watch()
    alarms = [watch.see(network.window(), newcomer)["alarm"] for _ in range(25)]
    assert alarms == [True] * 10 + [False] * 15
    assert named(watch.see(network.window())) == [("entries", [50, 60], "-")]


def test_accepting_one_change_does_not_excuse_the_next():
    network, second = Network(), Updates([7], [8], [5000])
    watch = network.watch(accept_after=6)
    for number in range(8):
        result = watch.see(network.window((2, 3), add=9000), *[second] * (number >= 4))
    assert named(result) == [("entries", [7, 8], "+")]


def test_a_key_that_keeps_bursting_is_tolerated_up_to_twice_its_peak():
    network = Network()
    watch, alarms = network.watch(history=288), []
    for _ in range(10):
        alarms.append(watch.see(network.window((2, 3), add=5000))["alarm"])
        assert not any(watch.see(network.window())["alarm"] for _ in range(11))
    assert alarms == [True] * 8 + [False] * 2
    assert watch.probe(network.window((2, 3), add=12_000))["alarm"]
    assert watch.probe(network.window((5, 6), add=1000))["alarm"]


def test_bursts_on_ever_new_keys_become_normal():
    network = Network()
    watch = network.watch()
    bursts = [Updates([100 + n], [200 + n], [5000 * (n % 2)]) for n in range(100)]
    alarms = [watch.see(network.window(), burst)["alarm"] for burst in bursts]
    assert alarms[1]
    assert not any(alarms[50:])


def test_noisier_traffic_sets_a_higher_threshold():
    def threshold(noise):
        watch, random = Watch(history=60), np.random.default_rng(4)
        windows = (Updates.from_matrix(LEVELS * noise(random)) for _ in range(80))
        return [watch.see(window) for window in windows][-1]["threshold"]

    calm = threshold(lambda random: random.normal(1, 0.1, LEVELS.shape))
    assert threshold(lambda random: random.pareto(1.5, LEVELS.shape)) > 3 * calm


def test_open_and_incomplete_windows_are_not_learnt():
    network = Network()
    watch = network.watch()
    model = watch.model()
    watch.see(network.window(), final=False)
    assert watch.model() == model
    watch.see(network.window(load=0.5), complete=False)
    assert watch.model() == model
    watch.see(network.window())
    assert watch.model() != model


@pytest.mark.parametrize("sketched", [False, True])
def test_order_and_partitioning_make_no_difference(sketched):
    def run(parts):
        network, watch, random = Network(), Watch(history=12), np.random.default_rng(parts)
        results = []
        for number in range(14):
            window = network.window(add=9000 * (number == 12))
            split = np.array_split(random.permutation(len(window)), parts)
            results.append(watch.see(*map(window.take, split), sketched=sketched))
        return results, watch.model()

    assert run(1) == run(3)
