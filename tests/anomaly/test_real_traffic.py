"""The detector on public traffic, through the service's summaries and reporter."""

import numpy as np
import pytest

from benchmarks.anomaly import traffic
from benchmarks.anomaly.watch import Watch
from tests.support.data import shared_data


@pytest.mark.parametrize(("sketched", "seed"), [(False, 101), (True, 102)])
def test_spikes_on_a_backbone_are_named(sketched, seed):
    shared_data("abilene-week1.csv.gz")
    network, random = traffic.Abilene(), np.random.default_rng(seed)
    numbers = random.choice(np.arange(288, 2016), 40, replace=False).tolist()
    spikes = dict(zip(numbers, random.integers(144, size=40).tolist(), strict=True))
    watch, named, covered, other_alarms = Watch(history=288), 0, 0, []
    for number, values in enumerate(network.bytes):
        if number not in spikes:
            result = watch.see(network.window(number), sketched=sketched)
            other_alarms += [] if result["learning"] else [result["alarm"]]
            continue
        result = watch.see(network.window(number, spikes[number], 0.05), sketched=sketched)
        for first in result["culprits"][:1]:
            if (first["key"], first["of"]) == (network.pairs[spikes[number]], "entries"):
                named += 1
                covered += first["low"] <= 0.05 * values.sum() <= first["high"]
    print(f"named {named}, covered {covered}, flagged {np.mean(other_alarms):.2%} of the others")
    assert named >= 36
    assert len(other_alarms) > 1900
    assert np.mean(other_alarms) <= 0.03
    # Intervals that hold with 95% miss more than 7 of 40 once in a thousand runs.
    assert covered >= named - 7


@pytest.mark.parametrize("sketched", [False, True])
@pytest.mark.parametrize("name", ["ibm-flows.csv", "cesnet-flows.csv"])
def test_a_flood_and_a_scan_are_named_in_their_first_window(name, sketched):
    shared_data(name)
    watch, random = Watch(history=15), np.random.default_rng(103)
    attacks = {
        14: (traffic.flood(100_000), traffic.VICTIM, "cols"),
        22: (traffic.scan(10_000), traffic.SCANNER, "rows"),
    }
    other_alarms = 0
    for number in range(30):
        normal = traffic.resampled(name, random)
        if number not in attacks:
            other_alarms += watch.see(normal, sketched=sketched)["alarm"]
            continue
        attack, key, of = attacks[number]
        # Spread over partitions, as a topic would have it.
        parts = [attack.take(slice(n, None, 3)) for n in range(3)]
        first = watch.see(normal, *parts, sketched=sketched)["culprits"][0]
        assert (first["key"], first["of"], first["by"]) == (key, of, "fan")
        assert first["low"] <= len(attack) <= first["high"]
        assert first["value"] == pytest.approx(len(attack), rel=0.2)
    assert other_alarms <= 1
    assert len(watch.model()) < 1_000_000
