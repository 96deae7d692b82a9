"""Compares the stored state with the input over time, to see what is stuck or behind."""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass

from consumer.state.position import PartitionId

_SAMPLES_OF_ENDS = 10


@dataclass
class _PartitionProgress:
    """Tracks whether one partition's stored state advances. Times are monotonic seconds."""

    #: How far the stored state reaches.
    offset: int
    #: The log's end offset when `offset` last changed.
    end_at_change: int
    #: Since when input has waited while `offset` has not changed.
    stuck_since: float | None = None

    def observe(self, offset: int, end: int, now: float) -> None:
        if offset != self.offset:  # going back counts too: the partition is being read again
            self.offset = offset
            self.end_at_change = end
            self.stuck_since = None
        # After a log is cut, the stored state may be past its end. Then only new records wait.
        self.end_at_change = min(self.end_at_change, end)
        input_waits = end > offset or self.end_at_change < end < offset
        if not input_waits:
            self.stuck_since = None
        elif self.stuck_since is None:
            self.stuck_since = now


class Backlog:
    """Tracks the input that no stored state covers yet: its size, its trend, and what is stuck.

    The merger calls `observe` once per round. All answers describe the moment of that call.
    """

    def __init__(self, usual_delay: float, trend_seconds: float) -> None:
        self._usual_delay = usual_delay
        self._trend_seconds = trend_seconds
        self._partitions: dict[PartitionId, _PartitionProgress] = {}
        #: The time and the lag, at each moment when some partition's stored state changed.
        self._lags: deque[tuple[float, int]] = deque()
        #: The input's ends over the last `usual_delay`, with their times, oldest first.
        self._past_ends: deque[tuple[float, Mapping[PartitionId, int]]] = deque()
        self._now = 0.0
        #: The number of input records that no stored state covers.
        self.records = 0
        #: Whether there is a backlog: input that is overdue, or that was already waiting at the
        #: first observation, so that its age is not known.
        self.exists = False
        #: Whether some input has waited longer than is usual between two checkpoints.
        self.is_overdue = False

    def observe(
        self, offsets: Mapping[PartitionId, int], ends: Mapping[PartitionId, int], now: float
    ) -> None:
        known = self._partitions
        self._partitions = {}
        changed = False
        for partition, end in ends.items():
            offset = offsets.get(partition, 0)
            watched = known.get(partition) or _PartitionProgress(offset, end)
            changed |= offset != watched.offset
            watched.observe(offset, end, now)
            self._partitions[partition] = watched
        self._now = now
        self.records = sum(max(0, end - offsets.get(p, 0)) for p, end in ends.items())
        self._note_ends(ends)
        then, old_ends = self._past_ends[0]
        self.exists = any(
            offsets.get(p, 0) < min(end, old_ends.get(p, 0)) for p, end in ends.items()
        )
        self.is_overdue = self.exists and now - then > self._usual_delay
        self._note_trend(changed)

    @property
    def is_shrinking(self) -> bool:
        if len(self._lags) < 2 or self._now - self._lags[-1][0] > self._trend_seconds / 2:
            return False
        return self._lags[-1][1] < self._lags[0][1]

    def stuck(self, seconds: float) -> dict[PartitionId, float]:
        """The partitions that have not advanced for this long while input waits, and how long."""
        return {
            partition: self._now - watched.stuck_since
            for partition, watched in self._partitions.items()
            if watched.stuck_since is not None and self._now - watched.stuck_since > seconds
        }

    def _note_ends(self, ends: Mapping[PartitionId, int]) -> None:
        past = self._past_ends
        if not past or self._now - past[-1][0] >= self._usual_delay / _SAMPLES_OF_ENDS:
            past.append((self._now, ends))
        while len(past) > 1 and self._now - past[1][0] > self._usual_delay:
            past.popleft()

    def _note_trend(self, changed: bool) -> None:
        lags = self._lags
        if not self.exists:
            lags.clear()
        # The lag rises between two checkpoints, so it is compared only just after each.
        if changed or not lags:
            lags.append((self._now, self.records))
        while len(lags) > 2 and self._now - lags[0][0] > self._trend_seconds:
            lags.popleft()
