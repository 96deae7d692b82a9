"""What must hold for every kind of sketch."""

import importlib
import math
import pickle
import pkgutil

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sketches
from sketches import ApproximateCounter, Candidates, MismatchedSketchError, Sketch, Updates
from sketches.core._base import _KINDS
from tests.sketches.catalog import ROWS, SPECIMENS, Truth, along

each = pytest.mark.parametrize("specimen", SPECIMENS, ids=str)


def assert_sound(specimen, sketch, updates):
    truth = Truth(updates, specimen.cols)
    for figure, true in specimen.claims(sketch, truth):
        slack = 1e-9 * max(abs(true), truth.mass.max())
        assert all(map(math.isfinite, [figure.value, figure.low, figure.high]))
        assert figure.low - slack <= figure.value <= figure.high + slack
        assert figure.low - slack <= true <= figure.high + slack


def assert_same(specimen, found, expected, updates):
    """Bit for bit, but for candidates under their floor, and the counter's tossed coins."""
    truth = Truth(updates, specimen.cols)
    for leaf, other in zip(found.leaves(), expected.leaves(), strict=True):
        if isinstance(leaf, Candidates):
            masses = along(truth.mass, leaf._shape["of"])
            heavy = {tuple(key) for key in np.argwhere(masses > leaf.floor).tolist()}
            assert heavy <= {tuple(np.atleast_1d(key)) for key in leaf.names.tolist()}
            assert leaf.floor <= 1.25 * truth.mass.sum() / leaf._shape["capacity"]
        elif isinstance(leaf, ApproximateCounter):
            assert_sound(specimen, leaf, updates)
        else:
            assert leaf.to_bytes() == other.to_bytes()


def test_every_kind_has_a_specimen():
    for module in pkgutil.walk_packages(sketches.__path__, "sketches."):
        importlib.import_module(module.name)
    assert {specimen.make().kind for specimen in SPECIMENS} == set(_KINDS)
    public = [getattr(sketches, name) for name in sketches.__all__]
    classes = {kind for kind in public if isinstance(kind, type) and issubclass(kind, Sketch)}
    assert classes - {Sketch} <= set(_KINDS.values())


@each
@settings(max_examples=8, deadline=None, derandomize=True)
@given(seed=st.integers(0, 2**32), count=st.integers(0, 800), pieces=st.integers(1, 6))
def test_order_batches_and_merging_do_not_matter(specimen, seed, count, pieces):
    updates, random = specimen.stream(count, seed), np.random.default_rng(seed)
    cuts = np.sort(random.integers(0, count + 1, pieces - 1))
    batches = [updates.take(which) for which in np.split(random.permutation(count), cuts)]
    whole, streamed, merged = specimen.make().update(updates), specimen.make(), specimen.make()
    for batch in batches:
        streamed.update(batch)
        merged.merge(Sketch.from_bytes(specimen.make().update(batch).to_bytes()))
    assert_same(specimen, streamed, whole, updates)
    assert_same(specimen, merged, whole, updates)


@pytest.mark.parametrize("specimen", [s for s in SPECIMENS if s.make().linear], ids=str)
def test_an_update_and_its_negative_cancel(specimen):
    kept, passing = specimen.stream(), specimen.stream(seed=1)
    passing = Updates(passing.rows, passing.cols, passing.values * 2**20)
    sketch = specimen.make().update(passing).update(kept).update(-passing)
    assert sketch.to_bytes() == specimen.make().update(kept).to_bytes()
    assert sketch.update(-kept).to_bytes() == specimen.make().to_bytes()


@each
def test_a_stored_sketch_comes_back_whole_and_carries_on(specimen):
    updates = specimen.stream()
    first, second = updates.take(slice(400)), updates.take(slice(400, None))
    sketch = specimen.make().update(first)
    stored = sketch.to_bytes()
    for back in (
        type(sketch).from_bytes(stored),
        pickle.loads(pickle.dumps(sketch)),
        sketch.copy(),
    ):
        assert type(back) is type(sketch)
        assert back.to_bytes() == stored
        assert_same(specimen, back.update(second), specimen.make().update(updates), updates)
    assert sketch.to_bytes() == stored


@each
def test_reading_and_merging_leave_a_sketch_as_it_was(specimen):
    updates = specimen.stream()
    sketch = specimen.make().update(updates)
    before = sketch.to_bytes()
    assert_sound(specimen, sketch, updates)
    specimen.make().merge(sketch).update(specimen.stream(seed=1))
    assert sketch.to_bytes() == before


@each
def test_a_mismatched_merge_is_refused(specimen):
    sketch = specimen.make().update(specimen.stream())
    before = sketch.to_bytes()
    for other in SPECIMENS:
        if other is not specimen:
            with pytest.raises(MismatchedSketchError):
                sketch.merge(other.make())
    if specimen.seeded:
        with pytest.raises(MismatchedSketchError, match=r"seed|prime"):
            sketch.merge(specimen.make(seed=2))
    assert sketch.to_bytes() == before


def rank_one(cols):
    random = np.random.default_rng(0)
    return Updates.from_matrix(np.outer(random.integers(-9, 9, ROWS), random.integers(1, 9, cols)))


CORNERS = {
    "empty": lambda cols: Updates([], []),
    "zeros": lambda cols: Updates([1, 2], [0, 1], [0, 0]),
    "cancelled": lambda cols: Updates([3, 3], [1, 1], [7, -7]),
    "one entry": lambda cols: Updates([3], [1], [-5]),
    "huge": lambda cols: Updates([3], [1], [2.0**200]),
    "rank one": rank_one,
}


@each
@pytest.mark.parametrize("corner", CORNERS)
def test_degenerate_matrices_give_sound_answers(specimen, corner):
    updates = CORNERS[corner](specimen.cols)
    with np.errstate(divide="raise", invalid="raise", over="raise"):
        assert_sound(specimen, specimen.make().update(updates), updates)


@pytest.mark.parametrize("specimen", [s for s in SPECIMENS if s.name != "exact_matrix"], ids=str)
def test_memory_stays_within_the_plan(specimen):
    planned = specimen.make().max_nbytes
    assert 0 < specimen.make().update(specimen.stream(5000)).nbytes <= planned
