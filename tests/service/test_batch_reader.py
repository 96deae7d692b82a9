"""Both readers of input give what confluent-kafka's message objects give."""

import random
import socket
import struct
from contextlib import closing

import pytest
from confluent_kafka import KafkaError, Producer

from consumer.common.errors import UsageError
from consumer.config.kafka import KafkaConfig
from consumer.kafka import clients as clients_module
from consumer.kafka.clients import Clients
from consumer.state.position import PartitionId
from tests.support.waiting import wait_until


@pytest.fixture(autouse=True, params=["native", "portable"])
def reader_kind(request, monkeypatch):
    if request.param == "portable":
        monkeypatch.setattr(clients_module, "BINDING_ERROR", "hidden by a test")
    return request.param


def clients_of(cluster, **client):
    return Clients(KafkaConfig(bootstrap_servers=cluster.bootstrap_servers, client=client))


@pytest.mark.parametrize("compression", ["none", "zstd"])
def test_every_part_of_every_message_agrees(kafka, compression):
    chance, topics = random.Random(compression), [kafka.create_topic(partitions=3) for _ in "ab"]

    def part():
        return chance.choice([None, b"", chance.randbytes(chance.choice([1, 7, 8, 9, 3000]))])

    producer = Producer(kafka.client_config({"compression.type": compression, "batch.size": 9000}))
    for _ in range(4000):
        headers = [
            (chance.choice(["a", "né", "a" * 300]), part()) for _ in range(chance.randrange(3))
        ]
        place, stamp = chance.randrange(3), chance.randrange(1, 2**41)
        producer.produce(
            chance.choice(topics), part(), part(), place, timestamp=stamp, headers=headers
        )
    assert producer.flush(60) == 0
    truth = {
        (m.topic(), m.partition(), m.offset()): (
            (m.key(), m.value() or b"", m.headers() or []),
            m.timestamp()[1] * 10**6,
            m.leader_epoch(),
        )
        for topic in topics
        for m in kafka.read(topic)
    }

    found, ends = [], set()
    # Small fetches, so that one batch holds several runs of one partition.
    clients = clients_of(kafka, **{"max.partition.fetch.bytes": "10000"})
    with closing(clients.batch_reader()) as reader:
        for topic in topics:
            for number in range(3):
                reader.assign(PartitionId(topic, number), 0)

        def read():
            batch = reader.read(0.2)
            assert len({messages.source for messages in batch.messages}) == len(batch.messages)
            for messages in batch.messages:
                for n, offset in enumerate(messages.offsets.tolist()):
                    parts = messages.original(n), messages.records.times[n], messages.epochs[n]
                    found.append(((*messages.source, offset), parts))
            ends.update(n.source for n in batch.notices if n.error == KafkaError._PARTITION_EOF)
            return len(ends) == 6

        wait_until(read, "the ends of all partitions")
    assert len(found) == 4000 and dict(found) == truth
    places = [place for place, _ in found]
    assert sorted(places, key=lambda place: place[:2]) == sorted(places)


def test_an_offset_out_of_range_is_a_notice(embedded_kafka):
    partition = PartitionId(embedded_kafka.create_topic(), 2)
    with closing(clients_of(embedded_kafka).batch_reader()) as reader:
        reader.assign(partition, 99)
        (notice,) = wait_until(lambda: reader.read(0.1).notices, "a notice")
    assert (notice.source, notice.error.code()) == (partition, KafkaError._AUTO_OFFSET_RESET)


def test_headers_are_refused_once_their_message_is_freed(embedded_kafka):
    partition = PartitionId(embedded_kafka.create_topic(), 0)
    embedded_kafka.produce(partition.topic, ["kept"] * 4)
    with closing(clients_of(embedded_kafka).batch_reader()) as reader:
        reader.assign(partition, 0)
        (messages,) = wait_until(lambda: reader.read(0.1).messages, "a message")
        reader.read(0)
        with pytest.raises(RuntimeError, match="given back"):
            messages.original(0)
    assert messages.records.data.tobytes().startswith(b"kept")


def test_a_large_message_limit_is_accepted(embedded_kafka):
    clients = clients_of(embedded_kafka, **{"message.max.bytes": "50000000"})
    with closing(clients.batch_reader()) as reader:
        assert reader.read(0).messages == []


def test_a_wrong_property_is_named(embedded_kafka):
    with pytest.raises(UsageError, match="wiat"):
        clients_of(embedded_kafka, **{"fetch.wiat": "1"}).batch_reader()


def write_raw_record(cluster, partition, header_name):
    """Produce by hand what no Python client would send. The mock cluster checks no CRC."""

    def sized(data):  # a varint holds twice the length
        return bytes([2 * len(data)]) + data

    record = sized(b"\0\0\0" + sized(b"k") + sized(b"v") + b"\2" + sized(header_name) + sized(b""))
    rest = struct.pack(">ibIhiqqqhii", 0, 2, 0, 0, 0, 1, 1, -1, -1, -1, 1) + record
    batch = struct.pack(">qi", 0, len(rest)) + rest
    topic = struct.pack(">h", len(partition.topic)) + partition.topic.encode()
    request = struct.pack(">hhihhhii", 0, 3, 1, -1, -1, -1, 10_000, 1) + topic
    request += struct.pack(">iii", 1, partition.partition, len(batch)) + batch
    host, port = cluster.bootstrap_servers.split(":")
    with socket.create_connection((host, int(port)), timeout=60) as connection:
        connection.sendall(struct.pack(">i", len(request)) + request)
        assert connection.recv(1024)


def test_a_header_whose_name_is_not_utf8_does_no_harm(embedded_kafka, reader_kind):
    partition = PartitionId(embedded_kafka.create_topic(), 0)
    write_raw_record(embedded_kafka, partition, b"\xff")
    with closing(clients_of(embedded_kafka).batch_reader()) as reader:
        reader.assign(partition, 0)
        (messages,) = wait_until(lambda: reader.read(0.1).messages, "a message")
        headers = [("\ufffd", b"")] if reader_kind == "native" else []
        for _ in range(100):
            assert messages.original(0) == (b"k", b"v", headers)
