"""Real flows under a million light pairs, through the service's own windows and messages."""

import numpy as np
import pytest
import yaml
from scipy.sparse import coo_array
from scipy.sparse.linalg import svds

from consumer.cli.init import presets
from consumer.estimates.config import Config
from consumer.estimates.sketch_plan import SketchPlan
from sketches import Updates
from tests.estimates.keyed_support import (
    ADDRESSES,
    address_keys,
    configured,
    key_of,
    read_flows,
    results_of,
    true_sums,
)

SIDES = "rows", "cols", "entries"
CONFIG = configured(
    {
        "volume": {"kind": "totals"},
        **{f"top_{of}": {"kind": "top", "of": of} for of in SIDES},
        **{f"distinct_{of}": {"kind": "distinct", "of": of} for of in SIDES},
        "norm": {"kind": "norm"},
        "shape": {"kind": "low_rank", "rank": 5},
    },
    ADDRESSES,
)


def buried(value, lightest, heaviest, count):
    random = np.random.default_rng(0)
    tail = *random.integers(0, 2**32, (2, count)), random.integers(lightest, heaviest + 1, count)
    flows = read_flows("ibm-flows.csv", value)
    order = random.permutation(count + len(flows[0]))
    return [np.concatenate(parts)[order] for parts in zip(flows, tail, strict=True)]


def merged_summary(config, sources, destinations, values, partitions):
    """Consecutive stretches go to the partitions, in batches, and meet as stored bytes."""
    sketch_plan, (matrix,) = SketchPlan(config), config.matrices
    updates = Updates(address_keys(sources), address_keys(destinations), values)
    total = sketch_plan.new_summary()
    for stretch in np.array_split(np.arange(len(updates)), partitions):
        summary = sketch_plan.new_summary()
        for batch in np.array_split(stretch, 7):
            summary.update({matrix: updates.take(batch)})
            assert summary.nbytes <= 4 * 2**20
        total.merge(sketch_plan.summary_from_bytes(summary.to_bytes()))
    return total


@pytest.fixture(scope="module")
def flows():
    return buried("bytes", 40, 1500, 1_000_000)


@pytest.fixture(scope="module")
def singular_values(flows):
    place = [np.unique(keys, return_inverse=True)[1] for keys in flows[:2]]
    matrix = coo_array((flows[2].astype(float), tuple(place))).tocsr()
    found = svds(matrix, 5, return_singular_vectors=False, tol=1e-6, random_state=0)
    return np.linalg.norm(matrix.data), np.sort(found)[::-1]


@pytest.mark.parametrize("partitions", [1, 8])
def test_heavy_keys_counts_and_spectrum_survive(flows, singular_values, partitions):
    summary = merged_summary(CONFIG, *flows, partitions)
    results, value_errors, count_errors = results_of(CONFIG, summary), [], []
    for of in SIDES:
        largest, count = true_sums(*flows, of, 10)
        found = {key_of(item): item["value"] for item in results[f"top_{of}"]["items"]}
        value_errors += [abs(found[key] / largest[key] - 1) for key in found.keys() & largest]
        count_errors.append(abs(results[f"distinct_{of}"]["value"] / count - 1))
    norm_error = abs(results["norm"]["value"] / singular_values[0] - 1)
    spectrum_error = np.abs(results["shape"]["singular_values"] / singular_values[1] - 1).max()
    print(
        f"{summary.nbytes / 2**20:.2f} MiB, {len(value_errors)} of 30 keys, errors: values "
        f"{max(value_errors):.3%}, counts {max(count_errors):.2%}, norm {norm_error:.4%}, "
        f"singular values {spectrum_error:.3%}"
    )
    assert SketchPlan(CONFIG).max_nbytes <= 4 * 2**20
    assert results["volume"]["sum"] == flows[2].sum()
    assert len(value_errors) >= 29
    assert max(value_errors) <= 0.01
    assert max(count_errors) <= 0.03
    assert max(norm_error, spectrum_error) <= 0.02


@pytest.mark.parametrize("partitions", [1, 8])
def test_a_giant_flow_that_is_taken_back_leaves_no_trace(flows, partitions):
    ends = [(0x0A090909, 0x0A090909), (0x0A080808, 0x0A080808), (10**15, -(10**15))]
    passing = [
        np.r_[first, column, last] for column, (first, last) in zip(flows, ends, strict=True)
    ]
    plain, disturbed = (
        results_of(CONFIG, merged_summary(CONFIG, *stream, partitions))
        for stream in (flows, passing)
    )
    for name in ("volume", "norm"):
        assert disturbed[name] == plain[name]
    for of in SIDES:
        assert disturbed[f"top_{of}"]["items"] == plain[f"top_{of}"]["items"]
        counts = (results[f"distinct_{of}"]["value"] for results in (disturbed, plain))
        assert next(counts) == pytest.approx(next(counts), rel=1e-3)  # it is one more key seen
    shapes = disturbed["shape"], plain["shape"]
    assert shapes[0]["singular_values"] == pytest.approx(shapes[1]["singular_values"], rel=1e-3)
    assert "10.9.9.9" not in str(disturbed)


@pytest.mark.parametrize("tail", [0, 60_000])
def test_the_graph_challenge_preset_gives_its_nine_quantities(tail):
    config = Config.model_validate(yaml.safe_load(presets()["graph-challenge"].read_text()))
    flows = buried("packets", 1, 3, tail)
    summary = merged_summary(config, *flows, 4)
    assert (summary.matrices["traffic"].exact is None) == bool(tail)
    results = results_of(config, summary)
    assert len(results) == 9
    assert results["packets"]["sum"] == flows[2].sum()
    links = np.unique(np.stack(flows[:2]), axis=1)
    fans = *links, np.ones(links.shape[1])
    for counted, ranked, of, stream in [
        ("sources", "largest_source", "rows", flows),
        ("destinations", "largest_destination", "cols", flows),
        ("links", "largest_link", "entries", flows),
        ("sources", "largest_fan_out", "rows", fans),
        ("destinations", "largest_fan_in", "cols", fans),
    ]:
        largest, count = true_sums(*stream, of, 5)
        (item,) = results[ranked]["items"]
        assert results[counted]["value"] == pytest.approx(count, rel=0.02 * bool(tail))
        assert item["low"] <= largest[key_of(item)] <= item["high"]
        assert item["low"] <= max(largest.values()) <= item["high"]
        promised = (
            0.05 * item["value"] + 0.05**2 / 8 * links.shape[1]
        )  # for a fan; values do better
        assert abs(item["value"] - max(largest.values())) <= promised * bool(tail)
