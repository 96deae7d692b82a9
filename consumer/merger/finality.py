"""When a window stops waiting for a partition."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from consumer.config.base import SECOND
from consumer.estimates.config import Config
from consumer.state.position import CLOCK_JUMP, NEVER, PartitionId, Position

# Longer than a few checkpoints can be apart.
_RECENT_INTERVALS = 3


class Frontier(NamedTuple):
    #: Windows that start before this are final.
    final_before: int
    #: Those before this have been closed by every partition, so they cannot change.
    closed_before: int


@dataclass
class _Watch:
    """One partition's progress, in wall-clock nanoseconds."""

    events: int
    offset: int
    last_event: int
    last_advance: int = NEVER
    #: Every record written before this moment is covered by the partition's head.
    read_through: int = NEVER
    #: An end offset not reached yet, and when it was the end.
    goal: tuple[int, int] | None = None

    def observe(self, events: int, offset: int, end: int, now: int) -> None:
        if events != self.events:
            self.last_event = now
        elif offset != self.offset:
            self.last_advance = now
        self.events, self.offset = events, offset
        if offset == end:  # beyond it, the log was truncated and its worker has yet to go back
            self.read_through, self.goal = now, None
        elif self.goal is None or offset > end:
            self.goal = end, now
        elif offset >= self.goal[0]:
            self.read_through, self.goal = self.goal[1], (end, now)


class Finality:
    """A partition lets a window go by closing it, or by being caught up and idle once the window
    and its grace are over by the clock. Only a message's status depends on that clock.
    """

    def __init__(self, config: Config) -> None:
        self._window = config.window
        self._recent = _RECENT_INTERVALS * config.interval
        default = max(2 * config.interval, min(config.window.grace, 10 * SECOND))
        self._idle = default if config.window.idle is None else config.window.idle
        self._watches: dict[PartitionId, _Watch] = {}

    def frontier(
        self, heads: Mapping[PartitionId, Position], ends: Mapping[PartitionId, int], now: int
    ) -> Frontier:
        """`ends` must have been sampled after `heads` were read, and at `now` or later."""
        size = self._window.nanoseconds
        if size is None or not ends:
            return Frontier(NEVER, NEVER)
        finals, closes = [], []
        for partition, end in ends.items():
            head = heads.get(partition) or Position(*partition, None, 0)
            watch = self._watches.setdefault(partition, _Watch(head.events, head.offset, now))
            watch.observe(head.events, head.offset, end, now)
            final_before = head.closed_before
            if self._is_idle(watch, now):
                over = (watch.read_through - self._window.grace) // size * size
                final_before = max(final_before, over)
            elif abs(head.clock.candidate - now) <= CLOCK_JUMP:
                # After a pause, the worker does not trust the records' times yet. But they agree
                # with this clock, so windows need not wait for that.
                reached = min(head.clock.candidate_watermark, watch.read_through)
                final_before = max(final_before, (reached - self._window.grace) // size * size)
            finals.append(final_before)
            closes.append(head.closed_before)
        return Frontier(min(finals), min(closes))

    def _is_idle(self, watch: _Watch, now: int) -> bool:
        if watch.read_through - watch.last_event < self._idle:
            return False
        # A trickle of rejected records or markers is never quite caught up with.
        only_noise = now - min(watch.last_advance, watch.read_through) <= self._recent
        return watch.goal is None or only_noise
