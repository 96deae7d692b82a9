"""Sends live events, some late or with a skewed clock, and records each acknowledgement."""

import random
import threading
import time
from functools import partial
from typing import Any, NamedTuple

from confluent_kafka import Producer

from benchmarks.faults.chaos.recording import Recording
from benchmarks.faults.chaos.settings import EVENTS_PER_SECOND, PARTITIONS

_TICK_SECONDS = 0.25
# A faulty host sends this many events in a tick, beside those of the healthy ones.
_HOST_EVENTS = 10
_FLUSH_SECONDS = 300
_PRODUCER = {"enable.idempotence": True, "message.timeout.ms": 0, "log_level": 0}


class _Host(NamedTuple):
    until: float
    #: How far its clock is ahead. It stamps both its events and their records with that clock.
    skew: float
    #: For how long it holds its events back.
    delay: float


class _Batch(NamedTuple):
    due: float
    count: int
    event_time: float
    skew: float
    punctual: bool


class Collectors:
    """As a context manager, it sends in the background. At the end it sends all that it holds."""

    def __init__(self, cluster: Any, topic: str, recording: Recording, seed: int) -> None:
        self._cluster = cluster
        self._topic = topic
        self._recording = recording
        self._chance = random.Random(seed)
        self._hosts: list[_Host] = []
        self._waiting: list[_Batch] = []
        self._acks: list[tuple[int, ...]] = []
        self._cuts = 0
        self._producer: Any = Producer(cluster.client_config(_PRODUCER))
        self._lock = threading.Lock()
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        #: The offset after the last acknowledged record of each partition.
        self.ends = dict.fromkeys(range(PARTITIONS), 0)

    def __enter__(self) -> "Collectors":
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()
        self._thread.join()
        if self._producer is not None:
            self._send_due(float("inf"))
            self.pause()

    def add_host(self, seconds: float, *, skew: float = 0, delay: float = 0) -> None:
        self._hosts.append(_Host(time.time() + seconds, skew, delay))

    def pause(self) -> None:
        """Hold new events back, and wait until all that was sent is acknowledged.

        A record that was on its way during a cut could have been read without being acknowledged,
        and then the truth would not be known.
        """
        with self._lock:
            producer, self._producer = self._producer, None
            if producer.flush(_FLUSH_SECONDS):
                raise TimeoutError("the brokers did not acknowledge all of the input")
            self._save_acks()

    def resume_after_cut(self) -> None:
        with self._lock:
            self._cuts += 1
            self._producer = Producer(self._cluster.client_config(_PRODUCER))

    def _run(self) -> None:
        tick = time.time()
        while not self._done.wait(max(0, tick - time.time())):
            count = round(EVENTS_PER_SECOND * _TICK_SECONDS)
            self._waiting.append(_Batch(tick, count, tick, 0, True))
            for until, skew, delay in self._hosts:
                if tick < until:
                    batch = _Batch(tick + delay, _HOST_EVENTS, tick + skew, skew, False)
                    self._waiting.append(batch)
            with self._lock:
                if self._producer is not None:
                    self._send_due(tick)
                    self._producer.poll(0)
                    self._save_acks()
            tick += _TICK_SECONDS

    def _send_due(self, now: float) -> None:
        due = [batch for batch in self._waiting if batch.due <= now]
        self._waiting = [batch for batch in self._waiting if batch.due > now]
        pick = self._chance.randrange
        for batch in due:
            record_ms = int(1000 * (time.time() + batch.skew))
            for _ in range(batch.count):
                # Values are large, so that two different sets of events hardly ever have one sum.
                event = int(batch.event_time), pick(5000), pick(5000), pick(1, 10**6)
                self._producer.produce(
                    self._topic,
                    b'{"ts":%d,"src":"s%d","dst":"d%d","bytes":%d}' % event,
                    partition=pick(PARTITIONS),
                    timestamp=record_ms,
                    on_delivery=partial(self._acknowledge, (self._cuts, batch.punctual, *event)),
                )

    def _acknowledge(self, fields: tuple[int, ...], error: Any, record: Any) -> None:
        if error or record.offset() is None:
            self._recording.note("problem", text=f"a record got no offset: {error}")
            return
        self.ends[record.partition()] = record.offset() + 1
        self._acks.append((record.partition(), record.offset(), int(1000 * time.time()), *fields))

    def _save_acks(self) -> None:
        self._recording.add_acks(self._acks)
        self._acks = []
