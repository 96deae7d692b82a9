"""The events of one partition that came after their window had closed.

They are gathered in batches, which the merger adds to their windows. A batch is sealed when the
partition next closes a window, or when it is full. Both depend only on the records in the log. So
every worker that reads the partition makes the same batches, and the merger can use any worker's
copy.
"""

from collections import Counter, defaultdict

import numpy as np

from consumer.common.events import Events
from consumer.estimates.sketch_plan import SketchPlan
from consumer.state.late_updates import LateUpdates, LooseUpdates
from consumer.state.snapshot import LateBatch, LateLink, LateWindow, Snapshot
from consumer.windows import Summary, split
from consumer.worker.checkpoint import FrozenBatch, FrozenWindow
from sketches import Updates
from sketches.core import Array

# A batch's weight is an estimate of its memory, in units of one event. Real sizes cannot be used:
# they depend on how records were fetched, so workers would seal batches at different events. These
# numbers are part of the stored format.
_FULL_WEIGHT = 2**18
_WEIGHT_OF_A_WINDOW = 32
# A window with this many events is about to be sketched, so more events add no weight.
_HEAVIEST_WINDOW = 2**15
# A batch is weighed each time it has taken this many events.
_WEIGH_EVERY = 4096

_BYTES_PER_WEIGHT = 64
# From this many events on, a window's updates go into a summary.
_DENSE_EVENTS = 256

_NO_UPDATES = LooseUpdates(np.empty(0, np.int64), Updates([], [], positions=[]))


class _GrowingBatch:
    """The batch that takes new late events, until it is sealed.

    A window with many events in the batch gets a summary. For the other windows, it keeps the
    updates themselves, which are called loose.
    """

    def __init__(self, sketch_plan: SketchPlan, batch_id: int, closed_before: int) -> None:
        self._sketch_plan = sketch_plan
        self.id = batch_id
        self.closed_before = closed_before
        self.size = 0
        self._events: Counter[int] = Counter()
        self._updates: Counter[int] = Counter()
        self._dropped: Counter[int] = Counter()
        self._summaries: dict[int, Summary] = defaultdict(sketch_plan.new_summary)
        self._loose: dict[str, list[LooseUpdates]] = {name: [] for name in sketch_plan.plans}

    @classmethod
    def restored(
        cls, sketch_plan: SketchPlan, snapshot: Snapshot, stored: LateBatch
    ) -> "_GrowingBatch":
        batch = cls(sketch_plan, stored.id, stored.closed_before)
        batch.size = stored.size
        for start, updates, events, dropped in stored.windows:
            batch._updates[start] = updates
            batch._events[start] = events
            batch._dropped[start] = dropped
        if not stored.counted:
            return batch
        blob = snapshot.late_blob(stored.id)
        late = LateUpdates.from_bytes(blob, sketch_plan, snapshot.position.topic)
        batch._summaries.update(late.summaries())
        for name, loose in late.loose.items():
            batch._loose[name].append(loose)
        if late.loose.keys() != sketch_plan.plans.keys():
            # The config has a new matrix, and only a summary can say that it lacks input.
            # Unary plus leaves out the windows whose count is zero.
            for start in +batch._events:
                sketch_plan.mark_missing(batch._summaries[start], late.loose, late.topic)
        return batch

    @property
    def weight(self) -> int:
        windows = len(self._events.keys() | self._dropped.keys())
        events = sum(min(count, _HEAVIEST_WINDOW) for count in self._events.values())
        return windows * _WEIGHT_OF_A_WINDOW + events

    def drop(self, starts: Array) -> None:
        """Record that events were rejected. `starts` has the start of each one's window."""
        self.size += len(starts)
        self._dropped.update(_counts(starts))

    def count(self, events: Events, chosen: Array, size: int) -> None:
        """Add the events at the indices `chosen`. `size` is the window size."""
        starts = events.times // size * size
        counts = _counts(starts[chosen])
        self.size += len(chosen)
        self._events.update(counts)
        is_chosen = np.zeros(len(starts), np.bool_)
        is_chosen[chosen] = True
        dense = [start for start in counts if self._events[start] >= _DENSE_EVENTS]
        is_dense = is_chosen if len(dense) == len(counts) else is_chosen & np.isin(starts, dense)
        for start, by_matrix in split(events, size, is_dense):
            self._summaries[start].update(by_matrix)
            self._updates[start] += sum(map(len, by_matrix.values()))
        is_loose = is_chosen & ~is_dense
        for name, (updates, origins) in events.matrices.items():
            if len(own := np.flatnonzero(is_loose[origins])):
                loose = LooseUpdates(starts[origins[own]], updates.take(own))
                self._loose[name].append(LooseUpdates.joined([loose]))
                self._updates.update(_counts(loose.starts))

    def freeze(self, *, sealed: bool) -> FrozenBatch:
        windows = tuple(
            LateWindow(start, self._updates[start], self._events[start], self._dropped[start])
            for start in sorted(self._events.keys() | self._dropped.keys())
        )
        counted = self._events.total() > 0
        outline = LateBatch(self.id, self.closed_before, self.size, windows, sealed, counted)
        for parts in self._loose.values():
            if len(parts) > 1:
                parts[:] = [LooseUpdates.joined(parts)]
        loose = {name: parts[0] if parts else _NO_UPDATES for name, parts in self._loose.items()}
        summaries = {
            start: FrozenWindow(summary, self._events[start], still_open=not sealed)
            for start, summary in self._summaries.items()
        }
        return FrozenBatch(outline, loose, summaries, self.weight * _BYTES_PER_WEIGHT)


class LateEvents:
    """One partition's batches of late events that are not in the state topic yet."""

    def __init__(self, sketch_plan: SketchPlan, window_size: int, *, count: bool) -> None:
        """With `count=False`, it keeps no events, but only how many each window has missed."""
        self._sketch_plan = sketch_plan
        self._window_size = window_size
        self._count = count
        #: The last batch that the state topic is known to hold.
        self.previous: LateLink | None = None
        self._unshipped: list[FrozenBatch] = []
        self._growing: _GrowingBatch | None = None
        # A copy of the growing batch, until it next changes.
        self._frozen: FrozenBatch | None = None

    def restore(self, snapshot: Snapshot) -> None:
        self.previous = snapshot.outline.previous_late
        for stored in snapshot.outline.late:
            self._growing = _GrowingBatch.restored(self._sketch_plan, snapshot, stored)
            if stored.sealed:
                self._seal()

    @property
    def unshipped_bytes(self) -> int:
        return sum(batch.nbytes for batch in self._unshipped)

    def add(self, events: Events, late: Array, closed_before: Array, progress: Array) -> None:
        """Add the events at the indices `late`.

        For each of them, `closed_before` and `progress` give those values of the partition's
        `Position` at the time when the event was read.
        """
        at = 0
        while at < len(late):
            self.note_closing(closed_before.item(at))
            batch = self._growing or self._begin(progress.item(at), closed_before.item(at))
            end = min(
                at + _WEIGH_EVERY - batch.size % _WEIGH_EVERY,
                int(closed_before.searchsorted(batch.closed_before, "right")),
            )
            if self._count:
                batch.count(events, late[at:end], self._window_size)
            else:
                batch.drop(events.times[late[at:end]] // self._window_size * self._window_size)
            self._frozen = None
            if batch.size % _WEIGH_EVERY == 0 and batch.weight >= _FULL_WEIGHT:
                self._seal()
            at = end

    def note_closing(self, closed_before: int) -> None:
        """Seal the growing batch if the partition has closed a window since the batch began."""
        if self._growing is not None and self._growing.closed_before != closed_before:
            self._seal()

    def freeze(self) -> list[FrozenBatch]:
        """The batches that the state topic is not known to hold, in order."""
        if self._growing is None:
            return self._unshipped.copy()
        self._frozen = self._frozen or self._growing.freeze(sealed=False)
        return [*self._unshipped, self._frozen]

    def confirm(self, shipped: list[FrozenBatch]) -> None:
        """Free the sealed batches among these, now that the state topic holds them."""
        for batch in shipped:
            if self._unshipped and self._unshipped[0] is batch:
                self.previous = self._unshipped.pop(0).outline.link

    def _begin(self, progress: int, closed_before: int) -> _GrowingBatch:
        last = self._unshipped[-1].outline.link if self._unshipped else self.previous
        # One record of many events can fill several batches.
        batch_id = progress if last is None else max(progress, last.id + 1)
        self._growing = _GrowingBatch(self._sketch_plan, batch_id, closed_before)
        return self._growing

    def _seal(self) -> None:
        assert self._growing is not None
        self._unshipped.append(self._growing.freeze(sealed=True))
        self._growing = self._frozen = None


def _counts(starts: Array) -> dict[int, int]:
    values, counts = np.unique(starts, return_counts=True)
    return dict(zip(values.tolist(), counts.tolist(), strict=True))
