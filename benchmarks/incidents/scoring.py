"""Runs the detector and its rivals over windows, and counts their pages."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from benchmarks.incidents.flows import Flows, address_keys
from sketches import EventSample, IncidentDetector, IncidentReport, TrafficWindow, Updates
from sketches.core import Array

UNJUDGED = 7200
PAGE_GAP = 600
#: Larger than any window of the public files, so that they are read exactly.
_ALL_EVENTS = EventSample(1 << 20)

Windows = Sequence[tuple[int, Flows]]


def traffic_of(flows: Flows, *, has_values: bool = True) -> TrafficWindow:
    rows = address_keys(flows.src)
    cols = address_keys(flows.dst)
    events = _ALL_EVENTS.empty().update(Updates(rows, cols, flows.bytes))
    if not has_values:
        return TrafficWindow(events, has_values=False)
    return TrafficWindow(
        events, packets=_ALL_EVENTS.empty().update(Updates(rows, cols, flows.packets))
    )


def open_incidents(
    windows: Iterable[tuple[int, TrafficWindow]], seconds: int
) -> dict[int, list[IncidentReport]]:
    """What is open in each window, at default settings."""
    detector = IncidentDetector(seconds)
    return {
        start: [each for each in detector.observe(traffic, start) if each.end is None]
        for start, traffic in windows
    }


def runs(starts: Iterable[int], seconds: int, gap: int = PAGE_GAP) -> list[tuple[int, int]]:
    """The start and end of each run of these windows, with gaps of up to `gap` closed."""
    found: list[tuple[int, int]] = []
    for start in sorted(starts):
        if found and start - found[-1][1] <= gap:
            found[-1] = found[-1][0], start + seconds
        else:
            found.append((start, start + seconds))
    return found


def judged_days(starts: Array) -> float:
    """A day is 144 ten-minute slots that hold traffic."""
    return len(np.unique(starts[starts >= starts[0] + UNJUDGED] // 600)) / 144


def volume_scores(windows: Windows) -> Array:
    """Each window's total as a multiple of its moving average."""
    scores = []
    average = float(windows[0][1].bytes.sum())
    for _, flows in windows:
        total = float(flows.bytes.sum())
        scores.append(total / max(average, 1))
        average += (total - average) / 30
    return np.array(scores)


def midas_scores(windows: Windows) -> Array:
    """Each window's largest MIDAS-R score (Bhatia et al., 2020), from exact counts.

    A key's score is a chi-squared statistic of its recent count, which halves with each window,
    against its mean count. The keys are pairs, sources and targets.
    """
    state: dict[tuple[int, int], list[float]] = defaultdict(lambda: [0.0, 0.0, 0.0])
    scores = np.zeros(len(windows))
    for tick, (_, flows) in enumerate(windows, 1):
        for side, keys in enumerate((flows.src << 31 ^ flows.dst, flows.src, flows.dst)):
            distinct, counts = np.unique(keys, return_counts=True)
            for key, count in zip(distinct.tolist(), counts.tolist(), strict=True):
                recent, total, last = state[side, key]
                recent = recent * 0.5 ** (tick - last) + count
                total += count
                state[side, key] = [recent, total, tick]
                score = max(0.0, recent - total / tick) ** 2 * tick**2 / (total * max(1, tick - 1))
                scores[tick - 1] = max(scores[tick - 1], score)
    return scores


RIVALS = {"total volume": volume_scores, "MIDAS-R": midas_scores}


def hindsight_threshold(scores: Array, is_allowed: Callable[[Array], bool]) -> float:
    """Lower the threshold for as long as the alarms that it gives are allowed."""
    candidates = np.unique(scores)[::-1]
    steps = np.unique(np.geomspace(1, len(candidates), 400).astype(int)) - 1
    best = float(candidates[0])
    for threshold in candidates[steps]:
        if not is_allowed(scores > threshold):
            break
        best = float(threshold)
    return best
