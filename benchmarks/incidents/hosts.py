"""False pages on two real hosts, and staged attacks added to their traffic."""

import itertools

import numpy as np

from benchmarks.incidents import scoring
from benchmarks.incidents.flows import ATTACKS, Attack, Flows, host_file, joined, staged, text
from sketches import IncidentReport

FILES = ("server-3days", "desktop-1day")
SCALES = (1 / 3, 1, 3)
_BETWEEN_ATTACKS = 3000
_IN_TIME = 180
_ALLOWED_PAGES = 1.5


def attacks_on(flows: Flows, seed: int) -> list[Attack]:
    """One every 50 minutes or so, on the file's own host, beginning at any second."""
    random = np.random.default_rng(seed)
    hosts, counts = np.unique(flows.dst, return_counts=True)
    victim = int(hosts[counts.argmax()])
    starts = np.arange(flows.ts.min() + 9000, flows.ts.max() - 1200, _BETWEEN_ATTACKS)
    plans = itertools.cycle(itertools.product(SCALES, ATTACKS))
    return [
        staged(kind, scale, start + random.uniform(0, 600), victim, random)
        for start, (scale, kind) in zip(starts, plans, strict=False)
    ]


def names(incident: IncidentReport, attack: Attack) -> bool:
    keys = incident.key if isinstance(incident.key, tuple) else (incident.key,)
    return any(text(host) in keys for host in attack.hosts)


def early_windows(attack: Attack, seconds: int) -> range:
    """The windows that hold the attack's first three minutes.

    At 60 s, only those that also end within the three minutes.
    """
    first = int(attack.start // seconds) * seconds
    return range(first, int(attack.start) + _IN_TIME - (59 if seconds == 60 else 0), seconds)


def detect(windows: scoring.Windows, seconds: int) -> dict[int, list[IncidentReport]]:
    return scoring.open_incidents(((s, scoring.traffic_of(f)) for s, f in windows), seconds)


def measure(
    name: str, seconds: int, seed: int
) -> dict[str, tuple[float, list[tuple[Attack, bool]]]]:
    """For each method, its false pages a day, and whether it caught each attack."""
    flows = host_file(name)
    attacks = attacks_on(flows, seed)
    plain = list(flows.windows(seconds))
    attacked = list(joined([flows, *(attack.flows for attack in attacks)]).windows(seconds))
    starts = np.array([start for start, _ in plain])
    judged = starts >= starts[0] + scoring.UNJUDGED

    def pages(alarms: np.ndarray) -> float:
        return len(scoring.runs(starts[alarms & judged], seconds)) / scoring.judged_days(starts)

    found = detect(attacked, seconds)
    caught = [
        any(names(each, a) for s in early_windows(a, seconds) for each in found.get(s, ()))
        for a in attacks
    ]
    alarms = np.array([bool(incidents) for incidents in detect(plain, seconds).values()])
    results = {"`incidents`": (pages(alarms), list(zip(attacks, caught, strict=True)))}
    for rival, score in scoring.RIVALS.items():
        limit = scoring.hindsight_threshold(score(plain), lambda a: pages(a) <= _ALLOWED_PAGES)
        raised = {s for (s, _), x in zip(attacked, score(attacked), strict=True) if x > limit}
        outcomes = [(a, not raised.isdisjoint(early_windows(a, seconds))) for a in attacks]
        results[rival] = pages(score(plain) > limit), outcomes
    return results


def table(seed: int) -> list[list[str]]:
    rows = [["file", "window", "method", "false pages a day", "caught", "at ⅓", "at 1", "at 3"]]
    for name, seconds in itertools.product(FILES, (60, 300)):
        for method, (pages, outcomes) in measure(name, seconds, seed).items():
            groups = [[hit for a, hit in outcomes if a.scale == scale] for scale in SCALES]
            share = f"{np.mean([hit for _, hit in outcomes]):.0%}"
            counts = [f"{sum(group)} of {len(group)}" for group in groups]
            rows.append([name, f"{seconds} s", method, f"{pages:.1f}", share, *counts])
    return rows
