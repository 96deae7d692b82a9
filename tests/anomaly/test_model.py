"""The detector as a library class, and its stored form."""

from pathlib import Path

import numpy as np
import pytest

from benchmarks.anomaly.watch import NAME, Watch
from consumer.estimates.report import TrainedModel
from sketches import (
    AnomalyDetector,
    CorruptSketchError,
    ExactMatrix,
    KeyProfile,
    MismatchedSketchError,
    NewerFormatError,
    TopKeys,
)
from sketches.core import pack_arrays, unpack_arrays
from tests.anomaly.network import LEVELS, Network, named

#: What `trained()` gave in format 1. Every later version must open it, so it is never rewritten.
STORED = Path(__file__).with_name("model-1.bin")


def trained():
    network, detector = Network(), AnomalyDetector(history=30)
    for _ in range(30):
        detector.learn(network.exact())
    return detector


def restarted(watch, **options):
    fresh = Watch(**{"history": 30, **options})
    model = fresh.config.estimates[NAME].load_model(watch.model())
    fresh.reporter.trained_models[NAME] = TrainedModel(model, -1)
    return fresh


def test_a_stored_model_of_format_1_still_judges():
    detector, network = AnomalyDetector.from_bytes(STORED.read_bytes()), Network(seed=5)
    verdict = detector.learn(network.exact())
    assert (verdict.alarm, verdict.learning, verdict.learned) == (False, False, 30)
    (culprit,) = detector.score(network.exact((2, 3), times=0, load=1.15)).culprits
    assert (culprit.key, culprit.of) == ((2, 3), "entries")
    assert culprit.value == pytest.approx(-1.15 * LEVELS[2, 3], rel=0.05)


def test_a_restart_at_any_window_changes_nothing():
    network, steady, restarting = Network(), Watch(history=30), Watch(history=30)
    for number in range(30):
        window = network.window(add=9000 * (number >= 15))
        assert restarting.see(window) == steady.see(window)
        restarting = restarted(restarting)
    assert restarting.model() == steady.model()


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ({}, {"rank": 1}),
        ({}, {"rank": 8, "history": 60}),
        ({}, {"fan": False}),
        ({"fan": False}, {}),
    ],
)
def test_a_model_outlives_a_change_of_options(old, new):
    network = Network()
    watch = restarted(network.watch(**old), **new)
    assert not any(watch.see(network.window())["alarm"] for _ in range(3))
    assert named(watch.see(network.window((2, 3), add=900))) == [("entries", [2, 3], "+")]


def test_scoring_changes_nothing_and_any_seed_of_sketch_will_do():
    detector, window = trained(), Network(seed=6).window((2, 3), add=900)
    stored = detector.to_bytes()
    for summary in (ExactMatrix(seed=9), KeyProfile(seed=8), KeyProfile(fan=False)):
        assert [c.key for c in detector.score(summary.update(window)).culprits] == [(2, 3)]
    assert detector.to_bytes() == stored


def test_the_model_stays_bounded_as_keys_come_and_go():
    detector, random = AnomalyDetector(history=10), np.random.default_rng(7)
    for _ in range(15):
        keys = random.integers(0, 2**60, (2, 5000))
        detector.learn(ExactMatrix().update(*keys, random.integers(1, 100, 5000)))
    assert len(detector.to_bytes()) < detector.nbytes <= detector.max_nbytes < 1_200_000


def test_bad_bytes_are_refused():
    data = STORED.read_bytes()
    meta, arrays = unpack_arrays(data)
    habits = arrays["rows.value/habits"]
    for error, bad in [
        (CorruptSketchError, data[:-9]),
        (MismatchedSketchError, TopKeys().to_bytes()),
        (NewerFormatError, pack_arrays({**meta, "version": 99}, arrays)),
        (CorruptSketchError, pack_arrays({**meta, "settings": {"history": 0}}, arrays)),
        (CorruptSketchError, pack_arrays(meta, {})),
        (CorruptSketchError, pack_arrays(meta, {**arrays, "rows.value/habits": habits[1:]})),
        (CorruptSketchError, pack_arrays(meta, {**arrays, "rows.value/habits": habits * np.nan})),
    ]:
        with pytest.raises(error):
            AnomalyDetector.from_bytes(bad)


def test_bad_arguments_are_named():
    for name, value in [("rank", -1), ("history", 4), ("accept_after", 0)]:
        with pytest.raises(ValueError, match=f"{name} must be"):
            AnomalyDetector(**{name: value})
    with pytest.raises(ValueError, match="k must be"):
        AnomalyDetector().score(ExactMatrix(), k=0)
    with pytest.raises(TypeError, match="ExactMatrix or a KeyProfile, not TopKeys"):
        AnomalyDetector().learn(TopKeys())
