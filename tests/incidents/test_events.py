"""One event is one incident, under the key that explains it."""

import numpy as np
import pytest

from benchmarks.incidents import sketched
from benchmarks.incidents.flows import number
from benchmarks.incidents.monitor import Batch, Monitor
from tests.incidents.network import (
    ATTACKER,
    OPTIONS,
    SOURCES,
    TARGETS,
    VICTIM,
    distinct,
    flood,
    normal,
    run,
    scan,
    trained,
)


def test_a_flood_is_one_incident_from_start_to_end():
    monitor = trained()
    replies = Batch(number(VICTIM), flood().src, 100)
    windows = run(monitor, 5, flood(), replies) + run(monitor, 5)
    states = [[item["state"] for item in items] for items in windows]
    assert states == [["open"]] * 7 + [["ended"], [], []]
    (item,) = distinct(windows)
    assert item | {"id": None} == {
        "id": None,
        "state": "ended",
        "type": "flood",
        "start": "1970-01-01T00:30:00Z",
        "end": "1970-01-01T00:35:00Z",
        "key": VICTIM,
        "of": "cols",
        "by": "value",
        "value": 9e9,
        "expected": 0,
        "bits_per_second": 1.2e9,
        "packets_per_second": 300_000,
        "explain": {"proto": 17, "src_port": 123},
        "summary": f"1.2 Gbit/s of UDP from port 123 to {VICTIM}",
    }


def test_events_at_the_same_time_stay_apart():
    windows = run(trained(), 3, flood(), flood("100.64.0.1"), scan())
    found = {(item["type"], item["key"]) for item in distinct(windows)}
    assert found == {("flood", VICTIM), ("flood", "100.64.0.1"), ("scan", ATTACKER)}


def test_a_scan_is_told_in_targets():
    (item,) = distinct(run(trained(), 2, scan()))
    assert (item["by"], item["value"], item["explain"]["dst_port"]) == ("fan", 500, 22)


@pytest.mark.parametrize("length", [23, 22, 21, 20, 18])
def test_a_flood_over_a_prefix_names_that_prefix(length):
    hosts = number("198.18.64.0") + (np.arange(512) << (23 - length))
    spread = Batch(np.resize(flood().src, 512), hosts, 1e8)
    (item,) = distinct(run(trained(), 3, spread))
    assert (item["type"], item["of"], item["key"]) == ("flood", "cols", f"198.18.64.0/{length}")


@pytest.mark.parametrize("version", [4, 6])
def test_a_flood_over_a_prefix_in_sketched_windows(version):
    random = np.random.default_rng(version)
    monitor = Monitor(**OPTIONS | {"learn_for": "4m", "epsilon": 0.03})
    for _ in range(5):
        assert not monitor.see(*sketched.light_flows(random, 20_000))
    windows = [
        monitor.see(*sketched.light_flows(random, 20_000), sketched.carpet(random, 72e7, version))
        for _ in range(3)
    ]
    assert monitor.summary(0).matrices["traffic"].exact is None
    (item,) = distinct(windows)
    assert item["key"] == sketched.CARPETS[version]
    assert item["explain"] == {"proto": 17, "src_port": 123}
    assert item["bits_per_second"] == pytest.approx(96e6, rel=0.1)


def test_a_small_rise_of_steady_traffic_is_a_spike_of_its_pair():
    (item,) = distinct(run(trained(), 3, Batch(SOURCES[2], TARGETS[2], 4e8, proto=17)))
    assert (item["type"], item["key"]) == ("spike", ["10.2.0.1", "172.18.0.1"])
    assert item["expected"] == pytest.approx(1e9, rel=0.05)
    assert item["explain"].get("proto") != 6, "the usual protocol does not explain the rise"


def test_a_short_download_is_no_incident():
    monitor = trained()
    download = Batch(number(ATTACKER), number(VICTIM), 5e10, 4e7)
    assert not any(run(monitor, 1, download) + run(monitor, 3))


def test_one_steady_pair_falls_silent():
    monitor = trained()
    windows = [
        monitor.see(Batch(*(column[1:] for column in normal(n)[:4]))) for n in range(30, 35)
    ] + run(monitor, 3)
    (item,) = distinct(windows)
    assert (item["type"], item["key"]) == ("silence", ["10.0.0.1", "172.16.0.1"])
    assert (item["start"], item["end"]) == ("1970-01-01T00:30:00Z", "1970-01-01T00:35:00Z")


def test_the_whole_matrix_drops_and_falls_silent():
    monitor = trained()
    windows = [monitor.see(normal(n, 0.2)) for n in range(3)] + [monitor.see() for _ in range(3)]
    assert [item["type"] for item in windows[2] + windows[-1]] == ["drop", "silence"]
    (item,) = distinct(windows)
    assert (item["key"], item["of"]) == (None, None)
    assert item["summary"].startswith("No traffic in the whole matrix, against a usual 1.0")


def test_the_end_of_an_outage_is_no_spike():
    monitor = Monitor(**OPTIONS)
    small = Batch(number(ATTACKER), number(VICTIM), 4e8)
    windows = run(monitor, 70, small) + [monitor.see() for _ in range(20)] + run(monitor, 5, small)
    assert [(item["type"], item["state"]) for item in distinct(windows)] == [("silence", "ended")]


def test_the_end_of_bursty_traffic_is_no_incident():
    monitor = Monitor(**OPTIONS)
    windows = [monitor.see(normal(n, 1 + 4 * (n % 3 == 0))) for n in range(30)]
    assert not any(windows + [monitor.see() for _ in range(5)])
