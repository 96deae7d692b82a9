"""The kinds totals, top, distinct, resemblance and sample, as their messages show them."""

import json

import numpy as np
import pytest
from pydantic import ValidationError

from consumer.estimates.config import Config
from consumer.offline.estimates import estimates_of
from sketches import Updates
from tests.estimates.keyed_support import LABELS, configured, results_of

SMALL = Updates(list("aaabc"), list("xyxxz"), [5, 1, 2, -9, 0.5], positions=range(5))


def exactly(key, value):
    return {"key": key, "value": value, "low": value, "high": value}


def diagonal(start, stop):
    return Updates(np.arange(start, stop), np.arange(start, stop))


def test_a_small_window_is_answered_exactly():
    estimates = {
        "sum": {"kind": "totals"},
        "rows": {"kind": "top", "k": 2},
        "entries": {"kind": "top", "of": "entries", "k": 1},
        "fans": {"kind": "top", "of": "cols", "by": "fan", "k": 1},
        "links": {"kind": "distinct", "of": "entries"},
    }
    assert results_of(configured(estimates), SMALL) == {
        "sum": {"sum": -0.5},
        "rows": {"items": [exactly("b", -9), exactly("a", 8)], "floor": 0.5},
        "entries": {"items": [exactly(["b", "x"], -9)], "floor": 7},
        "fans": {"items": [exactly("x", 2)], "floor": 1},
        "links": {"value": 4, "low": 4, "high": 4},
    }


def test_a_long_ranking_gets_enough_candidates():
    values = np.r_[np.arange(300, 0, -1) + 1e6, np.ones(30_000)]
    updates = Updates(np.arange(len(values)), np.zeros(len(values), int), values)
    config = configured({"top": {"kind": "top", "k": 300, "epsilon": 0.5}})
    items = results_of(config, updates)["top"]["items"]
    assert items[0]["low"] < items[0]["high"]
    assert len({item["key"] for item in items} & set(range(300))) >= 295


@pytest.mark.parametrize("by", ["value", "fan"])
def test_a_ranking_says_when_nothing_stands_out(by):
    config = configured({"top": {"kind": "top", "by": by, "epsilon": 0.1}})
    result = results_of(config, diagonal(0, 50_000))["top"]
    assert (result["items"], "no key stands out" in result["note"]) == ([], True)
    assert result["floor"] >= 1


@pytest.mark.parametrize(("before", "now"), [(100, 300), (30_000, 90_000), (300, 900)])
def test_resemblance_looks_back_one_window(before, now):
    config = configured({"alike": {"kind": "resemblance"}})
    windows = diagonal(0, before), diagonal(before // 2, before // 2 + now)
    result = results_of(config, *windows)["alike"]
    assert result["low"] <= 1 / 7 <= result["high"] <= result["low"] + 0.04
    assert result["containment_low"] <= 1 / 6 <= result["containment_high"]
    assert set(results_of(config, windows[0])["alike"].values()) == {None}


def test_resemblance_compares_two_matrices():
    estimates = {"alike": {"kind": "resemblance", "of": "cols", "with": "other"}}
    config = configured(estimates, matrices={"m": LABELS, "other": LABELS}, window={"size": "all"})
    result = results_of(config, {"m": diagonal(0, 10), "other": diagonal(5, 25)})["alike"]
    assert (result["value"], result["containment"]) == (0.2, 0.5)


def test_a_sample_lists_updates_and_not_sums():
    items = results_of(configured({"some": {"kind": "sample"}}), SMALL)["some"]["items"]
    assert sorted(item["value"] for item in items if item["key"] == ["a", "x"]) == [2, 5]
    assert {item["probability"] for item in items} == {1}


@pytest.mark.parametrize(
    ("options", "settings", "cause"),
    [
        ({"kind": "top", "of": "entries", "by": "fan"}, {}, "entries have none"),
        ({"kind": "top", "k": 0}, {}, "greater than or equal to 1"),
        ({"kind": "resemblance"}, {"window": {"size": "all"}}, "name a matrix"),
        ({"kind": "resemblance", "with": "nothing"}, {}, "no matrix is named 'nothing'"),
        (
            {"kind": "resemblance", "with": "ips"},
            {"matrices": {"m": LABELS, "ips": {**LABELS, "row": {"field": "src", "type": "ip"}}}},
            "none could ever match",
        ),
    ],
)
def test_options_that_cannot_work_are_refused(options, settings, cause):
    with pytest.raises(ValidationError, match=cause):
        configured({"wrong": options}, **settings)


def two_minutes_of_events():
    random, count = np.random.default_rng(0), 40_000
    sources, destinations = random.zipf(1.3, count), random.integers(0, 4000, count)
    sizes = random.integers(-100, 1500, count)
    rows = zip(sources.tolist(), destinations.tolist(), sizes.tolist(), strict=True)
    return [
        {"ts": 1_767_600_000 + 120 * n // count, "src": f"s{src}", "dst": f"d{dst}", "bytes": size}
        for n, (src, dst, size) in enumerate(rows)
    ]


def test_a_topic_of_several_partitions_gives_what_the_file_does(kafka, deploy, tmp_path):
    estimates = {
        "volume": {"kind": "totals"},
        "talkers": {"kind": "top", "k": 5, "epsilon": 0.1},
        "scanners": {"kind": "top", "by": "fan", "k": 5, "epsilon": 0.1},
        "links": {"kind": "distinct", "of": "entries"},
        "alike": {"kind": "resemblance", "of": "cols", "epsilon": 0.05},
        "some": {"kind": "sample", "k": 400},
    }
    settings = {
        "input": {"format": "json", "time": "ts"},
        "window": {"size": 60, "grace": 30, "idle": "2s"},
        "matrices": {"m": {**LABELS, "value": "bytes"}},
        "estimates": {name: {"matrix": "m", **options} for name, options in estimates.items()},
    }
    events, path = two_minutes_of_events(), tmp_path / "events.jsonl"
    path.write_text("".join(json.dumps(event) + "\n" for event in events))
    deployment = deploy(kafka, settings, partitions=4)
    deployment.produce(events)
    deployment.start()
    with estimates_of(Config.model_validate(settings), [str(path)]) as found:
        messages = [report.message for reports in found.reports for report in reports]
    for name in estimates:
        published = deployment.wait_for(name, len(events), final=True)
        assert all(len(message["offsets"]) == 4 for message in published)
        from_topic = [message["result"] for message in published]
        from_file = [message["result"] for message in messages if message["estimate"] == name]
        assert len(from_file) == 2
        if name == "some":
            for result, own in zip(
                from_topic + from_file, [events[:20_000], events[20_000:]] * 2, strict=True
            ):
                updates = {(event["src"], event["dst"], event["bytes"]) for event in own}
                assert {(*item["key"], item["value"]) for item in result["items"]} <= updates
                total = sum(item["weight"] for item in result["items"])
                assert total == pytest.approx(
                    sum(event["bytes"] for event in own), rel=4 / 400**0.5
                )
        elif name == "talkers":  # the floor alone depends on how the keys were partitioned
            assert [r["items"] for r in from_topic] == [r["items"] for r in from_file]
            assert from_file[0]["items"][0]["low"] < from_file[0]["items"][0]["high"]
        else:
            assert from_topic == from_file
