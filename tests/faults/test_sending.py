"""Kafka clients under a quota, through an outage, and on topics that have been deleted."""

import json
import random
import threading
from collections import Counter
from contextlib import closing, suppress
from types import SimpleNamespace

import pytest

from consumer.cli import produce
from consumer.common.metrics import MergerMetrics, new_registry
from consumer.common.progress_bar import ProgressBar
from consumer.config.kafka import KafkaConfig
from consumer.kafka import clients as clients_module
from consumer.kafka import follower as follower_module
from consumer.kafka.clients import Clients
from consumer.kafka.cluster import Cluster
from consumer.kafka.follower import TopicFollower
from consumer.kafka.sender import OutgoingRecord, Sender
from consumer.merger.output import TopicOutput
from consumer.state import size_limit
from consumer.state.keys import LEDGER
from consumer.state.log import TooLargeError, UnavailableError
from consumer.state.writer import Document, StateWriter
from consumer.worker.pacing import ShippingBudget
from tests.faults.stage import eventually
from tests.support.cluster import unique_name
from tests.support.quotas import limit_produce_rate
from tests.support.traffic import WINDOW, published_sums, true_sums

QUOTA = 250_000


def clients_for(kafka, client):
    servers = kafka.bootstrap_servers.split(",")
    return Clients(KafkaConfig(bootstrap_servers=servers, group=unique_name("g"), client=client))


def throttled(kafka):
    """Half the usual timeout, so that half the backlog is enough to outlast it."""
    client_id = unique_name("throttled")
    limit_produce_rate(kafka, client_id, QUOTA)
    return {"client.id": client_id, "message.timeout.ms": "15000"}


def test_a_backlog_under_a_quota_is_sent_once(kafka):
    topic = kafka.create_topic()
    records = [OutgoingRecord(b"%d" % n, random.Random(n).randbytes(50_000)) for n in range(160)]
    beats = []
    clients = clients_for(kafka, throttled(kafka))
    sender = Sender(clients, threading.Event(), on_progress=lambda: beats.append(True))
    assert sender.send(topic, records) == list(range(len(records)))
    assert [record.key() for record in kafka.read(topic)] == [record.key for record in records]
    assert len(beats) > 10


def test_the_service_catches_up_under_a_quota(kafka, stage_on):
    """Long random labels make the state, the output and the rejected records all large."""
    many = {"kind": "top", "matrix": "traffic", "of": "cols", "k": 1000}
    client = throttled(kafka) | {"message.timeout.ms": "30000"}
    stage = stage_on(
        kafka, {"kafka": {"client": client}, "estimates": {"many": many}}, partitions=1
    )
    source = random.Random(0)
    bad = [source.randbytes(20_000) for _ in range(100)]
    events = [each | {"dst": source.randbytes(60).hex()} for each in stage.next_events(12 * WINDOW)]
    stage.send(events, [0])
    kafka.produce(stage.input_topic, bad)
    process = stage.fork()
    volumes = stage.wait_for("volume", len(events), final=True)
    assert published_sums(volumes) == true_sums(events)
    assert "cannot write" not in process.log

    topics = stage.state_topic, stage.output_topic, stage.rejected_topic
    state, output, rejected = ([r for r in kafka.read(topic) if r.value()] for topic in topics)
    assert sum(len(record.value()) for record in state + output + rejected) > 20 * QUOTA
    assert [record.value() for record in rejected] == bad
    windows = Counter(record.key() for record in state if record.key().startswith(b"window/"))
    assert set(windows.values()) == {1}
    finals = Counter(r.key() for r in output if json.loads(r.value())["status"] == "final")
    assert set(finals.values()) == {1}


def test_produce_outlasts_a_quota(kafka, monkeypatch):
    """With records that wait far longer than the timeout that other writers use."""
    monkeypatch.setitem(clients_module._WRITER, "message.timeout.ms", 2000)
    client = {"client.id": throttled(kafka)["client.id"]}
    topic = kafka.create_topic()
    records = [(topic, random.Random(n).randbytes(10_000), 1) for n in range(500)]
    with ProgressBar("Sending", len(records), unit="records") as bar:
        assert produce._send(clients_for(kafka, client), records, bar) == len(records)
    assert [record.value() for record in kafka.read(topic)] == [value for _, value, _ in records]


def test_tail_starts_over_in_a_recreated_topic(kafka, monkeypatch):
    """The new topic is already longer than the old, so the old offset is not out of range."""
    monkeypatch.setattr(follower_module, "_LOOK_SECONDS", 0)
    topic = kafka.create_topic()
    kafka.produce(topic, ["old"] * 2)
    with (
        closing(Cluster(clients_for(kafka, {}))) as cluster,
        closing(TopicFollower(cluster, topic)) as follower,
    ):
        assert list(follower.backlog(None)) == [b"old"] * 2
        reader = follower._reader
        reader.pause(reader.assignment())  # or it would see the new topic while that is empty
        kafka.delete_topic(topic)
        kafka.create_topic(name=topic)
        kafka.produce(topic, ["a", "b", "c"])
        reader.resume(reader.assignment())
        assert next(follower.follow()) == b"a"


def test_a_round_under_a_quota_stays_short():
    """The first 2.5 MB go at once, as a broker measures the rate over ten seconds."""
    budget, burst, rounds = ShippingBudget(), 10 * QUOTA, []
    for _ in range(20):
        carried = budget.bytes
        rounds.append(max(0, carried - burst) / QUOTA)
        burst = max(0, burst - carried)
        budget.begin_round(carried)
        budget.end_round(rounds[-1], checkpoint_bytes=carried)
    assert max(rounds) < 20
    for _ in range(6):
        budget.begin_round(budget.bytes)
        budget.end_round(0.5, checkpoint_bytes=budget.bytes)
    assert budget.bytes == 64 * 2**20, "without the quota, rounds grow again"


def test_a_deleted_state_topic_is_not_created_by_a_write(kafka):
    clients = clients_for(kafka, {"allow.auto.create.topics": "true"})
    topic = kafka.create_topic(name=clients.config.state_topic)
    sender = Sender(clients, threading.Event())
    sender.send(topic, [OutgoingRecord(b"key", b"value")], 0)
    kafka.delete_topic(topic)
    for _ in range(2):
        with pytest.raises(UnavailableError):
            sender.send(topic, [OutgoingRecord(b"key", b"value")], 0)
    assert not kafka.partitions(topic)


def test_an_outage_is_not_taken_for_a_size_limit(three_brokers):
    """The brokers die with a large record on its way, and nothing is sent twice afterwards."""
    topic = three_brokers.create_topic(replicas=[[1]])
    clients = clients_for(three_brokers, {"message.timeout.ms": "3000"})
    message = {"status": "final", "complete": True, "result": {"sum": 1}}
    reports = [
        SimpleNamespace(key=str(n), estimate="volume", encoded=b"x" * 400_000, message=message)
        for n in range(3)
    ]

    def show(report):
        if report is reports[0]:
            three_brokers.nodes[1].freeze()
            threading.Timer(1, three_brokers.kill, [1]).start()

    sender = Sender(clients, threading.Event())
    output = TopicOutput(topic, sender, MergerMetrics(new_registry()), show)
    with pytest.raises(UnavailableError):
        output.publish(reports)
    three_brokers.start(1)
    three_brokers.wait_in_sync()

    def published():
        with suppress(UnavailableError):  # a broker that has just started may need over 3 s
            output.publish(reports)
            return True

    eventually(published, "the broker to take the rest")
    sent = [(record.key(), record.value()) for record in three_brokers.read(topic)]
    assert set(sent) == {(report.key.encode(), report.encoded) for report in reports}
    assert [key for key, _ in sent].count(b"0") == 1


class ScriptedLog:
    """Raises the errors in turn, and then takes everything."""

    def __init__(self, *errors):
        self.errors = list(errors)

    def partition_count(self):
        return 1

    def write(self, _, records):
        if self.errors:
            raise self.errors.pop(0)
        return list(range(len(records)))


def test_chunks_do_not_stay_small(monkeypatch):
    document = Document(LEDGER, (1,), bytes(10_000))
    log = ScriptedLog(TooLargeError(), UnavailableError())
    writer = StateWriter(log, chunk_bytes=8192)

    def chunk_bytes():
        return writer.write([document])[0].version.chunk_bytes

    with pytest.raises(UnavailableError):
        chunk_bytes()
    assert chunk_bytes() == 8192, "smaller chunks failed too, so their size was not at fault"
    log.errors.append(TooLargeError())
    assert [chunk_bytes(), chunk_bytes()] == [4096, 4096]
    later = size_limit.time.monotonic() + size_limit.REMEMBER_SECONDS
    monkeypatch.setattr(size_limit, "time", SimpleNamespace(monotonic=lambda: later))
    assert chunk_bytes() == 8192
