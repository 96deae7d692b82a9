"""The sketches of one input partition, as a function of its log."""

import numpy as np
from msgspec.structs import replace

from consumer.config.model import WindowConfig
from consumer.decode.batch import Events, Rejection
from consumer.state.position import Gap, Position
from consumer.state.snapshot import Snapshot, open_summary
from consumer.times import format_time
from consumer.windows import Blueprint, Summary, split
from consumer.worker.checkpoint import Checkpoint, FrozenWindow
from consumer.worker.timeliness import LATE, ON_TIME, REASONS, judge
from sketches._jit import Array

_MAX_GAPS = 16


class PartitionState:
    def __init__(self, blueprint: Blueprint, window: WindowConfig, position: Position) -> None:
        self._blueprint, self._window = blueprint, window
        self.position = position
        self.open: dict[int, Summary] = {}
        #: Updates applied since this process took the partition over.
        self.applied = 0
        self._previous: int | None = None
        self._unshipped: dict[int, FrozenWindow] = {}
        self._unchanged: dict[int, FrozenWindow] = {}

    @classmethod
    def restored(
        cls, blueprint: Blueprint, window: WindowConfig, snapshot: Snapshot
    ) -> "PartitionState":
        state = cls(blueprint, window, snapshot.position)
        state._previous = snapshot.outline.previous
        for (start, _), blob in zip(snapshot.outline.windows, snapshot.blobs, strict=True):
            state.open[start] = open_summary(blob, blueprint, snapshot.position.topic)
        state._close_windows()
        return state

    @property
    def unshipped_bytes(self) -> int:
        return sum(window.nbytes for window in self._unshipped.values())

    def apply(self, events: Events, record_times: Array, next_offset: int) -> list[Rejection]:
        """Count the events of the records up to `next_offset`, but for those returned."""
        verdicts, watermark, closed_before = judge(
            events, record_times, self.position, self._window
        )
        keep = None if verdicts is None else verdicts == ON_TIME
        for start, updates in split(events, self._window.nanoseconds, keep):
            if start not in self.open:
                self.open[start] = self._blueprint.new_summary()
            self.open[start].update(updates)
            self.applied += sum(map(len, updates.values()))
            self._unchanged.pop(start, None)
        times = events.times if keep is None else events.times[keep]
        self.position = replace(
            self.position,
            offset=next_offset,
            events=self.position.events + len(times),
            watermark=watermark,
            closed_before=closed_before,
            gaps=self._narrowed_gaps(int(times[0])) if len(times) else self.position.gaps,
        )
        self._close_windows()
        return [] if verdicts is None else _rejections(events, verdicts)

    def pass_over(self, next_offset: int) -> None:
        """Move past offsets that hold nothing to count, such as transaction markers."""
        if next_offset > self.position.offset:
            self.position = replace(self.position, offset=next_offset)

    def skip_to(self, offset: int, before: int, *, lost: bool) -> None:
        """Move past records that will never be read, all written `before` that time."""
        gaps = [*self.position.gaps, Gap(self.position.closed_before, before, lost, True)]
        if len(gaps) > _MAX_GAPS:
            first, second = gaps[:2]
            gaps[:2] = [Gap(first.start, max(first.end, second.end), first.lost or second.lost)]
        self.position = replace(self.position, offset=offset, gaps=tuple(gaps))

    def revise(self) -> None:
        """Make the next checkpoint outrank earlier ones at the same offset."""
        self.position = replace(self.position, revision=self.position.revision + 1)

    def checkpoint(self) -> Checkpoint:
        for start in self.open.keys() - self._unchanged.keys():
            self._unchanged[start] = FrozenWindow(self.open[start], still_open=True)
        return Checkpoint(self.position, self._previous, self._unshipped | self._unchanged)

    def confirm(self, checkpoint: Checkpoint) -> None:
        """Let go of the closed windows that the state topic now holds."""
        for start in sorted(checkpoint.windows):
            if start < checkpoint.position.closed_before and start in self._unshipped:
                del self._unshipped[start]
                self._previous = start

    def _close_windows(self) -> None:
        for start in [start for start in self.open if start < self.position.closed_before]:
            summary, frozen = self.open.pop(start), self._unchanged.pop(start, None)
            self._unshipped[start] = frozen or FrozenWindow(summary, still_open=False)

    def _narrowed_gaps(self, first_time: int) -> tuple[Gap, ...]:
        # Events are out of order by at most the grace, so the lost ones were no later than this.
        bound = first_time + self._window.grace + 1
        return tuple(
            Gap(gap.start, min(gap.end, bound), gap.lost)
            if gap.provisional and self._window.nanoseconds
            else gap
            for gap in self.position.gaps
        )


def _rejections(events: Events, verdicts: Array) -> list[Rejection]:
    refused = np.flatnonzero(verdicts)
    rejections = []
    for record, time, verdict in zip(
        *(column[refused].tolist() for column in (events.records, events.times, verdicts)),
        strict=True,
    ):
        why = (
            "its window had closed (see window.grace)"
            if verdict == LATE
            else "that is far ahead of its Kafka record's time (see window.max_ahead)"
        )
        detail = f"the event's time is {format_time(time)}, and {why}"
        rejections.append(Rejection(record, REASONS[verdict], detail))
    return rejections
