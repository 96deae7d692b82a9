"""Sends the demo's traffic to the input topic, in real time."""

import time
from functools import cached_property
from itertools import pairwise

from confluent_kafka import Producer

from consumer.cli.demo.traffic import (
    TICKS_PER_WINDOW,
    WINDOW_SECONDS,
    Incident,
    Traffic,
    incident_in,
)
from consumer.common.logs import log
from consumer.config.base import SECOND
from consumer.estimates.config import Config
from consumer.kafka.clients import TIMEOUT

#: Traffic begins this many windows ago, so that the detector soon has something to learn from.
_HEAD_START = 12
#: The embedded broker keeps little data, so traffic pauses when this many windows are not final.
_MAX_UNFINISHED = 8
#: How each tick's flows are split among the four partitions. Two get few flows, so that their
#: snapshots stay small.
_PARTITION_BOUNDARIES = (0, 0.49, 0.98, 0.99, 1)
_WINDOW = WINDOW_SECONDS * SECOND
_TICK = _WINDOW // TICKS_PER_WINDOW


class Feeder:
    """Produces the generated flows, one tick at a time."""

    def __init__(self, config: Config) -> None:
        self._topic = config.kafka.input_topics[0]
        self._traffic = Traffic()
        self._producer = Producer(
            {
                "bootstrap.servers": ",".join(config.kafka.bootstrap_servers),
                "compression.type": "zstd",
                "compression.level": 1,
                "logger": log,
            }
        )
        # Asking for a topic creates it, so the worker finds it there.
        self._producer.list_topics(self._topic, timeout=TIMEOUT)
        self._tick = 0

    @cached_property
    def _origin(self) -> int:
        """The event time of the first tick. It is fixed when sending begins."""
        return (time.time_ns() // _WINDOW - _HEAD_START) * _WINDOW

    def send_due(self, finished: int) -> list[Incident]:
        """Send the ticks whose time has come, and return the incidents that began in them.

        `finished` is the number of windows that are final so far.
        """
        begun = []
        due = (time.time_ns() - self._origin) // _TICK
        while self._tick < min(due, (finished + _MAX_UNFINISHED) * TICKS_PER_WINDOW):
            window, step = divmod(self._tick, TICKS_PER_WINDOW)
            if (incident := incident_in(window)) and not step and not incident_in(window - 1):
                begun.append(incident)
            flows = self._traffic.tick(self._tick, (self._origin + self._tick * _TICK) // 10**6)
            cuts = [round(cut * len(flows)) for cut in _PARTITION_BOUNDARIES]
            for partition, (first, end) in enumerate(pairwise(cuts)):
                record = "\n".join(flows[first:end]).encode()
                self._producer.produce(self._topic, record, partition=partition)
            self._tick += 1
        self._producer.poll(0)
        return begun

    def close(self) -> None:
        self._producer.purge()
        self._producer.flush(1)
