"""Decides which events are on time, late, or too far in the future.

The result depends only on the records in the log, never on how they were batched.

An event moves the watermark only as far as its Kafka record's time. But producers set that time
too, so a host with a fast clock is ahead in both. A record whose time jumps ahead is therefore not
trusted at once: its event counts, but closes no window. Its time becomes the *candidate* clock. The
candidate is trusted once it has advanced for long enough with no record of the old time in between.
That happens at the start of a partition, and after a real pause.
"""

from typing import NamedTuple

import numpy as np

from consumer.common.events import NO_TIME, Events
from consumer.config.base import SECOND
from consumer.config.schema import MAX_OPEN_WINDOWS, WindowConfig
from consumer.state.position import CLOCK_JUMP, NEVER, Clock, Position
from sketches.core import Array, kernel, subroutine

ON_TIME, LATE, FUTURE = range(3)
REASONS = {LATE: "late", FUTURE: "future"}

# One event adds at most this much to a candidate's age, so a few stray records cannot win trust.
_LONGEST_STEP = 10 * SECOND
# Records may be so sparse that each is a jump. After six of those, time is known to be moving on.
_AGE_OF_A_JUMP = CLOCK_JUMP // 6
# By default, a broker refuses a record that is stamped further ahead than this.
_WORST_SKEW = 3600 * SECOND

# The fields of `Clock`, as places in an array.
_TRUSTED, _CANDIDATE, _CANDIDATE_WATERMARK, _CANDIDATE_AGE, _BEYOND, _BEYOND_AGE = range(6)


class Timeliness(NamedTuple):
    """How a batch of events was classified, and the partition's time after it."""

    #: ON_TIME, LATE or FUTURE for each event. None when all are on time.
    verdicts: Array | None
    #: For each late event, what `closed_before` was when it came. The other places are not set.
    closings: Array
    watermark: int
    closed_before: int
    clock: Clock


def max_ahead(window: WindowConfig) -> int:
    """How far an event may be ahead of its record's time.

    Such events open windows early, so the limit on open windows also limits this.
    """
    return min(window.max_ahead, MAX_OPEN_WINDOWS * (window.nanoseconds or window.max_ahead))


def classify_events(
    events: Events, record_times: Array, at: Position, window: WindowConfig
) -> Timeliness:
    """Classify the events that follow the position `at`."""
    closings = np.empty(len(events.times), np.int64)
    if window.nanoseconds is None:
        watermark = int(events.times.max(initial=at.watermark))
        return Timeliness(None, closings, watermark, NEVER, at.clock)
    verdicts = np.empty(len(events.times), np.uint8)
    clock = np.array(at.clock, np.int64)
    refused, watermark, closed_before = _classify_events(
        events.times,
        events.records,
        record_times,
        window.nanoseconds,
        window.grace,
        max_ahead(window),
        at.watermark,
        at.closed_before,
        clock,
        verdicts,
        closings,
    )
    found = verdicts if refused else None
    return Timeliness(found, closings, watermark, closed_before, Clock(*clock.tolist()))


def warm_up(window: WindowConfig) -> None:
    nothing = np.empty(0, np.int64)
    classify_events(Events(nothing, nothing, {}, [], 0), nothing, Position("", 0, None, 0), window)


@kernel
def _classify_events(
    times: Array,
    records: Array,
    record_times: Array,
    size: int,
    grace: int,
    ahead: int,
    watermark: int,
    closed_before: int,
    clock: Array,
    verdicts: Array,
    closings: Array,
) -> tuple[int, int, int]:
    refused = 0
    for i in range(len(times)):
        time = times[i]
        recorded = record_times[records[i]]
        if recorded == NO_TIME:
            recorded = time
        verdict = ON_TIME
        if time > recorded and time - recorded > ahead:
            verdict = FUTURE
        else:
            if time < closed_before:
                verdict = LATE
                closings[i] = closed_before
            # A source whose clock runs a little fast must not make the others' events late.
            reached = min(time, recorded)
            if _is_far_ahead(recorded, clock[_TRUSTED]):
                reached = _track_candidate(reached, recorded, grace, clock)
            else:
                if clock[_CANDIDATE] != NEVER and not _is_far_ahead(clock[_TRUSTED], recorded):
                    _forget_candidate(clock)  # the trusted clock is still running
                clock[_TRUSTED] = max(clock[_TRUSTED], recorded)
            if reached > watermark:
                watermark = reached
                if watermark > NEVER + grace + size and watermark - grace >= closed_before + size:
                    closed_before = (watermark - grace) // size * size
        verdicts[i] = verdict
        refused += verdict != ON_TIME
    return refused, watermark, closed_before


@subroutine
def _track_candidate(reached: int, recorded: int, grace: int, clock: Array) -> int:
    """Handle a record that is far ahead of the trusted clock.

    Returns how far the watermark may move, which is NEVER until the candidate is trusted.
    """
    if clock[_CANDIDATE] == NEVER or _is_far_ahead(clock[_CANDIDATE], recorded):
        # Of two clocks that disagree, the earlier is the safer to believe.
        clock[_CANDIDATE] = recorded
        clock[_CANDIDATE_WATERMARK] = reached
        clock[_CANDIDATE_AGE] = 0
        return NEVER
    if _is_far_ahead(recorded, clock[_CANDIDATE]):
        return _track_beyond(reached, recorded, clock)
    is_first = clock[_TRUSTED] == NEVER
    # At the start there is no trusted clock to contradict. The candidate only has to advance for
    # the grace, and no window could have closed sooner anyway.
    needed_age = max(grace, 1) if is_first else CLOCK_JUMP
    longest_step = needed_age if is_first else _LONGEST_STEP
    watermark: int = max(clock[_CANDIDATE_WATERMARK], reached)
    clock[_CANDIDATE_AGE] += _step(clock[_CANDIDATE_WATERMARK], watermark, longest_step)
    clock[_CANDIDATE] = max(clock[_CANDIDATE], recorded)
    clock[_CANDIDATE_WATERMARK] = watermark
    clock[_BEYOND_AGE] = 0
    if clock[_CANDIDATE_AGE] < needed_age:
        return NEVER
    clock[_TRUSTED] = clock[_CANDIDATE]
    _forget_candidate(clock)
    return watermark


@subroutine
def _track_beyond(reached: int, recorded: int, clock: Array) -> int:
    """Like `_track_candidate`, for a record that is far ahead even of the candidate."""
    if _is_far_ahead(recorded, clock[_BEYOND]) or _is_far_ahead(clock[_BEYOND], recorded):
        clock[_BEYOND_AGE] += _AGE_OF_A_JUMP
        clock[_BEYOND] = recorded
    elif recorded > clock[_BEYOND]:
        clock[_BEYOND_AGE] += _step(clock[_BEYOND], recorded, _LONGEST_STEP)
        clock[_BEYOND] = recorded
    if clock[_BEYOND_AGE] < CLOCK_JUMP or recorded < NEVER + _WORST_SKEW:
        return NEVER
    # The candidate has stopped advancing. We cannot know which later clock is right, so we stay
    # behind this record by the largest error that its clock can have.
    _forget_candidate(clock)
    clock[_TRUSTED] = max(clock[_TRUSTED], recorded - _WORST_SKEW)
    return min(reached, recorded - _WORST_SKEW)


@subroutine
def _forget_candidate(clock: Array) -> None:
    clock[_CANDIDATE] = clock[_CANDIDATE_WATERMARK] = clock[_BEYOND] = NEVER
    clock[_CANDIDATE_AGE] = clock[_BEYOND_AGE] = 0


# These two never subtract one time from another, as the difference may not fit 64 bits.


@subroutine
def _is_far_ahead(later: int, earlier: int) -> bool:
    return later > earlier and later > NEVER + CLOCK_JUMP and later - CLOCK_JUMP > earlier


@subroutine
def _step(earlier: int, later: int, longest: int) -> int:
    is_long = later > NEVER + longest and later - longest > earlier
    return longest if is_long else later - earlier
