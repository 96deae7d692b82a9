"""`matsketch replay` over a real broker."""

import json
from contextlib import closing

import numpy as np
import pytest
from confluent_kafka import Consumer, Producer, TopicPartition

from consumer.replay.topics import TopicInput
from tests.support.cluster import TIMEOUT, unique_name
from tests.support.waiting import wait_until

HOUR = 3600
TEN = 1767607200  # 2026-01-05T10:00:00Z


def config_for(cluster, topic, **changes):
    address = {"type": "ip"}
    matrix = {"row": address | {"field": "src"}, "col": address | {"field": "dst"}, "value": "v"}
    servers = {"bootstrap_servers": cluster.bootstrap_servers}
    kafka = servers | {"input_topics": [topic], "group": f"{topic}-live"}
    return {"kafka": kafka, "input": {"time": "ts"}, "matrices": {"m": matrix}} | changes


def flow(value, ts=TEN, src="10.0.0.1", dst="10.0.0.2"):
    return {"ts": ts, "src": src, "dst": dst, "v": value}


def total(finished):
    return sum(item["value"] for item in finished.message["result"]["items"])


def between_passes(monkeypatch, action):
    read = TopicInput.read

    def interrupted(self, title):
        if title.startswith("pass 2"):
            action()
        return read(self, title)

    monkeypatch.setattr(TopicInput, "read", interrupted)


@pytest.fixture(scope="module")
def traffic(kafka, tmp_path_factory):
    random = np.random.default_rng(0)
    draws = zip(*random.integers(1, 200, (3, 6000)).tolist(), strict=True)
    events = [flow(v, src=f"10.0.0.{i}", dst=f"10.0.0.{j}") for i, j, v in draws]
    path = tmp_path_factory.mktemp("traffic") / "flows.jsonl"
    path.write_text("\n".join(map(json.dumps, events)))
    topic = kafka.create_topic("replay", 3)
    kafka.produce(topic, events)
    return config_for(kafka, topic), path


@pytest.mark.parametrize(
    ("algorithm", "tolerance"),
    [
        ("low-rank", 1e-9),
        ("cur", 1e-9),
        ("cur --passes 2", 0),
        ("product --samples 50", 0),
        ("sparsify --samples 500", 0),
        ("schatten", 0),
        ("rank", 0),
        ("max-cut --samples 50", 0),
        ("top --of entries", 0),
    ],
)
def test_three_partitions_give_what_the_file_gives(replay, traffic, algorithm, tolerance):
    config, path = traffic
    ours, theirs = replay(config, algorithm), replay(config, algorithm, path)
    assert (ours.status, ours.message["updates"]) == (0, 6000)
    assert ours.arrays.keys() == theirs.arrays.keys()
    for name, array in ours.arrays.items():
        if tolerance and array.dtype == float:
            assert np.abs(array - theirs.arrays[name]).max() <= tolerance * np.abs(array).max()
        else:
            assert np.array_equal(array, theirs.arrays[name])
    assert tolerance or ours.message["result"] == theirs.message["result"]


def test_the_range_is_fixed_and_the_live_group_untouched(replay, kafka, monkeypatch):
    topic = kafka.create_topic("replay", 2)
    config = config_for(kafka, topic)
    kafka.produce(topic, [flow(1)] * 10)
    with closing(Consumer(kafka.client_config({"group.id": config["kafka"]["group"]}))) as live:
        live.commit(offsets=[TopicPartition(topic, 0, 2)], asynchronous=False)
    between_passes(monkeypatch, lambda: kafka.produce(topic, [flow(100)] * 4))
    finished = replay(config, "top")
    assert total(finished) == 10
    assert finished.message["offsets"] == {f"{topic}/0": 5, f"{topic}/1": 5}
    assert kafka.committed(config["kafka"]["group"], topic) == {0: 2}


def test_offset_ranges(replay, kafka):
    topic = kafka.create_topic("replay", 2)
    config = config_for(kafka, topic)
    kafka.produce(topic, [flow(2**n) for n in range(10)])
    assert total(replay(config, "top --offsets 1:3")) == 4 + 8 + 16 + 32
    assert total(replay(config, f"top --offsets {topic}/1=3:")) == 128 + 512
    assert total(replay(config, f"top --offsets :1 --offsets {topic}/1=4:5")) == 1 + 512
    assert "ends at offset 5, before 9" in replay(config, "top --offsets 0:9").stderr
    assert replay(config, f"top --offsets {topic}/2=0:").status == 2
    kafka.delete_records(topic, 0, 2)
    assert f"removed {topic}/0 up to offset 2" in replay(config, "top --offsets 1:3").stderr


def test_a_time_range_goes_by_event_time_however_late_the_record(replay, kafka):
    topic = kafka.create_topic("replay")
    written_and_happened = [
        (TEN - HOUR, TEN - HOUR),
        (TEN - 60, TEN),  # the exporter's clock is a little ahead
        (TEN + 5, TEN - 1),
        (TEN + HOUR, TEN + HOUR),
        (TEN + HOUR + 60, TEN + HOUR - 1),
        (TEN + 9 * HOUR, TEN + 30),
    ]
    for n, (written, happened) in enumerate(written_and_happened):
        kafka.produce(topic, [flow(2**n, happened)], timestamp_ms=1000 * written)
    hour = f"top --from 2026-01-05T10:00:00Z --to {TEN + HOUR}"
    finished = replay(config_for(kafka, topic), hour)
    assert (total(finished), finished.message["complete"]) == (2 + 16 + 32, True)
    assert finished.message["start_offsets"] == {f"{topic}/0": 1}
    assert total(replay(config_for(kafka, topic), f"{hour} --max-delay 10m")) == 2 + 16
    assert total(replay(config_for(kafka, topic, input={}), hour)) == 4  # by the records' times

    kafka.delete_records(topic, 0, 2)
    finished = replay(config_for(kafka, topic), hour)
    assert (total(finished), finished.message["complete"]) == (16 + 32, False)


def test_bad_and_future_records_are_named_by_offset(replay, kafka):
    topic = kafka.create_topic("replay")
    values = [flow(1), "{broken", None, flow(2, TEN + 5 * HOUR)]
    kafka.produce(topic, values, timestamp_ms=1000 * TEN)
    finished = replay(config_for(kafka, topic), f"top --from {TEN}")
    assert (finished.status, finished.message["rejected"], total(finished)) == (3, 2, 1)
    assert finished.stderr.count(f"{topic}/0, offset 1: rejected") == 1
    assert "offset 3: rejected (future)" in finished.stderr


def test_the_record_that_breaks_row_order_is_named(replay, kafka):
    topic = kafka.create_topic("replay")
    kafka.produce(topic, [flow(1, src=f"10.0.0.{n}") for n in (1, 1, 2, 1, 2)])
    finished = replay(config_for(kafka, topic), "low-rank --ordered")
    assert f"{topic}/0, offset 3 breaks row order: row '10.0.0.1'" in finished.stderr


def test_retention_between_passes_stops_it(replay, kafka, monkeypatch):
    topic = kafka.create_topic("replay")
    kafka.produce(topic, [flow(1)] * 10)
    between_passes(monkeypatch, lambda: kafka.delete_records(topic, 0, 4))
    status, message, stderr, _ = replay(config_for(kafka, topic), "cur")
    assert (status, message) == (1, None)
    assert f"{topic}/0 no longer holds offset 0: retention" in stderr


def test_retention_during_a_pass_stops_it(replay, kafka, monkeypatch):
    topic = kafka.create_topic("replay")
    kafka.produce(topic, [flow(1)] * 10)
    messages = TopicInput._messages

    def overtaken(*arguments):
        kafka.delete_records(topic, 0, 4)
        return messages(*arguments)

    monkeypatch.setattr(TopicInput, "_messages", overtaken)
    assert "retention removed it" in replay(config_for(kafka, topic), "top").stderr


def test_a_topic_recreated_between_passes_stops_it(replay, kafka, monkeypatch):
    topic = kafka.create_topic("replay")
    kafka.produce(topic, [flow(1)] * 3)

    def recreate():
        kafka.delete_topic(topic)
        kafka.create_topic(name=topic)
        kafka.produce(topic, [flow(2)] * 3)

    between_passes(monkeypatch, recreate)
    status, _, stderr, _ = replay(config_for(kafka, topic), "top")
    assert status == 1
    assert "changed between passes" in stderr


def test_only_committed_records_count(replay, kafka):
    topic = kafka.create_topic("replay")
    producer = Producer(kafka.client_config({"transactional.id": unique_name("writer")}))
    producer.init_transactions(TIMEOUT)
    endings = [producer.commit_transaction, producer.abort_transaction, producer.flush]
    for n, end in enumerate(endings):
        producer.begin_transaction()
        producer.produce(topic, json.dumps(flow(10**n)))
        producer.flush(TIMEOUT)
        end(TIMEOUT)
    finished = replay(config_for(kafka, topic), "top")
    assert total(finished) == 1
    assert "offset 4, where a transaction is still open" in finished.stderr
    producer.commit_transaction(TIMEOUT)
    wait_until(lambda: total(replay(config_for(kafka, topic), "top")) == 101, "the commit marker")


def test_a_missing_topic_is_not_created(replay, kafka):
    topic = unique_name("absent")
    assert f"{topic} does not exist" in replay(config_for(kafka, topic), "top").stderr
    assert not kafka.partitions(topic)


def test_a_time_range_on_the_embedded_broker(replay, embedded_kafka):
    topic = embedded_kafka.create_topic()
    embedded_kafka.produce(topic, [flow(2**n, 1000 + n) for n in range(8)])
    assert total(replay(config_for(embedded_kafka, topic), "top --from 1002 --to 1004")) == 12
