"""The verdict on output, for sequences of offsets that are slow to bring about on a broker."""

import math
from types import SimpleNamespace

import pytest

from consumer.common.metrics import MergerMetrics, WorkerMetrics, new_registry
from consumer.estimates.config import Config
from consumer.kafka.group import Member
from consumer.merger.monitor import OutputMonitor
from consumer.state.position import PartitionId, Position
from consumer.worker import gauges
from tests.support.traffic import CONFIG

A, B = PartitionId("flows", 0), PartitionId("flows", 1)
SETTINGS = Config.model_validate(CONFIG | {"kafka": {"input_topics": ["flows"]}, "interval": "5s"})


class Pipeline:
    def __init__(self):
        self.now = 0
        self.members = [Member("worker-0", frozenset([A]))]
        self.monitor = OutputMonitor(SETTINGS, MergerMetrics(new_registry()), lambda: self.now)

    def run(self, seconds, offset, end, partition=A):
        """One round a second, with checkpoints every five. Returns the state after each."""
        states = []
        for second in range(seconds):
            self.now += 1
            offsets, ends = {partition: offset(second // 5 * 5)}, {partition: end(second)}
            self.monitor.round_finished(offsets, ends, lambda: self.members)
            states.append(self.monitor.progress().state)
        return states


@pytest.mark.parametrize(
    ("offset", "end", "state"),
    [
        pytest.param(lambda t: 100 * t, lambda t: 100 * t + 30, "current", id="steady"),
        pytest.param(lambda t: 500, lambda t: 500, "current", id="silent"),
        pytest.param(lambda t: 110 * t, lambda t: 10**6 + 100 * t, "catching_up", id="gaining"),
        pytest.param(lambda t: 50 * t, lambda t: 100 * t, "behind", id="too slow"),
        pytest.param(lambda t: 500, lambda t: 501, "stalled", id="one record waits"),
        pytest.param(lambda t: 1500, lambda t: 1000, "current", id="cut and silent"),
        pytest.param(lambda t: 1500, lambda t: 1000 + t, "stalled", id="cut and not noticed"),
        pytest.param(
            lambda t: 10**6 if t < 20 else t, lambda t: 10**6, "catching_up", id="read again"
        ),
    ],
)
def test_the_state_settles_and_stays(offset, end, state):
    states = Pipeline().run(400, offset, end)
    assert set(states[120:]) == {state}
    assert "stalled" not in states[:70]


def test_the_first_record_after_a_long_silence_is_not_a_stall():
    pipeline = Pipeline()
    pipeline.run(600, lambda t: 500, lambda t: 500)
    assert set(pipeline.run(10, lambda t: 500, lambda t: 501)) == {"current"}


def test_a_partition_without_an_owner_is_named():
    pipeline = Pipeline()
    pipeline.run(100, lambda t: 0, lambda t: 9, partition=B)
    progress = pipeline.monitor.progress()
    assert progress.cause == "no_worker" and "flows/1, which no worker owns" in progress.detail


def test_a_long_read_is_no_stall_unless_it_keeps_ending_in_failure():
    pipeline = Pipeline()
    for failure, state in [(None, "starting"), ("no answer", "stalled")]:
        for _ in range(10):
            pipeline.now += 30
            pipeline.monitor.state_moved()
            if failure:
                pipeline.monitor.round_failed(failure)
        assert pipeline.monitor.progress().state == state


def test_a_workers_lag_is_withdrawn_when_it_is_no_longer_measured(monkeypatch):
    clock = SimpleNamespace(monotonic=lambda: 0)
    monkeypatch.setattr(gauges, "time", clock)
    state = SimpleNamespace(position=Position(*A, None, 7), open={})
    assigned = SimpleNamespace(state=state, checkpoint_bytes=0, saved_at=0)
    registry = new_registry()
    gauges.WorkerGauges(SETTINGS, {A: assigned}, WorkerMetrics(registry)).refresh({A: 7})
    lag = "matsketch_lag_records", {"topic": "flows", "partition": "0"}
    assert registry.get_sample_value(*lag) == 0
    clock.monotonic = lambda: 60
    assert math.isnan(registry.get_sample_value(*lag))
