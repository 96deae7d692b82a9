"""Skewed traffic, preloaded into topics in each format."""

import socket
from collections.abc import Iterable, Iterator
from itertools import cycle, islice
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from confluent_kafka import Producer
from numpy.typing import NDArray

from benchmarks.decode import samples
from tests.support.cluster import Cluster

START_MS = 1_767_607_200_000
SPAN_MS = 120_000
_HEAVY_PAIRS = 10_000
_CHUNK = 100_000
_COLLECTOR_FLOWS = 200_000
_ARROW_ROWS = 10_000


class Flows(NamedTuple):
    ts: NDArray[np.int64]
    src: NDArray[np.int64]
    dst: NDArray[np.int64]
    bytes: NDArray[np.int64]


class Topic(NamedTuple):
    name: str
    format: str
    partitions: int
    records: int
    updates: int
    #: The sum of all values, which a run must publish.
    total: int


def flows(count: int, span_ms: int = SPAN_MS) -> Flows:
    """Half are among 10,000 pairs by Zipf's law; half are light, between count / 10 hosts."""
    random = np.random.default_rng(count)
    hosts = random.integers(1 << 24, 1 << 32, max(count // 10, 2000))
    pairs = hosts[random.integers(0, 2000, (2, _HEAVY_PAIRS))]
    heavy = random.random(count) < 0.5
    weights = 1 / np.arange(1, _HEAVY_PAIRS + 1) ** 1.1
    ends = hosts[random.integers(0, len(hosts), (2, count))]
    ends[:, heavy] = pairs[:, random.choice(_HEAVY_PAIRS, heavy.sum(), p=weights / weights.sum())]
    sizes = np.minimum(40 + np.where(heavy, 1000, 100) * random.pareto(1.5, count), 1e7)
    times = START_MS + np.arange(count) * span_ms // count
    return Flows(times, ends[0], ends[1], sizes.astype(np.int64))


def small_json(kafka: Cluster, count: int, partitions: int = 4) -> Topic:
    made = flows(count)
    layout = '{"ts":%d,"src":"%s","dst":"%s","bytes":%d}'
    values = (layout % row for row in _rows(made))
    name = _load(kafka, partitions, values)
    return Topic(name, "json", partitions, count, count, int(made.bytes.sum()))


def goflow2(kafka: Cluster, count: int, *, protobuf: bool) -> Topic:
    """200,000 flows over and over, as these are slow to encode. All lie within the grace."""
    made = flows(min(count, _COLLECTOR_FLOWS), span_ms=20_000)
    encode = samples.goflow2_protobuf if protobuf else samples.goflow2_json
    values = [encode(dict(zip(Flows._fields, row, strict=True))) for row in _rows(made)]
    name = _load(kafka, 4, islice(cycle(values), count))
    sampled = 1000 * int(np.resize(made.bytes, count).sum())
    return Topic(name, "goflow2", 4, count, count, sampled)


def arrow(kafka: Cluster, count: int) -> Topic:
    made = flows(count)
    columns = made._replace(src=made.src.astype(np.uint32), dst=made.dst.astype(np.uint32))
    batches = pa.table(columns._asdict()).to_batches(_ARROW_ROWS)
    name = _load(kafka, 4, map(samples.arrow_ipc, batches))
    return Topic(name, "arrow", 4, len(batches), count, int(made.bytes.sum()))


def _rows(made: Flows) -> Iterator[tuple[Any, ...]]:
    hosts, places = np.unique([made.src, made.dst], return_inverse=True)
    names = np.array([socket.inet_ntoa(host.to_bytes(4)) for host in hosts.tolist()], object)
    src, dst = places.reshape(2, -1)
    for start in range(0, len(made.ts), _CHUNK):
        part = slice(start, start + _CHUNK)
        columns = made.ts[part], names[src[part]], names[dst[part]], made.bytes[part]
        yield from zip(*(column.tolist() for column in columns), strict=True)


def _load(kafka: Cluster, partitions: int, values: Iterable[str | bytes]) -> str:
    name: str = kafka.create_topic("flows", partitions)
    producer = Producer(kafka.client_config({"linger.ms": 100, "enable.idempotence": True}))
    for value, partition in zip(values, cycle(range(partitions))):
        try:
            producer.produce(name, value, None, partition)
        except BufferError:
            producer.flush()
            producer.produce(name, value, None, partition)
    producer.flush()
    return name
