"""Keeps the worker's gauges in step with what it holds."""

import math
import time
from collections.abc import Mapping
from functools import partial

from consumer.config.model import Config
from consumer.metrics import WorkerMetrics
from consumer.plan.memory import exact_bytes
from consumer.state.position import NEVER, PartitionId
from consumer.worker.holding import Holding

# Each round of checkpoints measures the lag. Rounds are up to six intervals apart.
_FRESH_INTERVALS = 7
_FRESH_SECONDS = 10.0


class Gauges:
    def __init__(
        self, config: Config, holdings: Mapping[PartitionId, Holding], metrics: WorkerMetrics
    ) -> None:
        self._config, self._holdings, self._metrics = config, holdings, metrics
        self._shown: set[PartitionId] = set()
        # Read at each scrape, so that it grows while a round is stuck.
        metrics.checkpoint_age.set_function(self._checkpoint_age)

    def refresh(self, ends: Mapping[PartitionId, int]) -> None:
        metrics, holdings = self._metrics, self._holdings
        for topic, number in self._shown - holdings.keys():
            for gauge in (metrics.lag, metrics.watermark, metrics.doubted):
                gauge.labels(topic, number)  # `remove` needs it to be there
                gauge.remove(topic, number)
        self._shown = set(holdings)
        for partition, holding in holdings.items():
            position = holding.state.position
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
        windows = [window for held in holdings.values() for window in held.state.open.values()]
        metrics.partitions.set(len(holdings))
        metrics.open_windows.set(len(windows))
        metrics.sketch_bytes.set(sum(window.nbytes for window in windows))
        metrics.exact_bytes.set(sum(exact_bytes(self._config, window) for window in windows))
        metrics.checkpoint_bytes.set(sum(held.checkpoint_bytes for held in holdings.values()))

    def _while_fresh(self, value: float, measured_at: float) -> float:
        """NaN once rounds fail or hang, since an old lag of 0 would read as healthy."""
        limit = _FRESH_SECONDS + _FRESH_INTERVALS * self._config.interval / 1e9
        return value if time.monotonic() - measured_at < limit else math.nan

    def _checkpoint_age(self) -> float:
        now = time.monotonic()
        return now - min((held.saved_at for held in list(self._holdings.values())), default=now)
