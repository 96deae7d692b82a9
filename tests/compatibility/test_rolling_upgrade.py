"""The steps of docs/upgrading.md: released and new processes share a group while input flows."""

import itertools
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest
import yaml

from tests.compatibility import audit, workload
from tests.compatibility.facts import RELEASED, leaves
from tests.support.helm import helm
from tests.support.released import CHECKOUT, released_program

PARTITIONS = 4
CONFIG = {
    "input": workload.EXACT["input"],
    "window": {"grace": "5s", "idle": "1h", "retain": 2},
    "interval": "250ms",
    "matrices": {
        "hosts": workload.EXACT["matrices"]["hosts"],
        "wide": workload.SKETCHED["matrices"]["wide"],
    },
    "estimates": {
        name: (workload.EXACT["estimates"] | workload.SKETCHED["estimates"])[name]
        for name in ["ever", "pairs", "alarm", "wide_volume", "wide_top_ever", "wide_count"]
    },
}


@contextmanager
def flowing_input(deployment):
    """Send about one window a second, in parts, so that handovers fall inside windows."""
    stopping = threading.Event()
    sent = []

    def send():
        for window in itertools.count():
            events = workload.events(window, bulk_windows=range(0, 10_000, 8))
            part_size = len(events) // 3 + 1
            for first in range(0, len(events), part_size):
                part = events[first : first + part_size]
                deployment.produce(part)
                sent.extend(part)
                stopping.wait(0.3)
            if stopping.is_set():
                return

    with ThreadPoolExecutor(1) as pool:
        sender = pool.submit(send)
        try:
            yield sent
        finally:
            stopping.set()
            sender.result()


class Group:
    """Two workers and a merger, replaced one at a time as Kubernetes does it."""

    def __init__(self, deployment, program, sent):
        self.deployment = deployment
        self.sent = sent
        self.workers = [self._start_worker(number, program) for number in range(2)]
        self.merger = deployment.start("merger", env=program.env)
        self._wait_until_shared()

    def replace_worker(self, number, program, *, crash=False):
        """The other worker takes over from the state topic, and then gives half back."""
        other = self.workers[1 - number]
        fresh_starts = other.metric("matsketch_restores_total", source="nothing")
        if crash:
            self.workers[number].kill()
            self.workers[number].lose_disk()
        else:
            assert self.workers[number].stop() == 0
        self._wait_until_owns(other, PARTITIONS)
        self._wait_for_progress()
        self.workers[number] = self._start_worker(number, program)
        self._wait_until_shared()
        # A worker that could not use the other's state would hide that by reading the input again.
        assert other.metric("matsketch_restores_total", source="nothing") == fresh_starts
        assert self.workers[number].metric("matsketch_restores_total", source="nothing") == 0
        assert self.merger.metric("matsketch_snapshots_total", outcome="damaged") == 0

    def replace_merger(self, program):
        """Both mergers run for a while."""
        old = self.merger
        self.merger = self.deployment.start("merger", env=program.env).wait_ready()
        self._wait_for_progress()
        assert old.stop() == 0
        self._wait_for_progress()

    def _start_worker(self, number, program):
        return self.deployment.start("worker", f"worker-{number}", env=program.env)

    def _wait_until_owns(self, worker, count):
        def owns():
            return worker.metric("matsketch_assigned_partitions") == count

        worker.wait_until(owns, f"{count} partitions", timeout=180)

    def _wait_until_shared(self):
        for worker in self.workers:
            self._wait_until_owns(worker, PARTITIONS // 2)
        self._wait_for_progress()

    def _wait_for_progress(self):
        """Wait until the window now being sent is final, which takes every running process."""
        end = self.sent[-1]["ts"] if self.sent else workload.START

        def is_final():
            return self.merger.metric("matsketch_last_final_window_timestamp_seconds") > end

        self.merger.wait_until(is_final, "one more final window", timeout=180)


def test_a_rolling_upgrade_and_its_rollback_are_exact(kafka, deploy):
    """Workers go first both ways, so each merger meets old, mixed and new workers."""
    released = released_program()
    deployment = deploy(kafka, CONFIG, PARTITIONS)
    with flowing_input(deployment) as sent:
        group = Group(deployment, released, sent)
        group.replace_worker(0, CHECKOUT)
        group.replace_worker(1, CHECKOUT, crash=True)
        group.replace_merger(CHECKOUT)

        group.replace_worker(0, released)
        group.replace_worker(1, released)
        group.replace_merger(released)

    audit.wait_until_published(deployment, sent)
    for process in [*group.workers, group.merger]:
        assert process.stop() == 0
    log = audit.read_input(deployment)
    audit.assert_every_total_is_exact(deployment.messages(), log)
    audit.assert_same_as_from_a_file(deployment, log)


def rendered_config(program, values):
    done = helm("template", "matsketch", program.root / "helm", values=values)
    assert done.returncode == 0, done.stderr
    resources = filter(None, yaml.safe_load_all(done.stdout))
    config_maps = [each["data"] for each in resources if each["kind"] == "ConfigMap"]
    (text,) = [data["matsketch.yaml"] for data in config_maps if "matsketch.yaml" in data]
    return text


@pytest.mark.parametrize("name", ["default", "minimal", "everything"])
def test_the_new_chart_gives_released_values_a_config_for_both_releases(name, tmp_path):
    """`helm upgrade` changes the chart with the image, so the chart must not take step 3 itself."""
    released = released_program()
    values = yaml.safe_load((RELEASED / f"{name}-values.yaml").read_text())
    old = dict(leaves(yaml.safe_load(rendered_config(released, values))))
    text = rendered_config(CHECKOUT, values)
    new = dict(leaves(yaml.safe_load(text)))
    # This one is worked out from the container's limit, and stored state does not depend on it.
    old.pop("memory_limit", None)
    assert {key: new.get(key) for key in old} == old

    (tmp_path / "config.yaml").write_text(text)
    released.output("plan", "-c", tmp_path / "config.yaml")
