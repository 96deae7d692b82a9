"""What each sketch of keys promises beyond the properties that all share."""

import ipaddress
import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sketches import (
    ApproximateCounter,
    CountSketch,
    DistinctKeys,
    ExactMatrix,
    KeyedLowRank,
    Keys,
    MinHash,
    TopFans,
    TopKeys,
    Totals,
    Updates,
    WeightedSample,
    shingles,
)

plain_keys = st.one_of(st.text(max_size=30), st.integers(-(2**63), 2**63 - 1))
any_keys = st.one_of(plain_keys, st.tuples(plain_keys, plain_keys))


def zeros(count):
    return np.zeros(count, int)


@given(st.lists(st.tuples(any_keys, any_keys), max_size=30, unique=True))
def test_any_keys_come_back_by_name(entries):
    rows, cols = [row for row, _ in entries], [col for _, col in entries]
    stored = ExactMatrix().update(rows, cols, np.arange(len(entries), 0, -1)).to_bytes()
    assert [item.key for item in ExactMatrix.from_bytes(stored).top("entries", 30).items] == entries


def test_spellings_of_an_address_are_one_key_and_text_is_another():
    addresses = Keys.addresses(["10.0.0.1", "::ffff:10.0.0.1", "10.0.0.1/32"]).ids(1)
    others = Keys.of([ipaddress.ip_address("10.0.0.1"), "10.0.0.1", 1, "1"]).ids(1)
    assert set(addresses) == {others[0]}
    assert len(set(others)) == 4


@pytest.mark.parametrize(
    ("make", "error", "cause"),
    [
        (lambda: Updates([1], [1], [math.nan]), ValueError, "not a finite number"),
        (lambda: Updates([1], [1], [1e200]), ValueError, "within"),
        (lambda: Updates([1, 2], [1]), ValueError, "2 rows but 1 cols"),
        (lambda: Updates("ab", "cd"), TypeError, "single string"),
        (lambda: Keys.of([1.5]), TypeError, "not 1.5"),
        (lambda: Keys.of([2**63]), ValueError, "64 bits"),
        (lambda: Keys.of(np.array([2**63], np.uint64)), ValueError, "64 bits"),
        (lambda: Keys.of([("x" * 70_000, 1)]), ValueError, "limit of 65535 bytes"),
        (lambda: TopKeys("columns"), ValueError, "'rows', 'cols' or 'entries'"),
        (lambda: TopFans("entries"), ValueError, "only rows and cols"),
        (lambda: TopKeys(epsilon=0), ValueError, "between 0 and 1"),
        (lambda: TopKeys(seed="one"), TypeError, "seed must be an integer"),
        (lambda: CountSketch(epsilon=1e-5), ValueError, "larger epsilon"),
        (lambda: CountSketch().query(["a"]), ValueError, r"\(row, col\) tuple"),
    ],
)
def test_bad_input_is_refused_with_its_cause(make, error, cause):
    with pytest.raises(error, match=cause):
        make()


@given(st.lists(st.one_of(st.floats(-1e140, 1e140), st.integers(-(2**33), 2**33)), max_size=40))
def test_totals_round_only_once(values):
    exact = sum(map(Fraction, values))
    found = Totals().update(zeros(len(values)), zeros(len(values)), values).sum()
    assert found == (exact if exact.denominator == 1 else float(exact))


def test_a_key_that_is_light_in_every_partition_is_found_or_under_the_floor():
    total, random = TopKeys(epsilon=0.1), np.random.default_rng(0)
    for partition in range(64):
        rows = np.r_[-1, 1000 * partition + np.arange(1000)]
        values, order = np.r_[300, np.full(200, 400), np.ones(800)], random.permutation(1001)
        total.merge(TopKeys(epsilon=0.1).update(rows[order], zeros(1001), values[order]))
    ranking = total.top(1)
    assert [item.key for item in ranking.items] == [-1] or ranking.floor >= 64 * 300


def test_a_flat_tail_lists_nothing_and_keeps_a_low_floor():
    sketch = TopKeys().update(np.arange(300_000), zeros(300_000))
    assert sketch.top().items == []
    assert sketch.top().floor <= 2 * 300_000 / 8192


def test_a_scanner_outranks_a_loud_pair():
    rows = np.r_[zeros(50_000), np.ones(3000, int), 2 + np.arange(50_000)]
    cols = np.r_[zeros(50_000), np.arange(3000), zeros(50_000)]
    ranking = TopFans().update(rows, cols).top(2)
    assert [item.key for item in ranking.items] == [1]
    assert ranking.items[0].value == pytest.approx(3000, rel=0.1)
    assert ranking.floor < 200


def test_a_flood_is_a_component_with_a_target_and_no_sources():
    sources = np.arange(40_000)
    rows, cols = np.r_[sources, -1], np.r_[zeros(40_000), 5]
    flood, pair = (
        KeyedLowRank(2).update(rows, cols, np.r_[np.ones(40_000), 90]).structure().components
    )
    assert flood.low <= 200 <= flood.high
    assert [loading.key for loading in flood.cols] == [0]
    assert all(abs(loading.weight) < 0.3 for loading in flood.rows)
    assert (pair.rows[0].key, pair.cols[0].key) == (-1, 5)


def test_the_first_draw_is_in_proportion_to_magnitude():
    updates, seeds = Updates([0, 1, 2, 3], zeros(4), [1, -2, 7, 0]), 1000
    drawn = [
        WeightedSample(1, seed=seed).update(updates).draws()[0].key[0] for seed in range(seeds)
    ]
    # Four standard deviations: a fair sampler fails once in 5,000 times.
    for key, chance in enumerate([0.1, 0.2, 0.7, 0]):
        assert abs(drawn.count(key) - seeds * chance) <= 4 * math.sqrt(
            seeds * chance * (1 - chance)
        )


def test_repeats_of_an_entry_are_drawn_on_their_own():
    sample = WeightedSample(400).update(zeros(5000), zeros(5000)).update(zeros(5000), zeros(5000))
    assert sample.sum(lambda row, col: True).value == pytest.approx(10_000, rel=4 / 20)


def test_shingles_measure_how_much_of_a_text_is_copied():
    words = [f"word{n}" for n in range(103)]
    whole, half = (MinHash().add(shingles(" ".join(text))) for text in (words, words[:53]))
    assert (half.resemblance(whole).value, half.containment(whole).value) == (0.5, 1)
    assert (shingles(""), shingles("too  short")) == ([], ["too short"])


def test_a_counter_is_unbiased_through_merging_and_stays_small():
    counts = []
    for seed in range(0, 400, 2):
        first, second = (ApproximateCounter(epsilon=0.3, seed=seed + n) for n in (0, 1))
        counts.append(first.add(3000).merge(second.add(7000)).count().value)
    assert np.mean(counts) == pytest.approx(10_000, abs=4 * np.std(counts) / len(counts) ** 0.5)
    assert ApproximateCounter(epsilon=0.3, seed=1).add(10**18)._exponent < 2**12


@pytest.mark.parametrize("count", [1, 30, 3000, 300_000])
def test_distinct_counts_hold_at_every_scale(count):
    found = DistinctKeys().update(np.arange(count), zeros(count)).count(delta=1e-4)
    assert found.low <= count <= found.high <= found.low * 1.15 + 1
