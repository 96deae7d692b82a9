"""The worker's Prometheus gauges."""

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


class WorkerGauges:
    """Sets the gauges that describe the assigned partitions: lag, watermark and memory."""

    def __init__(
        self,
        config: Config,
        assignments: Mapping[PartitionId, AssignedPartition],
        metrics: WorkerMetrics,
    ) -> None:
        self._config = config
        self._assignments = assignments
        self._metrics = metrics
        self._exported: set[PartitionId] = set()
        # Read at each scrape, so that it grows while a round is stuck.
        metrics.checkpoint_age.set_function(self._checkpoint_age)

    def refresh(self, ends: Mapping[PartitionId, int]) -> None:
        """Set all gauges. The lag is set only for the partitions whose end offset is in `ends`."""
        metrics = self._metrics
        assignments = self._assignments
        for topic, number in self._exported - assignments.keys():
            for gauge in (metrics.lag, metrics.watermark, metrics.doubted):
                gauge.labels(topic, number)  # `remove` needs it to be there
                gauge.remove(topic, number)
        self._exported = set(assignments)
        for partition, assigned in assignments.items():
            position = assigned.state.position
            if partition in ends:
                lag = max(0, ends[partition] - position.offset)
                reading = partial(self._while_fresh, lag, time.monotonic())
                metrics.lag.labels(*partition).set_function(reading)
            clock = position.clock
            # There is no watermark until the first record times are trusted. Until then, show the
            # value that it is expected to get.
            reached = (
                clock.candidate_watermark if position.watermark == NEVER else position.watermark
            )
            if reached > NEVER:
                metrics.watermark.labels(*partition).set(reached / 1e9)
            is_doubting = NEVER not in (clock.trusted, clock.candidate)
            ahead = (clock.candidate - clock.trusted) / 1e9 if is_doubting else 0
            metrics.doubted.labels(*partition).set(ahead)
        windows = [
            window for assigned in assignments.values() for window in assigned.state.open.values()
        ]
        metrics.partitions.set(len(assignments))
        metrics.open_windows.set(len(windows))
        metrics.sketch_bytes.set(sum(window.nbytes for window in windows))
        metrics.exact_bytes.set(sum(exact_bytes(self._config, window) for window in windows))
        metrics.checkpoint_bytes.set(
            sum(assigned.checkpoint_bytes for assigned in assignments.values())
        )

    def _while_fresh(self, value: float, measured_at: float) -> float:
        """The value, or NaN if it is old. An old lag of 0 would look healthy while rounds fail."""
        limit = _FRESH_SECONDS + _FRESH_INTERVALS * self._config.interval / 1e9
        return value if time.monotonic() - measured_at < limit else math.nan

    def _checkpoint_age(self) -> float:
        now = time.monotonic()
        return now - min(
            (assigned.saved_at for assigned in list(self._assignments.values())), default=now
        )
