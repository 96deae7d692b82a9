"""Which events are on time. The verdict depends on the log alone, never on where a batch ends."""

from typing import NamedTuple

import numpy as np

from consumer.config.model import MAX_OPEN_WINDOWS, WindowConfig
from consumer.decode.batch import NO_TIME, Events
from consumer.state.position import NEVER, Position
from sketches._jit import Array, kernel

ON_TIME, LATE, FUTURE = range(3)
REASONS = {LATE: "late", FUTURE: "future"}


class Timeliness(NamedTuple):
    #: One per event; None when all are on time.
    verdicts: Array | None
    watermark: int
    closed_before: int


def max_ahead(window: WindowConfig) -> int:
    """Events that run ahead keep windows open, so the limit on those bounds it too."""
    return min(window.max_ahead, MAX_OPEN_WINDOWS * (window.nanoseconds or window.max_ahead))


def judge(events: Events, record_times: Array, at: Position, window: WindowConfig) -> Timeliness:
    if window.nanoseconds is None:
        return Timeliness(None, int(events.times.max(initial=at.watermark)), NEVER)
    verdicts = np.empty(len(events.times), np.uint8)
    rule = window.nanoseconds, window.grace, max_ahead(window)
    refused, watermark, closed_before = _judge(
        events.times, events.records, record_times, *rule, at.watermark, at.closed_before, verdicts
    )
    return Timeliness(verdicts if refused else None, watermark, closed_before)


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
    verdicts: Array,
) -> tuple[int, int, int]:
    refused = 0
    for i in range(len(times)):
        time, recorded = times[i], record_times[records[i]]
        if recorded == NO_TIME:
            recorded = time
        verdict = ON_TIME
        if time > recorded and time - recorded > ahead:
            verdict = FUTURE
        elif time < closed_before:
            verdict = LATE
        # A source whose clock runs a little fast must not make the others' events late.
        elif min(time, recorded) > watermark:
            watermark = min(time, recorded)
            if watermark > NEVER + grace + size and watermark - grace >= closed_before + size:
                closed_before = (watermark - grace) // size * size
        verdicts[i] = verdict
        refused += verdict != ON_TIME
    return refused, watermark, closed_before
