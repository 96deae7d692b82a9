"""A deployment that remembers what it was fed, and so knows what it must publish."""

import json
import os
import threading
import time
from collections import defaultdict
from contextlib import contextmanager

from confluent_kafka import Producer
from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource

from tests.faults.forks import Child
from tests.faults.traps import Switch
from tests.support import traffic
from tests.support.processes import HOST, free_port
from tests.support.service import Deployment, Service, merged
from tests.support.waiting import wait_until

#: The longest wait for anything, in seconds. Runs that are meant to fail set it lower.
PATIENCE = float(os.environ.get("TEST_FAULTS_PATIENCE", 150))
IDLE_SECONDS = 1
SESSION_MS = 3000
#: So many that each of four partitions outgrows its exact matrix.
WINDOW_EVENTS = 2400

CONFIG = merged(
    traffic.CONFIG,
    {
        "interval": "400ms",
        "window": {"idle": IDLE_SECONDS, "retain": 10_000},
        "estimates": {"talkers": {"epsilon": 0.3}, "energy": {"epsilon": 0.3}},
    },
)
_CLASSIC = {"session.timeout.ms": SESSION_MS, "heartbeat.interval.ms": 300}
PROTOCOLS = {
    "cooperative": _CLASSIC,
    "eager": _CLASSIC | {"partition.assignment.strategy": "range"},
    "static": _CLASSIC,
    "consumer": {"group.protocol": "consumer"},
    "static-consumer": {"group.protocol": "consumer"},
}
#: For a worker that is to keep its partitions while it is frozen.
LONG_SESSION = {"kafka": {"client": {"session.timeout.ms": 290_000}}}


def eventually(condition, what):
    __tracebackhide__ = True
    return wait_until(condition, what, timeout=PATIENCE, interval=0.2)


def throughout_idle_periods(check):
    """That something does not happen can only be seen by giving it the time to."""
    deadline = time.monotonic() + 3 * IDLE_SECONDS
    while time.monotonic() < deadline:
        check()
        time.sleep(0.3)
    check()


def configure(kafka, kind, name, settings):
    """Change the settings of a topic or a group."""
    entries = [
        ConfigEntry(key, str(value), incremental_operation=AlterConfigOpType.SET)
        for key, value in settings.items()
    ]
    resource = ConfigResource(kind, name, incremental_configs=entries)
    kafka.admin.incremental_alter_configs([resource])[resource].result()


class Forked(Service):
    def __init__(self, forks, trap, *args):
        super().__init__(*args)
        self._forks, self.trap, self.switch = forks, trap, Switch(self.log_path)

    def start(self):
        assert not self.running
        self.switch.reset()
        files = {"log": self.log_path, "switch": self.log_path}
        self.child = Child(self._forks, arguments=self.command, trap=self.trap, **files)
        return self

    def wait_until(self, condition, what, *, timeout=None):
        __tracebackhide__ = True
        return super().wait_until(condition, what, timeout=PATIENCE)

    def wait(self, timeout=None):
        return super().wait(PATIENCE)

    def wait_for_the_trap(self):
        return eventually(lambda: self.switch.report, f"the trap {self.trap} to spring")

    def wait_to_own(self, count):
        def settled():
            return len(self.partitions()) == count and self.get("/readyz")[0] == 200

        self.wait_until(settled, f"{count} partitions")
        return self.partitions()

    def partitions(self):
        lags = (sample for sample in self.samples() if sample.name == "matsketch_lag_records")
        return sorted(int(sample.labels["partition"]) for sample in lags)


class Stage(Deployment):
    def __init__(self, forks, kafka, folder, changes, partitions, protocol):
        client = PROTOCOLS[protocol]
        if not kafka.allows_short_sessions:
            client = {key: value for key, value in client.items() if key not in _CLASSIC}
        config = merged(CONFIG | {"kafka": {"client": client}}, changes)
        super().__init__(kafka, folder, config, partitions)
        self._forks, self._static, self.partitions = forks, "static" in protocol, partitions
        #: What each partition was fed, by offset.
        self.fed = defaultdict(list)
        self._seconds = 0
        self._producer = Producer(kafka.client_config({"enable.idempotence": True, "log_level": 0}))
        if "consumer" in protocol and kafka.allows_short_sessions:
            configure(kafka, "group", self.group, {"consumer.session.timeout.ms": SESSION_MS})

    def fork(self, role="all", name=None, *, trap=None, changes=None):
        """Like `start`, but quick, and perhaps with the function of `traps` that is named."""
        name, port = name or role, free_port()
        own = {"state_dir": str(self.folder / name), "http": {"host": HOST, "port": port}}
        if self._static:
            own["kafka"] = {"client": {"group.instance.id": name}}
        label = f"{name}-{len(self.services)}"
        command = [
            "run",
            "-c",
            self.write_config(label, merged(own, changes or {})),
            "--role",
            role,
        ]
        places = self.folder / f"{label}.log", port, self.folder / name
        self.services.append(Forked(self._forks, trap, command, *places))
        return self.services[-1].start()

    @property
    def events(self):
        return [event for log in self.fed.values() for event in log]

    def next_events(self, seconds):
        """The traffic of the next stretch of event time."""
        count = WINDOW_EVENTS * seconds // traffic.WINDOW
        self._seconds += seconds
        return traffic.traffic(count, start=self._seconds - seconds, seconds=seconds)

    def feed(self, seconds):
        self.send(self.next_events(seconds), range(self.partitions))

    def send(self, events, partitions, timestamp_ms=0):
        failures = []
        for number, event in enumerate(events):
            partition = partitions[number % len(partitions)]
            self.fed[partition].append(event)
            self._producer.produce(
                self.input_topic,
                json.dumps(event),
                partition=partition,
                timestamp=timestamp_ms,
                on_delivery=lambda error, _: error and failures.append(error),
            )
        assert not self._producer.flush(240) and not failures

    def grow(self, partitions):
        self.kafka.grow_topic(self.input_topic, partitions)
        eventually(
            lambda: (
                partitions
                == len(
                    self._producer.list_topics(self.input_topic).topics[self.input_topic].partitions
                )
            ),
            "the producer to see the new partitions",
        )
        self.partitions = partitions

    @contextmanager
    def under_load(self):
        """About a window every three seconds."""
        done = threading.Event()

        def feed():
            while not done.wait(0.1):
                self.feed(2)

        feeder = threading.Thread(target=feed, daemon=True)
        feeder.start()
        try:
            yield
        finally:
            done.set()
        feeder.join()

    def committed(self):
        return self.kafka.committed(self.group, self.input_topic)

    def wait_for_commits(self):
        """Until the state topic has all that was fed before this call."""
        ends = {partition: len(log) for partition, log in list(self.fed.items())}

        def reached():
            self._require_no_failure(failed_before)
            committed = self.committed()
            return all(committed.get(partition, 0) >= end for partition, end in ends.items())

        failed_before = self._failed()
        eventually(reached, f"commits up to {ends}")

    def expire_committed_input(self):
        """After this, stored state that is lost or passed over cannot be made good."""
        for partition, offset in self.committed().items():
            self.kafka.delete_records(self.input_topic, partition, offset)

    def wait_for(self, name, updates, *, final=False, timeout=PATIENCE):
        __tracebackhide__ = True
        return super().wait_for(name, updates, final=final, timeout=timeout)

    def stored_sketches(self):
        return traffic.stored_sketches(self.config)

    def assert_same(self):
        """The end is that of an undisturbed run, and nothing published on the way was wrong."""
        traffic.assert_same_as_undisturbed(self, self.events)
        self.assert_every_total_was_exact()

    def assert_every_total_was_exact(self):
        size, logs = self.config["window"]["size"], defaultdict(list)
        for partition, log in self.fed.items():
            for offset, event in enumerate(log):
                logs[event["ts"] // size * size].append((partition, offset, event["bytes"]))
        by_start = {traffic.format_time(start * 10**9): log for start, log in logs.items()}
        for message in self.messages():
            if message["estimate"] != "volume":
                continue
            ends = {int(name.split("/")[1]): end for name, end in message["offsets"].items()}
            log = by_start[message["window"]["start"]]
            covered = [value for partition, offset, value in log if offset < ends.get(partition, 0)]
            said = message["updates"], message["result"]["sum"], message["complete"]
            assert said == (len(covered), sum(covered), True), message

    def _failed(self):
        return {each for each in self.services if not each.running and each.child.returncode > 0}

    def _require_no_failure(self, earlier):
        assert self._failed() <= earlier, "a process failed"
