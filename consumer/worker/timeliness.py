"""Which events are on time. The verdict depends on the log alone, never on where a batch ends.

An event moves the watermark only as far as its Kafka record's time. But producers set that time
too, so a host with a fast clock is ahead in both. A record whose time jumps ahead is therefore not
trusted at once: its event counts, but closes no window. From the partition's first record, or
after a real pause, the new times go on advancing and no record with the old time comes between
them. Then they are trusted.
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
    #: One per event; None when all are on time.
    verdicts: Array | None
    #: For each late event, what `closed_before` was when it came. The other places are not set.
    closings: Array
    watermark: int
    closed_before: int
    clock: Clock


def max_ahead(window: WindowConfig) -> int:
    """Events that run ahead keep windows open, so the limit on those bounds it too."""
    return min(window.max_ahead, MAX_OPEN_WINDOWS * (window.nanoseconds or window.max_ahead))


def judge(events: Events, record_times: Array, at: Position, window: WindowConfig) -> Timeliness:
    closings = np.empty(len(events.times), np.int64)
    if window.nanoseconds is None:
        watermark = int(events.times.max(initial=at.watermark))
        return Timeliness(None, closings, watermark, NEVER, at.clock)
    verdicts = np.empty(len(events.times), np.uint8)
    clock = np.array(at.clock, np.int64)
    rule = window.nanoseconds, window.grace, max_ahead(window)
    state = at.watermark, at.closed_before, clock
    refused, watermark, closed_before = _judge(
        events.times, events.records, record_times, *rule, *state, verdicts, closings
    )
    found = verdicts if refused else None
    return Timeliness(found, closings, watermark, closed_before, Clock(*clock.tolist()))


def warm_up(window: WindowConfig) -> None:
    nothing = np.empty(0, np.int64)
    judge(Events(nothing, nothing, {}, [], 0), nothing, Position("", 0, None, 0), window)


@kernel
def _judge(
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
        time, recorded = times[i], record_times[records[i]]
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
            if _jumps(recorded, clock[_TRUSTED]):
                reached = _doubt(reached, recorded, grace, clock)
            else:
                if clock[_CANDIDATE] != NEVER and not _jumps(clock[_TRUSTED], recorded):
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
def _doubt(reached: int, recorded: int, grace: int, clock: Array) -> int:
    """Weigh a record that is ahead of the trusted clock. Returns how far the watermark may move."""
    if clock[_CANDIDATE] == NEVER or _jumps(clock[_CANDIDATE], recorded):
        # Of two clocks that disagree, the earlier is the safer to believe.
        clock[_CANDIDATE] = recorded
        clock[_CANDIDATE_WATERMARK] = reached
        clock[_CANDIDATE_AGE] = 0
        return NEVER
    if _jumps(recorded, clock[_CANDIDATE]):
        return _doubt_beyond(reached, recorded, clock)
    is_first = clock[_TRUSTED] == NEVER
    # The first clock has no rival. It need only run for the grace, in which no window could close.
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
def _doubt_beyond(reached: int, recorded: int, clock: Array) -> int:
    """The same for a record that is ahead even of the candidate."""
    if _jumps(recorded, clock[_BEYOND]) or _jumps(clock[_BEYOND], recorded):
        clock[_BEYOND_AGE] += _AGE_OF_A_JUMP
        clock[_BEYOND] = recorded
    elif recorded > clock[_BEYOND]:
        clock[_BEYOND_AGE] += _step(clock[_BEYOND], recorded, _LONGEST_STEP)
        clock[_BEYOND] = recorded
    if clock[_BEYOND_AGE] < CLOCK_JUMP or recorded < NEVER + _WORST_SKEW:
        return NEVER
    # The candidate has stopped. Which later clock is right is not known, so all are allowed for.
    _forget_candidate(clock)
    clock[_TRUSTED] = max(clock[_TRUSTED], recorded - _WORST_SKEW)
    return min(reached, recorded - _WORST_SKEW)


@subroutine
def _forget_candidate(clock: Array) -> None:
    clock[_CANDIDATE] = clock[_CANDIDATE_WATERMARK] = clock[_BEYOND] = NEVER
    clock[_CANDIDATE_AGE] = clock[_BEYOND_AGE] = 0


# These two never subtract one time from another, as the difference may not fit 64 bits.


@subroutine
def _jumps(later: int, earlier: int) -> bool:
    return later > earlier and later > NEVER + CLOCK_JUMP and later - CLOCK_JUMP > earlier


@subroutine
def _step(earlier: int, later: int, longest: int) -> int:
    is_long = later > NEVER + longest and later - longest > earlier
    return longest if is_long else later - earlier
