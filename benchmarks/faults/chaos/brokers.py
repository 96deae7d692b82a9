"""The faults of the Kafka cluster. They come one at a time, beside the other faults."""

import operator
import random
import threading
import time
from contextlib import closing, suppress
from typing import Any

from confluent_kafka import Consumer, TopicPartition

from benchmarks.faults.chaos.collectors import Collectors
from benchmarks.faults.chaos.recording import Recording
from benchmarks.faults.chaos.settings import (
    EVENTS_PER_SECOND,
    LONGEST_PAUSE,
    PARTITIONS,
    STATE_PARTITIONS,
)
from benchmarks.faults.chaos.truth import offsets_of
from tests.support.three_brokers import BROKERS, ThreeBrokers
from tests.support.waiting import wait_until

# Longer than the longest pause allowed, so that output cannot simply wait for the broker.
_STAY_DOWN_SECONDS = LONGEST_PAUSE + 10
_SECONDS_BETWEEN_FAULTS = 5, 15
_QUORUM = 2


class WatchedBrokers(ThreeBrokers):
    """Notes in the journal when fewer than two brokers run, and when two answer again."""

    def __init__(self, recording: Recording) -> None:
        super().__init__()
        self._recording = recording
        self._has_quorum = True
        for node in (*self.nodes.values(), self.controller):
            # Linux shares the CPU by session, so a broker that starts then starves no other node.
            node.popen_options["start_new_session"] = True

    def stop(self, *brokers: int) -> None:
        if self._has_quorum and len(set(self.running) - set(brokers)) < _QUORUM:
            self._has_quorum = False
            self._recording.note("quorum lost")
        super().stop(*brokers)

    def start(self, *brokers: int) -> None:
        super().start(*brokers)
        if not self._has_quorum and len(self.running) >= _QUORUM:
            self._has_quorum = True
            self._recording.note("quorum back")


class BrokerFaults:
    def __init__(self, stage: Any, collectors: Collectors, recording: Recording, seed: int) -> None:
        self._stage = stage
        self._cluster = stage.kafka
        self._collectors = collectors
        self._recording = recording
        self._chance = random.Random(seed)
        self._kinds = [self._restart, self._stay_down, self._cut_state, self._cut_input]
        self._turn = 0

    def count(self, rounds: int) -> int:
        return rounds * len(self._kinds)

    def run(self, rounds: int, stopping: threading.Event) -> None:
        """Make each kind of fault `rounds` times."""
        others = [kind for kind in self._kinds if kind != self._cut_input] * rounds
        self._chance.shuffle(others)
        # A cut input marks `over: all` for good, so the first half of the run has none.
        half = self.count(rounds) // 2
        second_half = others[half:] + [self._cut_input] * rounds
        self._chance.shuffle(second_half)
        for fault in others[:half] + second_half:
            if stopping.wait(self._chance.uniform(*_SECONDS_BETWEEN_FAULTS)):
                return
            self._cluster.wait_in_sync()
            self._wait_for_the_output()
            fault()

    def _wait_for_the_output(self) -> None:
        """Until it covers the input so far, so that one pause does not span two broker faults."""
        ends = list(self._collectors.ends.values())

        def has_caught_up() -> bool:
            return all(map(operator.ge, offsets_of(self._recording.last_message), ends))

        with suppress(TimeoutError):  # the check of pauses reports it
            wait_until(has_caught_up, timeout=2 * LONGEST_PAUSE)

    def _next_broker(self) -> int:
        self._turn += 1
        return BROKERS[self._turn % len(BROKERS)]

    def _restart(self) -> None:
        broker = self._chance.choice(BROKERS)
        end = self._chance.choice([self._cluster.stop, self._cluster.kill])
        self._recording.note("fault", kind="broker restart", broker=broker, by=end.__name__)
        end(broker)
        self._cluster.start(broker)

    def _stay_down(self) -> None:
        broker = self._next_broker()
        self._recording.note("fault", kind="broker stays down", broker=broker)
        self._cluster.kill(broker)
        time.sleep(_STAY_DOWN_SECONDS)
        self._cluster.start(broker)

    def _cut_state(self) -> None:
        topic = self._stage.state_topic
        chosen = self._some_of(STATE_PARTITIONS)
        with closing(Consumer(self._cluster.client_config({"group.id": "chaos-ends"}))) as consumer:
            ends = {p: consumer.get_watermark_offsets(TopicPartition(topic, p))[1] for p in chosen}
        kept_share = self._chance.choice([0.5, 0.9, 0.98])
        self._recording.note("fault", kind="state election", ends=ends)
        kept = self._cluster.cut_log(topic, {p: int(end * kept_share) for p, end in ends.items()})
        self._recording.note("state cut", kept=kept)

    def _cut_input(self) -> None:
        self._collectors.pause()
        lost = int(self._chance.uniform(5, 30) * EVENTS_PER_SECOND / PARTITIONS)
        ends = {p: max(0, self._collectors.ends[p] - lost) for p in self._some_of(PARTITIONS)}
        self._recording.note("fault", kind="input election")
        # New records wait in the producer, so the log may grow again before a worker looks at it.
        resume = self._collectors.resume_after_cut
        kept = self._cluster.cut_log(self._stage.input_topic, ends, while_down=resume)
        self._recording.note("input cut", kept=kept)

    def _some_of(self, partitions: int) -> list[int]:
        return self._chance.sample(range(partitions), self._chance.randint(1, partitions))
