"""Fast clocks, collectors that are behind, old data, and silence."""

import csv
import gzip
import json
import random
import time
from collections import Counter

import pytest

from tests.faults.stage import eventually, throughout_idle_periods
from tests.support.data import shared_data
from tests.support.service import matsketch, newest
from tests.support.traffic import WINDOW, published_sums, traffic, true_sums
from tests.support.waiting import wait_until

EVER = {"estimates": {"ever": {"kind": "totals", "matrix": "traffic", "over": "all"}}}


def write_with_own_times(stage, events, partition=0):
    """Each record is stamped with its event's time, as a producer's own clock would."""
    for second in sorted({event["ts"] for event in events}):
        own = [event for event in events if event["ts"] == second]
        stage.send(own, [partition], timestamp_ms=second * 1000)


def wait_until_accounted_for(stage, events):
    """The newest totals, once each of these events is either counted or said to be dropped."""
    known = Counter(true_sums([event | {"bytes": 1} for event in events]))

    def volumes():
        found = stage.estimates("volume")
        counts = Counter({m["window"]["start"]: m["updates"] + m["dropped"] for m in found})
        return counts == known and all(m["status"] == "final" for m in found) and found

    return eventually(volumes, "every event to be counted or dropped")


@pytest.mark.parametrize("minutes", [10, 55])
def test_a_host_with_a_fast_clock_makes_no_other_event_late(kafka, stage_on, minutes):
    stage = stage_on(kafka, {"window": {"idle": "1h"}}, partitions=1)
    process = stage.fork()
    for step in range(6):
        events = traffic(200, start=20 * step, seconds=20)
        write_with_own_times(stage, events)
        if step in (2, 4):
            write_with_own_times(stage, [e | {"ts": e["ts"] + 60 * minutes} for e in events[:40]])
            stage.wait_for_commits()
            process.wait_until(lambda: process.metric("matsketch_clock_ahead_seconds"), "a doubt")
            process.kill()
            process.start()
    volumes = stage.wait_for("volume", len(stage.events))
    assert published_sums(volumes) == true_sums(stage.events)
    eventually(lambda: stage.estimates("volume")[0]["status"] == "final", "the first window")
    statuses = [message["status"] for message in stage.estimates("volume")]
    assert statuses == ["final"] + ["open"] * (len(statuses) - 1)
    assert not kafka.read(stage.rejected_topic)
    stage.assert_every_total_was_exact()


@pytest.mark.parametrize("late", ["count", "reject"])
def test_a_collector_that_is_behind_and_old_data_in_a_live_topic(kafka, stage_on, late):
    stage = stage_on(kafka, EVER | {"window": {"late": late}}, partitions=2)
    process = stage.fork()
    for step in range(10):
        stage.send(traffic(600, start=120 + 30 * step, seconds=30), range(2))
        stage.send(traffic(600, seed=1, start=30 * step, seconds=30), range(2))
        if step == 5:
            stage.wait_for_commits()
            process.kill()
            process.lose_disk()
            yesterday = [e | {"ts": e["ts"] - 86_400} for e in traffic(300, seconds=5 * WINDOW)]
            stage.send(yesterday, range(2))
            process.start()
    volumes = wait_until_accounted_for(stage, stage.events)
    truth = true_sums(stage.events)
    for message in volumes:
        is_right = message["result"]["sum"] == truth[message["window"]["start"]]
        assert message["complete"] == is_right == (not message["dropped"])
    dropped = sum(message["dropped"] for message in volumes)
    assert dropped == len(kafka.read(stage.rejected_topic))
    # The slow collector's first events come before any window has closed.
    assert dropped == (0 if late == "count" else 9 * 600 + 300)
    ever = stage.estimates("ever")[-1]
    assert (ever["updates"], ever["dropped"]) == (len(stage.events) - dropped, dropped)
    if late == "count":
        stage.assert_same()
        assert process.metric("matsketch_late_events_total") > 0


def test_history_is_loaded_one_partition_after_another(kafka, stage_on):
    settings = EVER | {"interval": "100ms", "window": {"retain": 60}}
    stage = stage_on(kafka, settings, partitions=2)
    process = stage.fork()
    stage.send(traffic(2000, seconds=200 * WINDOW), [0])
    stage.wait_for("volume", 2000, final=True)
    process.wait_until(lambda: len(stage.stored_sketches()) == 60, "140 windows to be retired")
    stage.send(traffic(2000, seed=1, seconds=200 * WINDOW), [1])
    volumes = wait_until_accounted_for(stage, stage.events)
    assert [(m["complete"], m["dropped"]) for m in volumes] == [(False, 10)] * 140 + [
        (True, 0)
    ] * 60
    assert published_sums(volumes[140:]).items() <= true_sums(stage.events).items()
    eventually(lambda: stage.estimates("ever")[-1]["updates"] == 4000, "the all-time total")
    assert stage.estimates("ever")[-1]["result"]["sum"] == sum(e["bytes"] for e in stage.events)
    assert process.metric("matsketch_past_retention_events_total") == 1400


def test_silence_is_published_as_zeros(kafka, stage_on):
    stage = stage_on(kafka, {"window": {"size": 1, "grace": 1, "empty": "publish"}})
    process = stage.fork().wait_ready()
    now = int(time.time())
    stage.send([event | {"ts": now} for event in traffic(400)], range(4))
    first, *silent = eventually(
        lambda: len(found := stage.estimates("volume")) > 10 and found, "ten empty windows"
    )
    assert first["result"]["sum"] == sum(event["bytes"] for event in stage.events)
    said = {(m["result"]["sum"], m["updates"], m["status"], m["complete"]) for m in silent}
    assert said == {(0, 0, "final", True)}
    ends = [message["window"]["end"] for message in (first, *silent)]
    assert ends[:-1] == [message["window"]["start"] for message in silent]
    gauges = [s for s in process.samples() if s.labels.get("estimate") == "volume"]
    assert [s.value for s in gauges if s.name == "matsketch_estimate_value"] == [0]


def test_a_merger_leaves_out_the_snapshots_of_another_pipeline(kafka, stage_on):
    """Two that start at one moment both pass the check at start-up."""
    stage = stage_on(kafka, partitions=1)
    other_topic = kafka.create_topic("other")
    kafka.produce(other_topic, traffic(500, seed=1, seconds=30))
    stage.feed(30)
    both = {"kafka": {"input_topics": [stage.input_topic, other_topic]}}
    worker = stage.fork("worker", changes=both)
    eventually(lambda: kafka.committed(stage.group, other_topic), "the other topic to be read")
    stage.wait_for_commits()
    worker.kill()
    merger = stage.fork("merger")
    stage.assert_same()
    throughout_idle_periods(stage.assert_every_total_was_exact)
    assert f"has read the topic {other_topic}" in merger.log
    merger.stop()
    intruder = stage.fork("merger", changes={"kafka": {"input_topics": [other_topic]}})
    assert intruder.wait() == 2
    assert f"a pipeline that reads {stage.input_topic}" in intruder.log


def test_three_days_in_random_order_equal_the_file(kafka, stage_on):
    path = shared_data("server-3days.csv.gz")
    with gzip.open(path, "rt") as file:
        rows = [
            row | {"ts": float(row["ts"]), "bytes": int(row["bytes"])}
            for row in csv.DictReader(file)
        ]
    chance = random.Random(0)
    chance.shuffle(rows)
    address = {"type": "ip"}
    settings = EVER | {
        "window": {"size": 300, "late": "count", "retain": 60},
        "interval": "1s",
        "matrices": {"traffic": {"row": address, "col": address}},
        # Which light keys a sketched window names depends on its batches. The default sketch is
        # larger than these windows, so they stay exact and whole results can be compared.
        "estimates": EVER["estimates"] | {"talkers": {"epsilon": None}},
    }
    stage = stage_on(kafka, settings, partitions=8)
    workers = [stage.fork("worker", name) for name in "ab"]
    for part in range(6):
        stage.send(rows[part::6], range(8))
        victim = chance.choice(workers)
        victim.wait_until(lambda v=victim: v.metric("matsketch_records_total"), "it to read")
        victim.kill()
        if part % 2:
            victim.lose_disk()
        victim.start()
        if part == 2:
            merger = stage.fork("merger")
    done = matsketch("estimate", "-c", stage.write_config(), "--json", path)
    from_file = newest(map(json.loads, done.stdout.splitlines()))
    retained = sorted({start for _, start in from_file})[-60:]
    expected = {key: said for key, said in from_file.items() if key[1] in retained}
    assert len(expected) == 4 * 60 and expected["ever", retained[-1]]["updates"] == len(rows)
    fields = "status", "complete", "dropped", "updates", "result"

    def differences():
        found = newest(stage.messages())
        return [
            key
            for key, said in expected.items()
            if any(found.get(key, {}).get(field) != said[field] for field in fields)
        ]

    end = max(row["ts"] for row in rows)
    reached = "matsketch_last_final_window_timestamp_seconds"
    wait_until(lambda: merger.metric(reached) > end, "the last window", timeout=500, interval=1)
    eventually(lambda: not differences(), lambda: f"these to equal the file's: {differences()}")
