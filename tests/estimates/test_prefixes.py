"""`prefixes` and its sketch, against sums that are worked out address by address."""

import hashlib
import ipaddress
import random
from collections import Counter

import numpy as np
import pytest

from consumer.estimates.base import View
from consumer.estimates.config import Config
from consumer.estimates.sketch_plan import SketchPlan
from sketches import ExactPrefixSums, Keys, PrefixSums, Updates

PLANTED = {
    "198.51.100.0/22": 0.08,
    "198.51.100.7/32": 0.12,
    "203.0.113.128/25": 0.07,
    "2001:db8:77::/48": 0.09,
    "2001:db8:77:1::53/128": 0.1,
    "fd00:1:2:fff8::/61": 0.07,
}


def traffic(count, seed=0):
    """Addresses and their bytes: the planted prefixes, among addresses from everywhere."""
    draw = random.Random(seed)
    shares = PLANTED | {"0.0.0.0/0": 0.33, "2000::/3": 0.14}
    networks = draw.choices([*map(ipaddress.ip_network, shares)], [*shares.values()], k=count)
    addresses = [network[draw.randrange(network.num_addresses)] for network in networks]
    return addresses, [draw.randrange(40, 1500) for _ in addresses]


def brute_force(addresses, values, share):
    """Each hierarchical heavy hitter's residual, by removing its addresses once it is found."""
    found = {}
    for kind, size, lengths in [
        (ipaddress.IPv4Network, 32, range(32, -1, -1)),
        (ipaddress.IPv6Network, 128, [128, *range(64, -1, -1)]),
    ]:
        pairs = zip(addresses, values, strict=True)
        left = [(int(address), v) for address, v in pairs if address.max_prefixlen == size]
        for length in lengths:
            shift = size - length
            sums = Counter()
            for address, value in left:
                sums[address >> shift] += value
            least = share * sum(values)
            heavy = {prefix for prefix, value in sums.items() if value >= least}
            left = [pair for pair in left if pair[0] >> shift not in heavy]
            for prefix in heavy:
                found[str(kind((prefix << shift, length))).removesuffix(f"/{size}")] = sums[prefix]
    return found


def true_sum(prefix, addresses, values):
    network = ipaddress.ip_network(prefix)
    return sum(v for address, v in zip(addresses, values, strict=True) if address in network)


def evaluate(keys, values, col=None, **options):
    """The result over two merged halves, and whether the matrix was still exact."""
    config = Config.model_validate(
        {
            "matrices": {"m": {"row": "src", "col": {"field": "dst", "type": "ip", **(col or {})}}},
            "estimates": {"heavy": {"kind": "prefixes", "matrix": "m", **options}},
        }
    )
    plan = SketchPlan(config)
    updates = Updates(np.arange(len(keys)), keys, values)
    summary = plan.new_summary()
    for half in (slice(0, None, 2), slice(1, None, 2)):
        part = plan.new_summary()
        part.matrices["m"].update(updates.take(np.arange(len(keys))[half]))
        summary.matrices["m"].merge(part.matrices["m"])
    view = View(config.setting, summary, plan.needs["heavy"], 0, True, True)
    return config.estimates["heavy"].evaluate(view).result, view.exact("m") is not None


@pytest.fixture(scope="module")
def large():
    return traffic(20_000)


@pytest.mark.parametrize("share", [0.01, 0.05, 0.3, 1])
def test_an_exact_window_equals_brute_force(share):
    addresses, values = traffic(1000)
    result, exact = evaluate(addresses, values, share=share)
    assert exact
    assert {i.key: i.residual for i in result["items"]} == brute_force(addresses, values, share)
    for item in result["items"]:
        assert item.low == item.value == item.high == true_sum(item.key, addresses, values)


def test_a_sketched_window_names_the_same_prefixes_within_its_bounds(large):
    result, exact = evaluate(*large)
    assert not exact
    expected = brute_force(*large, 0.05)
    assert {key.removesuffix("/32").removesuffix("/128") for key in PLANTED} <= expected.keys()
    assert {item.key for item in result["items"]} == expected.keys()
    for item in result["items"]:
        assert item.low <= true_sum(item.key, *large) <= item.high
        assert item.high - item.low < 0.01 * result["total"]
        assert item.residual == pytest.approx(expected[item.key], abs=0.005 * result["total"])


@pytest.mark.parametrize("seed", range(3))
def test_no_heavy_prefix_is_missed_and_intervals_cover(large, seed):
    keys = Keys.of(large[0])
    values = np.array(large[1], float)
    threshold = 0.004 * values.sum()
    truth = ExactPrefixSums(keys, values).heavy(threshold).items
    sketch = PrefixSums("rows", seed=seed).update(keys, keys, values)
    found = {item.key: item for item in sketch.heavy(threshold).items}
    assert all(item.value <= found[item.key].high for item in truth)
    assert np.mean([found[item.key].low <= item.value for item in truth]) >= 0.95
    assert sketch.query(found) == list(found.values())


def test_a_threshold_below_the_noise_gives_a_bounded_list(large):
    keys = Keys.of(large[0])
    ranking = PrefixSums("rows").update(keys, keys, large[1]).heavy(1, limit=8)
    assert len(ranking.items) <= 8 * (33 + 65)
    assert ranking.floor > 1


def test_no_prefix_is_longer_than_the_axis_keeps():
    keys = Keys.addresses(["10.0.4.0/22", "2001:db8::/48"])
    result, _ = evaluate(keys, [3, 2], {"prefix_v4": 22, "prefix_v6": 48})
    assert [item.key for item in result["items"]] == ["10.0.4.0/22", "2001:db8::/48"]


def test_named_groups_count_in_the_total_but_are_not_listed():
    result, _ = evaluate(["office", ipaddress.ip_address("10.0.0.1")], [90, 10])
    assert ([item.key for item in result["items"]], result["total"]) == (["10.0.0.1"], 100)


def test_empty_windows_and_negative_sums():
    assert evaluate([], [])[0]["items"] == []
    assert "negative" in evaluate(Keys.addresses(["10.0.0.1", "10.0.0.2"]), [5, -1])[0]["note"]


def test_an_axis_without_addresses_is_refused():
    with pytest.raises(ValueError, match=r"matrices\.m\.row one field of type: ip"):
        evaluate([], [], of="rows")


def test_addresses_keep_their_counters():
    """Stored sketches depend on this. The stored file holds IPv4 addresses only."""
    keys = Keys.addresses(["198.51.100.7", "2001:db8:77:1::53", "fd00:1:2:ffff::"])
    counters = PrefixSums("rows").update(keys, keys, [1, 2, 4]).to_arrays()["counters"]
    assert hashlib.sha256(counters.astype("<f8").tobytes()).hexdigest()[:16] == "4800b44cbb086a09"
