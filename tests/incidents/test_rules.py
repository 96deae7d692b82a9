"""Operators' own rules, and the kind as a config and a file give it."""

import doctest

import pytest
from pydantic import ValidationError

from benchmarks.incidents.flows import number
from benchmarks.incidents.monitor import Batch, Monitor
from consumer.estimates.config import Config
from consumer.offline.estimates import estimates_of
from tests.incidents.network import ATTACKER, VICTIM, distinct, flood, run, scan, trained
from tests.support import ROOT


def test_a_fixed_threshold_holds_from_the_first_window():
    rule = {"within": "198.51.100.0/24", "bits_per_second": 1e9}
    monitor = Monitor(thresholds=[rule])
    assert not any(run(monitor, 1, flood(size=2e7), flood("100.64.0.1")))
    monitor = Monitor(thresholds=[rule])
    windows = run(monitor, 2, flood()) + run(monitor, 3, flood(size=2e7))
    assert monitor.result["learning"]
    assert [item["key"] for item in windows[0]] == [VICTIM]
    assert [item["end"] for item in distinct(windows)] == ["1970-01-01T00:02:00Z"]


def test_a_fixed_threshold_for_the_total():
    monitor = Monitor(thresholds=[{"of": "total", "updates": 100}])
    assert [item["key"] for item in distinct(run(monitor, 3, scan()))] == [None]


@pytest.mark.parametrize("ignored", [VICTIM, "198.51.0.0/16"])
def test_ignored_traffic_counts_for_no_key(ignored):
    windows = run(trained(ignore=[ignored, "2001:db8::/32", "a label"]), 3, flood(), scan())
    assert [item["key"] for item in distinct(windows)] == [ATTACKER]


def test_values_in_another_unit_are_held_against_the_whole_matrix():
    monitor = trained(unit="other")
    newcomer = Batch(number(ATTACKER), number(VICTIM), 5)
    assert not any(run(monitor, 3, newcomer))
    (item,) = distinct(run(monitor, 3, newcomer._replace(bytes=1e9)))
    assert item["bits_per_second"] is None


def test_a_rise_under_the_least_size_is_no_incident():
    monitor = trained(min_size={"fan": 1000, "updates": 1000})
    assert not any(run(monitor, 3, scan(900)))
    assert run(monitor, 2, scan(3000))[-1]


@pytest.mark.parametrize(
    ("options", "problem"),
    [
        ({"over": "5m"}, "leave out over"),
        ({"ignore": ["10.0.0.0/33"]}, "10.0.0.0/33"),
        ({"thresholds": [{"of": "rows"}]}, "give a size"),
        ({"thresholds": [{"of": "entries", "fan": 5}]}, "rows or cols"),
        ({"thresholds": [{"packets_per_second": 5}]}, "needs packets"),
        ({"min_size": {"bits_per_second": 5}, "unit": "other"}, "unit: bytes"),
        ({"min_size": {"bits_per_second": 5, "value": 5}}, "not both"),
    ],
)
def test_options_that_cannot_work_are_refused(options, problem):
    with pytest.raises(ValidationError, match=problem):
        Monitor(**options)


def test_a_file_with_labels_ports_and_empty_windows(tmp_path):
    lines = ["ts,src,dst,proto,sport,n,octets"]
    for minute in (0, 5):
        lines.append(f"{1767607200 + 60 * minute},a,b,tcp,80,1,100")
    lines += [f'1767607260,h{n},"<b>\tweb",udp,123,60,75000' for n in range(100)]
    path = tmp_path / "flows.csv"
    path.write_text("\n".join(lines) + "\n")
    estimate = {"packets": "n", "explain": "proto, sport", "thresholds": [{"value": 1e6}]}
    config = Config.model_validate(
        {
            "input": {"time": "ts"},
            "window": {"empty": "publish"},
            "matrices": {"m": {"row": "src", "col": "dst", "value": "octets"}},
            "estimates": {"attacks": {"kind": "incidents", "matrix": "m", **estimate}},
        }
    )
    with estimates_of(config, [str(path)]) as found:
        messages = [report.message for (report,) in found.reports]
    windows = [message["result"]["items"] for message in messages]
    assert [[item["state"] for item in items] for items in windows] == [
        *([], ["open"], ["open"], ["open"], ["ended"], [])
    ]
    assert [message["updates"] for message in messages] == [1, 100, 0, 0, 0, 1]
    (item,) = windows[1]
    assert item["explain"] == {"proto": "udp", "sport": 123}
    assert (item["key"], item["packets_per_second"]) == ("<b>\tweb", 100)
    assert item["summary"] == "1 Mbit/s of UDP from port 123 to <b> web"


def test_the_manual_runs():
    outcome = doctest.testfile(str(ROOT / "docs" / "incidents.md"), False, encoding="utf-8")
    assert outcome.attempted
    assert not outcome.failed
