"""Keeps track of which records went into a partition's state, in case its log is truncated.

After an unclean leader election, the log may hold other records at offsets that were already read.
Kafka gives no two different records the same offset and leader epoch, so the epochs show it.
"""

from collections.abc import Callable, Iterable

import numpy as np
from msgspec.structs import replace

from consumer.state.position import NO_EPOCH, Epoch, Position
from sketches.core import Array

_REMEMBERED_EPOCHS = 32
_TRAIL_LENGTH = 32

#: Gives the offset and leader epoch of the log's first record at or after an offset, if any.
Probe = Callable[[int], tuple[int, int] | None]
Trail = tuple[tuple[int, int], ...]


def extend_epochs(position: Position, offsets: Array, epochs: Array) -> tuple[Epoch, ...]:
    """`position.epochs` after reading these records."""
    last = position.leader_epoch
    if epochs[0] == epochs[-1] == last or epochs[-1] == NO_EPOCH:
        return position.epochs
    firsts = np.flatnonzero(np.diff(epochs, prepend=last))
    new = [Epoch(offsets.item(n), epochs.item(n), position.rewound) for n in firsts]
    return (*position.epochs, *new)[-_REMEMBERED_EPOCHS:]


def extend_trail(trail: Trail, times: Array, progress: Array, window_size: int) -> Trail:
    """`Position.trail` after counting events with these times.

    `progress` gives each event's record, as a `Position.progress`. Along the trail, both the
    progress and the window increase: an entry is dropped once a later record has gone into the same
    window or an earlier one.
    """
    earliest_from_here = np.minimum.accumulate((times // window_size)[::-1])[::-1]
    lasts = [*np.flatnonzero(np.diff(earliest_from_here)).tolist(), len(times) - 1]
    new = [(progress.item(n), earliest_from_here.item(n) * window_size) for n in lasts]
    entries = [entry for entry in trail if entry[1] < new[0][1]] + new
    if len(entries) > _TRAIL_LENGTH:
        # Merge the oldest entries into one. It keeps their earliest window, to be safe.
        entries[: 1 - _TRAIL_LENGTH] = [(entries[-_TRAIL_LENGTH][0], entries[0][1])]
    return tuple(entries)


def earliest_window_since(position: Position, offset: int) -> int | None:
    """The first window that a record at or after this offset has gone into, if any has."""
    since = offset + position.rewound
    return next((start for progress, start in position.trail if progress >= since), None)


def touch_windows(
    position: Position, starts: list[int], times: Array, progress: Array, closed_before: int
) -> tuple[tuple[int, int], ...]:
    """`Position.last_touched` after counting these events.

    `starts` lists the windows that got events on time.
    """
    touched = {start: last for start, last in position.last_touched if start >= closed_before}
    if still_open := sorted(start for start in starts if start >= closed_before):
        # Index 0 collects the events of closed windows, and is not used.
        lasts = np.zeros(len(still_open) + 1, np.int64)
        np.maximum.at(lasts, np.searchsorted(still_open, times, "right"), progress)
        touched.update(zip(still_open, lasts[1:].tolist(), strict=True))
    return tuple(sorted(touched.items()))


def times_counted_since(
    position: Position, offset: int, open_windows: Iterable[int], window_size: int
) -> list[tuple[int, int]]:
    """The time ranges of the windows that may hold records from this offset on."""
    first = earliest_window_since(position, offset)
    if first is None:
        return []
    since = offset + position.rewound
    touched = dict(position.last_touched)
    ranges = [(first, position.closed_before)] if first < position.closed_before else []
    for start in sorted(open_windows):
        # A snapshot of an earlier release does not say when its windows were last touched.
        if start < first or touched.get(start, since) < since:
            continue
        joins_the_last = ranges and ranges[-1][1] == start
        ranges.append((ranges.pop()[0] if joins_the_last else start, start + window_size))
    return ranges


def rewound_to(position: Position, offset: int) -> Position:
    """The position from which to read the records that replace the cut ones."""
    rewound = position.progress - offset
    kept = Epoch(offset, position.epoch_at(offset - 1), rewound)
    return replace(
        position,
        offset=offset,
        revision=position.revision + 1,
        origin=min(position.origin, offset),
        last_record=offset - 1,
        epochs=(*position.epochs, kept)[-_REMEMBERED_EPOCHS:],
        rewound=rewound,
    )


def find_truncation(
    position: Position, first: int, end: int, probe: Probe
) -> tuple[int, bool] | None:
    """Find the offset from which the log differs from what was read.

    The log now runs from `first` to `end`. Returns None if it has not changed. Otherwise returns
    the offset, and whether it is certain. It is not certain if the record before it could not be
    checked. Blocks while `probe` fetches records.
    """
    if end >= position.offset:
        found = _record_near_the_end(position, first, probe)
        if found is None or not position.contradicts(*found):
            return None
    high = min(end, position.offset)
    oldest_known = min((run.first_offset for run in position.epochs), default=high)
    low = bottom = min(max(first, oldest_known), high)
    # A binary search works: once two copies of a log differ, every later record differs.
    while low < high:
        middle = (low + high) // 2
        found = probe(middle)
        if found is None or found[0] >= high or position.contradicts(*found):
            high = middle
        else:
            low = found[0] + 1
    return low, low > bottom or (low <= position.origin and bool(position.epochs))


def _record_near_the_end(position: Position, first: int, probe: Probe) -> tuple[int, int] | None:
    """The log's last record before `position.offset`, or None if it has none left.

    That is usually the last record that was read. But compaction may have removed it, or a new
    leader may have a transaction marker or an aborted record in its place.
    """
    low, high = first, position.offset
    last = None
    at = max(first, position.last_record)
    while low < high:
        found = probe(at)
        if found is None or found[0] >= high:
            high = at
        else:
            last = found
            if found[0] >= position.last_record:
                break
            low = found[0] + 1
        at = (low + high) // 2
    return last
