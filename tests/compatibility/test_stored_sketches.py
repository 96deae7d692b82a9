"""Sketches and anomaly models that the released library stored open, merge and carry on."""

import json

import msgspec
import pytest

import sketches
from tests.compatibility.facts import RELEASED
from tests.compatibility.results import differences
from tests.compatibility.specimens import LEARNED_WINDOWS, SPECIMENS, updates, window


def stored(name):
    return (RELEASED / "sketches" / f"{name}.bin").read_bytes()


def plain(answer):
    return json.loads(msgspec.json.encode(answer, enc_hook=lambda array: array.tolist()))


def test_every_released_sketch_has_a_specimen():
    library = json.loads((RELEASED / "library.json").read_text())
    released = {name for name in library if "sketches.Sketch" in library[name].get("bases", [])}
    assert released == {f"sketches.{type(make()).__name__}" for make, _ in SPECIMENS.values()}


@pytest.mark.parametrize("name", SPECIMENS)
def test_a_stored_sketch_merges_with_a_new_one(name):
    make, read = SPECIMENS[name]
    old = sketches.Sketch.from_bytes(stored(name))
    assert type(old) is type(make())
    later = make().update(updates(300))
    expected = plain(read(make().update(updates(0)).merge(later)))
    assert list(differences(expected, plain(read(old.merge(later))))) == []
    # The comparison would notice if the stored part were lost.
    if name != "rank":
        assert list(differences(expected, plain(read(later))))


def test_a_stored_rank_sketch_is_not_empty():
    assert sketches.Rank.from_bytes(stored("rank")).rank() == 6


def test_a_stored_anomaly_model_knows_what_it_learned():
    detector = sketches.AnomalyDetector.from_bytes(stored("anomaly-detector"))
    calm = detector.learn(window(LEARNED_WINDOWS))
    assert (calm.learned, calm.learning, calm.alarm) == (LEARNED_WINDOWS, False, False)
    spike = detector.score(window(0).update(["b"], ["x"], [5_000]))
    assert spike.alarm
    assert spike.culprits[0].key == ("b", "x")
    assert spike.culprits[0].expected == pytest.approx(200, rel=0.02)
