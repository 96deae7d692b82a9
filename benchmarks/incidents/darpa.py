"""The labelled attacks of the DARPA 1998 data."""

import numpy as np

from benchmarks.incidents import scoring
from benchmarks.incidents.flows import darpa
from sketches.core import Array

_ATTACK_CONNECTIONS = 50
_EPISODE_GAP = 1800
_LONG_FLOOD = 1200


class Labels:
    """Scores the alarms of a method: one truth value for each window."""

    def __init__(self, starts: Array, attack_times: Array) -> None:
        self.starts = starts
        self.judged = starts >= starts[0] + scoring.UNJUDGED
        minutes, counts = np.unique(attack_times // 60 * 60, return_counts=True)
        self.attacked = np.isin(starts, minutes[counts >= _ATTACK_CONNECTIONS]) & self.judged
        self.episodes = scoring.runs(starts[self.attacked], 60, _EPISODE_GAP)
        unbroken = scoring.runs(starts[self.attacked], 60, 0)
        self.floods = [(start, end) for start, end in unbroken if end - start >= _LONG_FLOOD]

    def within(self, span: tuple[int, int]) -> slice:
        return slice(*self.starts.searchsorted(span))

    def false_pages(self, alarms: Array) -> float:
        pages = scoring.runs(self.starts[alarms & self.judged], 60)
        false = sum(not self.attacked[self.within(page)].any() for page in pages)
        return false / scoring.judged_days(self.starts)

    def row(self, alarms: Array) -> list[str]:
        found = sum((alarms & self.attacked)[self.within(each)].any() for each in self.episodes)
        shares = [alarms[self.within(flood)].mean() for flood in self.floods]
        overall = np.concatenate([alarms[self.within(flood)] for flood in self.floods]).mean()
        return [
            f"{self.false_pages(alarms):.1f}",
            f"{found} of {len(self.episodes)}",
            f"{overall:.0%}; the worst of {len(shares)}, {min(shares):.0%}",
            f"{self.attacked[alarms & self.judged].mean():.2f}",
        ]


def table(seed: int) -> list[list[str]]:
    flows, attack_times = darpa()
    windows = list(flows.windows(60))
    labels = Labels(np.array([start for start, _ in windows]), attack_times)
    traffic = ((start, scoring.traffic_of(each, has_values=False)) for start, each in windows)
    alarms = np.array([bool(found) for found in scoring.open_incidents(traffic, 60).values()])
    rows = [
        ["method", "false pages a day", "episodes", "long floods open", "precision by window"],
        ["`incidents`", *labels.row(alarms)],
    ]
    for rival, score in scoring.RIVALS.items():
        scores = score(windows)
        limit = scoring.hindsight_threshold(scores, lambda each: labels.false_pages(each) <= 1)
        rows.append([rival, *labels.row(scores > limit)])
    return rows
