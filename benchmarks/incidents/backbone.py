"""Spikes on single pairs of the Abilene backbone, whose traffic is steady."""

from collections.abc import Iterator

import numpy as np

from benchmarks.anomaly.traffic import Abilene
from benchmarks.anomaly.watch import Watch
from benchmarks.incidents import scoring
from benchmarks.incidents.flows import Flows
from sketches import EventSample, TrafficWindow
from sketches.core import Array

SHARES = (0.03, 0.05, 0.1)
_SECONDS = 300
_DAY = 288
_LENGTH = 3
_BETWEEN_SPIKES = 17


def spiked(
    network: Abilene, spikes: dict[int, int], share: float
) -> Iterator[tuple[int, TrafficWindow]]:
    """`spikes` maps each spike's first window to its pair."""
    pairs = {first + n: pair for first, pair in spikes.items() for n in range(_LENGTH)}
    for number in range(len(network.bytes)):
        updates = network.window(number, pairs.get(number, 0), share * (number in pairs))
        yield number * _SECONDS, TrafficWindow(EventSample().update(updates))


def pages(alarms: Array) -> float:
    starts = np.arange(len(alarms)) * _SECONDS
    judged = alarms & (starts >= scoring.UNJUDGED)
    return len(scoring.runs(starts[judged], _SECONDS)) / scoring.judged_days(starts)


def placed(network: Abilene, seed: int) -> dict[int, int]:
    firsts = range(_DAY, len(network.bytes) - _LENGTH, _BETWEEN_SPIKES)
    pairs = np.random.default_rng(seed).integers(len(network.pairs), size=len(firsts))
    return dict(zip(firsts, pairs.tolist(), strict=True))


def named(network: Abilene, spikes: dict[int, int], share: float) -> float:
    found = scoring.open_incidents(spiked(network, spikes, share), _SECONDS)
    hits = [
        any(
            each.key == tuple(network.pairs[pair])
            for number in range(first, first + _LENGTH)
            for each in found[number * _SECONDS]
        )
        for first, pair in spikes.items()
    ]
    return float(np.mean(hits))


def table(seed: int) -> list[list[str]]:
    network = Abilene()
    spikes = placed(network, seed)

    def row(method: str, alarms: Array, shares: list[float]) -> list[str]:
        found = [f"{share:.0%}" for share in shares] or ["not run"] * len(SHARES)
        return [method, f"{pages(alarms):.1f}", f"{alarms.mean():.1%}", *found]

    plain = scoring.open_incidents(spiked(network, {}, 0), _SECONDS)
    alarms = np.array([bool(each) for each in plain.values()])
    watch = Watch(seed=seed)
    anomaly = np.array([watch.see(network.window(n))["alarm"] for n in range(len(alarms))])
    rows = [
        ["method", "pages a day", "windows in alarm", *(f"spikes of {s:.0%}" for s in SHARES)],
        row("`incidents`", alarms, [named(network, spikes, share) for share in SHARES]),
        row("`anomaly`", anomaly, []),
    ]

    def volume(share: float) -> Array:
        totals = network.bytes.sum(axis=1)
        for first in spikes:
            totals[first : first + _LENGTH] *= 1 + share
        return scoring.volume_scores([(0, Flows(*[np.array([total])] * 5)) for total in totals])

    limit = scoring.hindsight_threshold(volume(0), lambda each: pages(each) <= pages(anomaly))
    raised = [volume(share) > limit for share in SHARES]
    hits = [float(np.mean([each[n : n + _LENGTH].any() for n in spikes])) for each in raised]
    return [*rows, row("total volume", volume(0) > limit, hits)]
