"""The sketches of one input partition."""

from itertools import pairwise

import numpy as np
from msgspec.structs import replace

from consumer.common.events import NO_TIME, Events, Rejection
from consumer.common.times import format_time
from consumer.config.schema import WindowConfig
from consumer.estimates.sketch_plan import SketchPlan
from consumer.state.position import NEVER, Gap, Position
from consumer.state.snapshot import Snapshot, open_summary
from consumer.windows import Summary, split
from consumer.worker import provenance
from consumer.worker.checkpoint import Checkpoint, FrozenWindow
from consumer.worker.late import LateEvents
from consumer.worker.timeliness import FUTURE, LATE, ON_TIME, REASONS, classify_events
from sketches.core import Array

_MAX_GAPS = 16
# An event that is written to Kafka within this time is part of a live stream.
_LIVE_DELAY = 3600 * 10**9


class PartitionState:
    """One partition's position, its open windows, and the closed data that is not shipped yet.

    What it counts depends only on the records in the log, not on how they were batched. It does no
    I/O. Only one thread may use it, but another may serialise what `checkpoint` returns.
    """

    def __init__(self, sketch_plan: SketchPlan, window: WindowConfig, position: Position) -> None:
        self._sketch_plan = sketch_plan
        self._window = window
        self._counts_late = window.late == "count"
        self.position = position
        #: The open windows, by their start.
        self.open: dict[int, Summary] = {}
        #: Updates applied since this process took the partition over.
        self.applied = 0
        # The start of the last closed window that the state topic is known to hold.
        self._previous: int | None = None
        # The closed windows after that one.
        self._unshipped: dict[int, FrozenWindow] = {}
        # Copies of open windows from the last checkpoint, kept until the window changes.
        self._unchanged: dict[int, FrozenWindow] = {}
        self._late = LateEvents(sketch_plan, window.nanoseconds or 1, count=self._counts_late)

    @classmethod
    def restored(
        cls, sketch_plan: SketchPlan, window: WindowConfig, snapshot: Snapshot
    ) -> "PartitionState":
        state = cls(sketch_plan, window, snapshot.position)
        state._previous = snapshot.outline.previous
        for (start, _), blob in zip(snapshot.outline.windows, snapshot.blobs, strict=False):
            state.open[start] = open_summary(blob, sketch_plan, snapshot.position.topic)
        state._late.restore(snapshot)
        state._close_windows()
        return state

    @property
    def unshipped_bytes(self) -> int:
        closed = sum(window.nbytes for window in self._unshipped.values())
        return closed + self._late.unshipped_bytes

    def apply(
        self, events: Events, record_times: Array, offsets: Array, epochs: Array
    ) -> list[Rejection]:
        """Count the events of consecutive records, and return rejections for those not counted.

        The arrays give each record's time, offset and leader epoch.
        """
        before = self.position
        verdicts, closings, watermark, closed_before, clock = classify_events(
            events, record_times, before, self._window
        )
        on_time = None if verdicts is None else verdicts == ON_TIME
        starts = []
        for start, updates in split(events, self._window.nanoseconds, on_time):
            if start not in self.open:
                self.open[start] = self._sketch_plan.new_summary()
            self.open[start].update(updates)
            self.applied += sum(map(len, updates.values()))
            self._unchanged.pop(start, None)
            starts.append(start)
        counted = on_time
        late_count = 0
        if verdicts is not None:
            late_count = self._take_late(events, verdicts == LATE, closings, offsets)
            counted = verdicts != FUTURE if self._counts_late else on_time
        times = events.times if counted is None else events.times[counted]
        records = events.records if counted is None else events.records[counted]
        trail = before.trail
        last_touched = before.last_touched
        if self._window.nanoseconds and len(times):
            # Usually all are on time and in one window, and then only the last one is needed.
            may_have_late = self._counts_late and verdicts is not None
            tail = slice(-1 if len(starts) == 1 and not may_have_late else 0, None)
            progress = offsets[records[tail]] + before.rewound
            trail = provenance.extend_trail(trail, times[tail], progress, self._window.nanoseconds)
            last_touched = provenance.touch_windows(
                before, starts, times[tail], progress, closed_before
            )
        self.position = replace(
            before,
            offset=offsets.item(-1) + 1,
            events=before.events + len(times),
            watermark=watermark,
            closed_before=closed_before,
            gaps=self._narrowed_gaps(times, record_times) if len(times) else before.gaps,
            clock=clock,
            last_record=offsets.item(-1),
            epochs=provenance.extend_epochs(before, offsets, epochs),
            trail=trail,
            last_touched=last_touched,
            late_events=before.late_events + late_count,
        )
        self._close_windows()
        if verdicts is None or counted is None:
            return []
        return _rejections(events, verdicts, np.flatnonzero(~counted))

    def pass_over(self, next_offset: int) -> None:
        """Move past offsets that hold nothing to count, such as transaction markers."""
        if next_offset > self.position.offset:
            self.position = replace(self.position, offset=next_offset)

    def begin_at(self, offset: int, before: int) -> None:
        """Start reading at `offset`. The records that it leaves out are older than `before`."""
        self._add_gap(Gap(NEVER, before, lost=False, provisional=True))
        self.position = replace(self.position, offset=offset, origin=offset)

    def skip_to(self, offset: int, before: int, *, recount: bool = False) -> None:
        """Move past lost records, which are older than `before`, and mark their windows.

        `recount` says that they were counted once, into state that has been lost since.
        """
        self._add_gap(
            Gap(self._earliest_affected(), before, lost=True, provisional=True, recount=recount)
        )
        self.position = replace(self.position, offset=offset)

    def rewind(self, offset: int, missed_before: int | None = None) -> None:
        """Go back to where the log was truncated, and mark the windows that hold cut records.

        Give `missed_before` if the log may differ even before `offset`. New records there will
        never be read, so all windows before that time are marked.
        """
        before = self.position
        size = self._window.nanoseconds
        if size is None:
            self._add_gap(Gap(NEVER, -NEVER, lost=True))
        elif missed_before is not None:
            self._add_gap(Gap(NEVER, missed_before, lost=True, provisional=True))
        else:
            for start, end in provenance.times_counted_since(before, offset, self.open, size):
                self._add_gap(Gap(start, end, lost=True))
        self.position = provenance.rewound_to(self.position, offset)

    def revise(self) -> None:
        """Make the next checkpoint outrank earlier ones at the same offset."""
        self.position = replace(self.position, revision=self.position.revision + 1)

    def checkpoint(self) -> Checkpoint:
        """Capture the present state. Only open windows that have changed are copied."""
        for start in self.open.keys() - self._unchanged.keys():
            self._unchanged[start] = self._freeze(self.open[start], still_open=True)
        windows = self._unshipped | self._unchanged
        return Checkpoint(
            self.position, self._previous, windows, self._late.previous, self._late.freeze()
        )

    def confirm(self, checkpoint: Checkpoint) -> None:
        """Free the closed windows and sealed batches of a checkpoint that has been shipped."""
        for start in sorted(checkpoint.windows):
            if start < checkpoint.position.closed_before and start in self._unshipped:
                del self._unshipped[start]
                self._previous = start
        self._late.confirm(checkpoint.late)

    def _take_late(self, events: Events, is_late: Array, closings: Array, offsets: Array) -> int:
        """Add the late events to their batches, and return how many were counted."""
        # An event that every matrix's `where` leaves out is missing from no result.
        matters = np.zeros(len(is_late), np.bool_)
        for _, origins in events.matrices.values():
            matters[origins] = True
            self.applied += int(is_late[origins].sum()) if self._counts_late else 0
        late = np.flatnonzero(is_late & matters)
        progress = offsets[events.records[late]] + self.position.rewound
        self._late.add(events, late, closings[late], progress)
        return len(late) if self._counts_late else 0

    def _close_windows(self) -> None:
        for start in [start for start in self.open if start < self.position.closed_before]:
            summary = self.open.pop(start)
            frozen = self._unchanged.pop(start, None)
            self._unshipped[start] = frozen or self._freeze(summary, still_open=False)
        self._late.note_closing(self.position.closed_before)

    def _freeze(self, summary: Summary, *, still_open: bool) -> FrozenWindow:
        return FrozenWindow(summary, self._sketch_plan.events_in(summary), still_open=still_open)

    def _earliest_affected(self) -> int:
        """The start of the first window that the next records could have counted in."""
        return NEVER if self._counts_late else self.position.closed_before

    def _add_gap(self, gap: Gap) -> None:
        gaps = [*self.position.gaps, gap]
        if len(gaps) > _MAX_GAPS:
            # Join the two closest gaps, so that the fewest complete windows are marked incomplete.
            older = sorted(gaps[:-1], key=lambda each: each.start)
            first, second = min(pairwise(older), key=lambda pair: pair[1].start - pair[0].end)
            gaps.remove(first)
            gaps.remove(second)
            start = min(first.start, second.start)
            end = max(first.end, second.end)
            gaps.insert(0, Gap(start, end, first.lost or second.lost))
        self.position = replace(self.position, gaps=tuple(gaps))

    def _narrowed_gaps(self, times: Array, record_times: Array) -> tuple[Gap, ...]:
        """The gaps, with each guessed end replaced by a bound from the first event after it."""
        gaps = self.position.gaps
        if not self._window.nanoseconds or not any(gap.provisional for gap in gaps):
            return gaps
        # The lost events happened before this record was written, so its record time is a safe
        # bound. For old data that is loaded now, that bound is far too wide. There we assume that
        # events are out of order by at most the grace, unless late events count.
        latest = int(times[0])
        written = int(record_times[0])
        if written != NO_TIME and (self._counts_late or written - latest < _LIVE_DELAY):
            latest = max(latest, written)
        bound = latest + self._window.grace + 1
        return tuple(
            replace(gap, end=min(gap.end, bound), provisional=False) if gap.provisional else gap
            for gap in gaps
        )


def _rejections(events: Events, verdicts: Array, refused: Array) -> list[Rejection]:
    rejections = []
    for record, time, verdict in zip(
        *(column[refused].tolist() for column in (events.records, events.times, verdicts)),
        strict=True,
    ):
        why = (
            "its window had closed (see window.grace and window.late)"
            if verdict == LATE
            else "that is far ahead of its Kafka record's time (see window.max_ahead)"
        )
        detail = f"the event's time is {format_time(time)}, and {why}"
        rejections.append(Rejection(record, REASONS[verdict], detail))
    return rejections
