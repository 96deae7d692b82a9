"""Keeps the worker's gauges in step with what it holds."""

import math
import time
from collections.abc import Mapping
from functools import partial

from consumer.common.metrics import WorkerMetrics
from consumer.estimates.config import Config
from consumer.estimates.sizing.memory import exact_bytes
from consumer.state.position import NEVER, PartitionId
from consumer.worker.assignment import AssignedPartition

# Each round of checkpoints measures the lag. Rounds are up to six intervals apart.
_FRESH_INTERVALS = 7
_FRESH_SECONDS = 10.0


class Gauges:
    def __init__(
        self,
        config: Config,
        assignments: Mapping[PartitionId, AssignedPartition],
        metrics: WorkerMetrics,
    ) -> None:
        self._config, self._assignments, self._metrics = config, assignments, metrics
        self._shown: set[PartitionId] = set()
        # Read at each scrape, so that it grows while a round is stuck.
        metrics.checkpoint_age.set_function(self._checkpoint_age)

    def refresh(self, ends: Mapping[PartitionId, int]) -> None:
        metrics, assignments = self._metrics, self._assignments
        for topic, number in self._shown - assignments.keys():
            for gauge in (metrics.lag, metrics.watermark, metrics.doubted):
                gauge.labels(topic, number)  # `remove` needs it to be there
                gauge.remove(topic, number)
        self._shown = set(assignments)
        for partition, assigned in assignments.items():
            position = assigned.state.position
            if partition in ends:
                lag = max(0, ends[partition] - position.offset)
                reading = partial(self._while_fresh, lag, time.monotonic())
                metrics.lag.labels(*partition).set_function(reading)
            clock = position.clock
            # At first no clock is trusted yet, and the only one there is has to do.
            reached = (
                clock.candidate_watermark if position.watermark == NEVER else position.watermark
            )
            if reached > NEVER:
                metrics.watermark.labels(*partition).set(reached / 1e9)
            is_doubting = NEVER not in (clock.trusted, clock.candidate)
            ahead = (clock.candidate - clock.trusted) / 1e9 if is_doubting else 0
            metrics.doubted.labels(*partition).set(ahead)
        windows = [window for held in assignments.values() for window in held.state.open.values()]
        metrics.partitions.set(len(assignments))
        metrics.open_windows.set(len(windows))
        metrics.sketch_bytes.set(sum(window.nbytes for window in windows))
        metrics.exact_bytes.set(sum(exact_bytes(self._config, window) for window in windows))
        metrics.checkpoint_bytes.set(sum(held.checkpoint_bytes for held in assignments.values()))

    def _while_fresh(self, value: float, measured_at: float) -> float:
        """NaN once rounds fail or hang, since an old lag of 0 would read as healthy."""
        limit = _FRESH_SECONDS + _FRESH_INTERVALS * self._config.interval / 1e9
        return value if time.monotonic() - measured_at < limit else math.nan

    def _checkpoint_age(self) -> float:
        now = time.monotonic()
        return now - min((held.saved_at for held in list(self._assignments.values())), default=now)
