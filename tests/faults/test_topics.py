"""Retention, recreated topics, transactions and size limits."""

import json
from collections import Counter

import pytest
from confluent_kafka import Producer

from tests.faults.stage import LONG_SESSION, eventually, throughout_idle_periods
from tests.support.traffic import (
    WINDOW,
    assert_same_as_undisturbed,
    published_sums,
    traffic,
    true_sums,
)


def lose_input(stage):
    """Count two windows and a bit, then lose 400 records of the third. Returns what is left."""
    process = stage.fork()
    stage.feed(2 * WINDOW + 40)
    stage.wait_for_commits()
    counted = len(stage.events)
    process.kill()
    stage.feed(10)
    stage.kafka.delete_records(stage.input_topic, 0)
    stage.feed(3 * WINDOW)
    return stage.events[:counted] + stage.events[counted + 400 :]


def test_retention_passes_the_checkpoint(kafka, stage_on):
    stage = stage_on(kafka, partitions=1)
    left = lose_input(stage)
    strict = stage.fork("worker", "all", changes={"kafka": {"on_data_loss": "stop"}})
    eventually(lambda: "data loss" in strict.log, "the loss to be named")
    assert "set kafka.on_data_loss to continue" in strict.log
    assert strict.wait() == 1

    process = stage.fork()
    volumes = stage.wait_for("volume", len(left), final=True)
    assert published_sums(volumes) == true_sums(left)
    # With the grace, lost events may also have belonged to the window after theirs.
    assert [message["complete"] for message in volumes] == [True, True, False, False, True, True]
    assert "error   data loss: offsets 6,400 to 6,799" in process.log
    assert process.metric("matsketch_lost_records_total") == 400
    assert process.metric("matsketch_incomplete_total") > 0


def test_retention_overtakes_a_running_worker(kafka, stage_on):
    stage = stage_on(kafka, LONG_SESSION, partitions=1)
    process = stage.fork()
    stage.feed(10)
    stage.wait_for_commits()
    process.freeze()
    for _ in range(2):  # a fetch that is under way may still bring the first
        stage.feed(10)
    kafka.delete_records(stage.input_topic, 0)
    stage.feed(10)
    process.thaw()
    lost = process.wait_until(lambda: process.metric("matsketch_lost_records_total"), "the loss")
    (volume,) = stage.wait_for("volume", len(stage.events) - lost, final=True)
    assert not volume["complete"]


@pytest.mark.parametrize("while_it_is", ["running", "down"])
@pytest.mark.parametrize("length", [100, 2000], ids=["shorter", "longer"])
def test_the_input_topic_is_recreated(kafka, stage_on, length, while_it_is):
    stage = stage_on(kafka, LONG_SESSION, partitions=1)
    processes = [stage.fork("worker"), stage.fork("merger")]
    stage.feed(20)
    stage.assert_same()
    stored = stage.stored_sketches()
    for process in processes:
        process.freeze() if while_it_is == "running" else process.kill()
    kafka.delete_topic(stage.input_topic)
    kafka.create_topic(name=stage.input_topic)
    stage.produce(traffic(length, start=20, seconds=20))
    for process in processes:
        process.thaw() if while_it_is == "running" else process.start()

    def all_stopped():
        assert stage.stored_sketches() == stored
        return not any(process.running for process in processes)

    eventually(all_stopped, "both processes to stop")
    for process in processes:
        assert process.wait() == 1
        assert "was recreated" in (line := process.log.splitlines()[-1]) and "kafka.group" in line
    assert stage.stored_sketches() == stored
    stage.assert_every_total_was_exact()


def test_the_log_ends_on_a_commit_an_abort_and_an_open_transaction(kafka, stage_on):
    stage, counted = stage_on(kafka, partitions=1), []
    options = {"transactional.id": stage.group, "transaction.timeout.ms": 600_000}
    producer = Producer(kafka.client_config(options))
    producer.init_transactions()

    def begin(events):
        producer.begin_transaction()
        for event in events:
            producer.produce(stage.input_topic, json.dumps(event), partition=0)
        producer.flush()
        return events

    def assert_caught_up_at(end):
        def reached():
            assert sum(message["updates"] for message in stage.estimates("volume")) <= len(counted)
            return stage.committed() == {0: end}

        eventually(reached, f"a commit at the log's end, {end}")
        assert_same_as_undisturbed(stage, counted)
        for lag in ("matsketch_lag_records", "matsketch_merger_lag_records"):
            process.wait_until(lambda lag=lag: process.metric(lag) == 0, f"{lag} to be 0")

    process = stage.fork()
    counted += begin(stage.next_events(10))
    producer.commit_transaction()
    assert_caught_up_at(401)

    begin(stage.next_events(10))
    producer.abort_transaction()
    assert_caught_up_at(802)

    # A new window, with a transaction open behind its first events.
    stage.next_events(WINDOW - 20)
    process.kill()
    counted += begin(stage.next_events(10))
    producer.commit_transaction()
    undecided = begin(stage.next_events(10))
    process.start()
    stage.wait_for("volume", len(counted))

    def check_it_waits():
        last = stage.estimates("volume")[-1]
        assert (last["status"], last["updates"]) == ("open", 400)

    throughout_idle_periods(check_it_waits)
    assert process.metric("matsketch_merger_lag_records") == 400
    producer.commit_transaction()
    counted += undecided
    assert_caught_up_at(1604)


def test_snapshots_and_estimates_over_the_message_limit_are_split(kafka, stage_on):
    limit = {"max.message.bytes": 4000}
    many = {"kind": "top", "matrix": "traffic", "of": "cols", "k": 300}
    output = kafka.create_topic("output", config=limit)
    stage = stage_on(kafka, {"kafka": {"output_topic": output}, "estimates": {"many": many}})
    kafka.create_topic(name=stage.state_topic, config=limit | {"cleanup.policy": "compact"})
    stage.feed(40)
    first = stage.fork()
    stage.wait_for_commits()
    assert first.metric("matsketch_checkpoint_bytes") > 4 * limit["max.message.bytes"]
    first.kill()
    first.lose_disk()
    stage.expire_committed_input()
    stage.feed(10)
    process = stage.fork()
    stage.assert_same()

    def whole():
        assert not process.metric("matsketch_estimate_failures_total")
        wanted = "many", "final", len(stage.events)
        found = [
            m for m in stage.messages() if (m["estimate"], m["status"], m["updates"]) == wanted
        ]
        parts = {message["part"]["number"]: message for message in found}
        return found and len(parts) == found[-1]["part"]["of"] and sorted(parts.items())

    items = [
        item for _, part in eventually(whole, "every part") for item in part["result"]["items"]
    ]
    truth = Counter()
    for event in stage.events:
        truth[event["dst"]] += event["bytes"]
    assert all(item["value"] == truth[item["key"]] for item in items)
    assert [abs(item["value"]) for item in items] == sorted(map(abs, truth.values()))[:-301:-1]


def test_a_message_limit_that_no_chunk_fits_is_refused(kafka, stage_on):
    stage = stage_on(kafka, partitions=1)
    kafka.create_topic(name=stage.state_topic, config={"max.message.bytes": 500})
    stage.feed(10)
    worker = stage.fork("worker")
    assert worker.wait() == 1
    assert stage.state_topic in (line := worker.log.splitlines()[-1])
    assert "raise the topic's max.message.bytes" in line
