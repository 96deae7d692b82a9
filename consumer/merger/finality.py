"""Decides which windows are final."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from consumer.config.base import SECOND
from consumer.estimates.config import Config
from consumer.state.position import CLOCK_JUMP, NEVER, PartitionId, Position

# Longer than a few checkpoints can be apart.
_RECENT_INTERVALS = 3


class Frontier(NamedTuple):
    """How far windows are final, and how far they are closed, over all partitions."""

    #: Windows that start before this are final.
    final_before: int
    #: Windows that start before this have been closed by every partition. Only late events can
    #: still change them.
    closed_before: int


@dataclass
class _PartitionActivity:
    """Tracks when one partition last had events, and up to what time it has been read.

    Times are wall-clock nanoseconds.
    """

    events: int
    offset: int
    last_event: int
    #: When its offset last moved without any event being counted.
    last_advance: int = NEVER
    #: Every record written before this moment is covered by the partition's head.
    read_through: int = NEVER
    #: An end offset that the head has not reached yet, and the time at which it was the end.
    goal: tuple[int, int] | None = None

    def observe(self, events: int, offset: int, end: int, now: int) -> None:
        if events != self.events:
            self.last_event = now
        elif offset != self.offset:
            self.last_advance = now
        self.events = events
        self.offset = offset
        # An offset past the end is not caught up: the log was truncated, and the worker has not
        # gone back yet.
        if offset == end:
            self.read_through = now
            self.goal = None
        elif self.goal is None or offset > end:
            self.goal = end, now
        elif offset >= self.goal[0]:
            self.read_through = self.goal[1]
            self.goal = (end, now)


class Finality:
    """Works out the `Frontier` in each round.

    A window stops waiting for a partition when that has closed it. It also stops when the partition
    is caught up and idle, and the window and its grace are over by the wall clock. That clock
    affects only a message's status, never which events count.
    """

    def __init__(self, config: Config) -> None:
        self._window = config.window
        self._recent = _RECENT_INTERVALS * config.interval
        default = max(2 * config.interval, min(config.window.grace, 10 * SECOND))
        self._idle = default if config.window.idle is None else config.window.idle
        self._activity: dict[PartitionId, _PartitionActivity] = {}

    def frontier(
        self, heads: Mapping[PartitionId, Position], ends: Mapping[PartitionId, int], now: int
    ) -> Frontier:
        """The frontier at the time `now`.

        `ends` must have been fetched after `heads` were read, and not before `now`.
        """
        size = self._window.nanoseconds
        if size is None or not ends:
            return Frontier(NEVER, NEVER)
        finals = []
        closes = []
        for partition, end in ends.items():
            head = heads.get(partition) or Position(*partition, None, 0)
            activity = self._activity.setdefault(
                partition, _PartitionActivity(head.events, head.offset, now)
            )
            activity.observe(head.events, head.offset, end, now)
            final_before = head.closed_before
            if self._is_idle(activity, now):
                over = (activity.read_through - self._window.grace) // size * size
                final_before = max(final_before, over)
            elif abs(head.clock.candidate - now) <= CLOCK_JUMP:
                # After a pause, the worker does not trust the records' times yet. But they agree
                # with this clock, so windows need not wait for that.
                reached = min(head.clock.candidate_watermark, activity.read_through)
                final_before = max(final_before, (reached - self._window.grace) // size * size)
            finals.append(final_before)
            closes.append(head.closed_before)
        return Frontier(min(finals), min(closes))

    def _is_idle(self, activity: _PartitionActivity, now: int) -> bool:
        if activity.read_through - activity.last_event < self._idle:
            return False
        # With a steady flow of rejected records or transaction markers, the head never quite
        # reaches the end. The partition still counts as idle.
        only_non_events = now - min(activity.last_advance, activity.read_through) <= self._recent
        return activity.goal is None or only_non_events
