"""`matsketch run` as real processes, watched from outside as an operator would."""

import json
import os
import shutil
import subprocess
import sys

import yaml
from prometheus_client.parser import text_string_to_metric_families

from tests.support import ROOT
from tests.support.cluster import unique_name
from tests.support.processes import HOST, Process, free_port, http_get
from tests.support.waiting import wait_until

MATSKETCH = [sys.executable, "-m", "consumer"]


def environment(extra=None):
    """This process's environment, less any overrides of the config that the shell brought."""
    kept = {name: value for name, value in os.environ.items() if not name.startswith("MATSKETCH_")}
    return kept | {"PYTHONPATH": str(ROOT), "OPENBLAS_NUM_THREADS": "1"} | (extra or {})


def matsketch(*arguments, env=None, timeout=240, **options):
    """Run one command to its end, capturing its output as text."""
    command = [*MATSKETCH, *map(str, arguments)]
    return subprocess.run(
        command, env=environment(env), capture_output=True, text=True, timeout=timeout, **options
    )


def merged(base, changes):
    """`base` with `changes` laid over it, mapping by mapping."""
    if not (isinstance(base, dict) and isinstance(changes, dict)):
        return changes
    return base | {key: merged(base.get(key), value) for key, value in changes.items()}


def newest(messages):
    """The newest message of each (estimate, window start), in the order they were written.

    More updates is newer. Among equals, a final one beats an open one, then the one with more
    dropped events wins, and then the later.
    """
    ranked = sorted(
        messages,
        key=lambda each: (each["updates"], each["status"] == "final", each.get("dropped", 0)),
    )
    return {(each["estimate"], each["window"] and each["window"]["start"]): each for each in ranked}


class Service(Process):
    """A matsketch process that serves HTTP on `port`."""

    def __init__(self, command, log_path, port, state_dir, **popen_options):
        super().__init__(command, log_path, **popen_options)
        self.port = port
        self.state_dir = state_dir

    def get(self, path, headers=None):
        """(status, text); the status is None while nothing answers."""
        return http_get(self.port, path, headers)

    def wait_ready(self, timeout=180.0):
        self.wait_until(lambda: self.get("/readyz")[0] == 200, "/readyz", timeout=timeout)
        return self

    def samples(self):
        status, text = self.get("/metrics")
        families = text_string_to_metric_families(text if status == 200 else "")
        return [sample for family in families for sample in family.samples]

    def metric(self, name, **labels):
        """The sum of the series that have this name and these labels; 0 if there are none."""
        wanted = {(label, str(value)) for label, value in labels.items()}
        return sum(s.value for s in self.samples() if s.name == name and wanted <= s.labels.items())

    def lose_disk(self):
        assert not self.running
        shutil.rmtree(self.state_dir)


class Deployment:
    """One config, with a group and topics of its own, and the processes that run it.

    `config` is laid over defaults for tests, and may be changed between starts.
    """

    def __init__(self, kafka, folder, config, partitions=4):
        self.kafka = kafka
        self.folder = folder
        self.services = []
        section = config.get("kafka", {})
        self.group = section.get("group") or unique_name("group")
        inputs = section.get("input_topics") or [kafka.create_topic("input", partitions)]
        self.input_topic = inputs[0]
        self.output_topic = section.get("output_topic") or kafka.create_topic("output")
        self.state_topic = f"{self.group}.state"
        self.rejected_topic = f"{self.group}.rejected"
        addresses = {
            "bootstrap_servers": kafka.bootstrap_servers,
            "input_topics": inputs,
            "output_topic": self.output_topic,
            "group": self.group,
        }
        self.config = merged({"kafka": addresses, "interval": "1s"}, config)

    def write_config(self, name="config", changes=None):
        self.folder.mkdir(parents=True, exist_ok=True)
        path = self.folder / f"{name}.yaml"
        path.write_text(yaml.safe_dump(merged(self.config, changes or {}), sort_keys=False))
        return path

    def start(self, role="all", name=None, *, changes=None, env=None):
        """Start a process and return at once. A `name` used before gets that state directory."""
        name = name or f"{role}-{len(self.services)}"
        port, state_dir = free_port(), self.folder / f"{name}.state"
        own = {"state_dir": str(state_dir), "http": {"host": HOST, "port": port}}
        path = self.write_config(name, merged(own, changes or {}))
        service = Service(
            [*MATSKETCH, "run", "-c", path, "--role", role],
            self.folder / f"{name}.log",
            port,
            state_dir,
            env=environment(env),
            cwd=self.folder,
        )
        self.services.append(service)
        return service.start()

    def produce(self, events, **options):
        self.kafka.produce(self.input_topic, events, **options)

    def messages(self):
        """Everything published so far."""
        records = self.kafka.read(self.output_topic)
        return [json.loads(record.value()) for record in records if record.value()]

    def estimates(self, name):
        """The newest message of each window of one estimate, oldest window first."""
        found = newest(each for each in self.messages() if each["estimate"] == name)
        return [found[key] for key in sorted(found)]

    def wait_for(self, name, updates, *, final=False, timeout=180.0):
        """`estimates(name)`, once they cover `updates` updates in all (and are final, if asked)."""
        __tracebackhide__ = True
        seen = []

        def covered():
            seen[:] = self.estimates(name)
            count = sum(each["updates"] for each in seen)
            assert count <= updates, f"{name} counts {count} updates, not {updates}\n{self.logs()}"
            if count == updates and not (final and any(each["status"] != "final" for each in seen)):
                return seen
            crashed = [s for s in self.services if not s.running and s.child.returncode > 0]
            assert set(crashed) <= crashed_before, f"a process failed\n{self.logs()}"
            return None

        def awaited():
            progress = [(each["window"], each["status"], each["updates"]) for each in seen]
            return f"{updates} updates in {name}, which has {progress}\n{self.logs()}"

        crashed_before = {service for service in self.services if not service.running}
        return wait_until(covered, awaited, timeout=timeout, interval=0.3)

    def logs(self):
        return "\n".join(service.log_tail() for service in self.services)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for service in self.services:
            service.kill()
