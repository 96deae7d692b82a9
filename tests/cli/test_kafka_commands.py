"""`produce` and `tail`, against a broker."""

import json
import random
import signal
import subprocess
import time

import pytest

from consumer.cli.newest import NewestFilter
from tests.files.support import settings, write
from tests.support.service import MATSKETCH, environment, matsketch

START = 1_078_099_200


def shuffled_csv(folder, count):
    rows = [f"{START + n};h{n % 7};h{n % 11};{n},5\n" for n in range(count)]
    random.Random(1).shuffle(rows)
    return write(folder, "ts;src;dst;bytes\n" + "".join(rows))


def test_the_service_makes_of_a_produced_file_what_estimate_does(kafka, deploy, tmp_path):
    top = {"kind": "top", "matrix": "m", "of": "rows", "k": 3}
    deployment = deploy(kafka, settings(window={"size": "10m", "grace": 0}, estimates={"top": top}))
    config, path, began = deployment.write_config(), shuffled_csv(tmp_path, 3000), time.time()
    produced = matsketch("produce", "-c", config, path)
    assert produced.returncode == 0, produced.stderr

    records = kafka.read(deployment.input_topic)
    assert len(records) == 3000
    assert min(record.timestamp()[1] for record in records) >= int(began * 1000)
    for partition in range(4):
        times = [json.loads(r.value())["ts"] for r in records if r.partition() == partition]
        assert times and times == sorted(times)

    deployment.start()
    printed = map(json.loads, matsketch("estimate", "-c", config, path).stdout.splitlines())
    expected = [(each["window"], each["result"]) for each in printed]
    assert len(expected) == 5
    assert [
        (each["window"], each["result"]) for each in deployment.wait_for("top", 3000)
    ] == expected


def test_produce_reports_what_it_leaves_out(embedded_kafka, deploy):
    deployment = deploy(embedded_kafka, settings())
    text = "ts,src,dst,bytes\n60,a,b,1\n60,a,b,much\n"
    produced = matsketch("produce", "-c", deployment.write_config(), "-", input=text)
    assert produced.returncode == 3
    assert "standard input, line 3: rejected" in produced.stderr
    assert len(embedded_kafka.read(deployment.input_topic)) == 1


def test_produce_fails_when_the_broker_refuses_a_record(kafka, deploy, tmp_path):
    topic = kafka.create_topic("small", 1, {"max.message.bytes": "100"})
    deployment = deploy(kafka, settings(kafka={"input_topics": [topic]}))
    event = {"ts": 60, "src": random.Random(1).randbytes(100).hex(), "dst": "b", "bytes": 1}
    path = write(tmp_path, json.dumps(event))
    produced = matsketch("produce", "-c", deployment.write_config(), path)
    assert produced.returncode == 1
    assert "too large" in produced.stderr and "Traceback" not in produced.stderr


def message(minute, updates, status="open", estimate="sum"):
    window = {"start": f"2026-01-05T10:{minute:02}:00Z"}
    fields = {"estimate": estimate, "window": window, "status": status, "updates": updates}
    return json.dumps(fields | {"result": {"sum": updates}}).encode()


def test_tail_shows_the_newest_of_each_window_and_then_follows(embedded_kafka, deploy):
    deployment = deploy(embedded_kafka, settings())
    topic, newest = deployment.output_topic, [message(0, 9, "final"), message(1, 4)]
    embedded_kafka.produce(
        topic, [message(1, 2), message(1, 4), b"other", newest[0], message(0, 3)]
    )
    command = [*MATSKETCH, "tail", "-c", deployment.write_config()]
    with subprocess.Popen(command, env=environment(), stdout=subprocess.PIPE) as tail:
        try:
            assert [tail.stdout.readline().strip() for _ in newest] == newest
            embedded_kafka.produce(topic, [message(1, 3), message(1, 5)], partition=0)
            assert tail.stdout.readline().strip() == message(1, 5)
        finally:
            tail.send_signal(signal.SIGINT)
    assert tail.returncode == 0
    once = matsketch("tail", "-c", deployment.write_config(), "--no-follow", "-n", "1")
    assert once.stdout.encode().splitlines() == [message(1, 5)]


@pytest.mark.parametrize(
    ("options", "shown"),
    [({}, [0, 1, 3]), ({"final_only": True}, [3]), ({"estimates": ["other"]}, [1])],
)
def test_what_counts_as_news(options, shown):
    values = [message(0, 5), message(0, 1, estimate="other"), message(0, 5)]
    values += [message(0, 5, "final"), message(0, 5), message(0, 4, "final")]
    newest = NewestFilter(**options)
    assert [n for n, value in enumerate(values) if newest.is_new(value)] == shown
