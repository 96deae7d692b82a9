"""A pickle names only public modules, so it still loads after private files have moved."""

import copy
import io
import pickle

import numpy as np
import pytest

import sketches
from sketches import AnomalyDetector, ApproximateCounter, ExactMatrix, Keys, TopKeys, Updates
from sketches import multipass as mp
from tests.sketches.catalog import SPECIMENS

BATCH = Updates(["a", "a", ("b", 1)], Keys.addresses(["::1", "::2", "::1"]), [3, 4, 1])


class PublicOnly(pickle.Unpickler):
    def find_class(self, module, name):
        assert module in ("sketches", "sketches.multipass") or not module.startswith("sketches")
        return super().find_class(module, name)


def unpickled(value):
    return PublicOnly(io.BytesIO(pickle.dumps(value))).load()


both_ways = pytest.mark.parametrize("duplicate", [unpickled, copy.deepcopy])


@both_ways
@pytest.mark.parametrize("specimen", SPECIMENS, ids=str)
def test_a_sketch_comes_back_equal_and_independent(specimen, duplicate):
    sketch = specimen.make().update(specimen.stream(50))
    stored = sketch.to_bytes()
    twin = duplicate(sketch)
    assert type(twin) is type(sketch)
    assert twin.to_bytes() == stored
    twin.update(specimen.stream(50, seed=1))
    assert sketch.to_bytes() == stored


@both_ways
def test_a_detector_keeps_its_model(duplicate):
    detector = AnomalyDetector(history=5)
    for _ in range(3):
        detector.learn(ExactMatrix().update(BATCH))
    assert duplicate(detector).to_bytes() == detector.to_bytes()


@both_ways
def test_a_seeded_counter_goes_on_the_same_way(duplicate):
    counter = ApproximateCounter(seed=1).add(1000)
    assert duplicate(counter).add(10**9).count() == counter.add(10**9).count()


@both_ways
@pytest.mark.parametrize("count", [0, 2])
def test_updates_keep_their_keys_values_and_positions(duplicate, count):
    batch = Updates(BATCH.rows, BATCH.cols, BATCH.values, positions=[7, 8, 9])
    twin = duplicate(batch.take(slice(count)))
    assert twin.rows.tolist() == ["a", "a"][:count]
    assert twin.cols.tolist() == ["::1", "::2"][:count]
    assert (twin.values.tolist(), twin.positions.tolist()) == ([3, 4][:count], [7, 8][:count])


def test_results_come_back_equal():
    matrix = ExactMatrix().update(BATCH)
    for result in (matrix.top(), matrix.structure(), sketches.top_changes(ExactMatrix(), matrix)):
        assert unpickled(result) == result


@pytest.mark.parametrize("multiply", [mp.rounded_product, mp.sampled_product])
def test_a_product_in_factors_comes_back_equal(multiply):
    product = multiply([Updates([0, 1, 0], ["x", "x", "y"], [3, 4, 5])])
    twin = unpickled(product)
    assert np.array_equal(twin.toarray(), product.toarray())
    assert twin.top() == product.top()


class Labelled(TopKeys):
    label = None


def test_a_subclass_without_a_kind_keeps_its_class_and_attributes():
    sketch = Labelled().update(BATCH)
    sketch.label = "mine"
    _, (cls,), state, *_ = sketch.__reduce_ex__(pickle.DEFAULT_PROTOCOL)
    assert (cls, state["label"]) == (Labelled, "mine")
