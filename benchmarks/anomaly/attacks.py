"""Detection of floods and scans against their size, in resampled flows, and what it costs."""

import time

import numpy as np

from benchmarks.anomaly.traffic import SCANNER, VICTIM, flood, resampled, scan
from benchmarks.anomaly.watch import Watch

SIZES = (30, 100, 300, 1_000, 10_000, 100_000)
WINDOWS, TRIED_EVERY = 230, 10
#: A file, the flows drawn for each window, and whether windows are sketched.
CASES = (
    ("ibm-flows.csv", 24_652, False),
    ("ibm-flows.csv", 24_652, True),
    ("ibm-flows.csv", 2_000, True),
    ("cesnet-flows.csv", 3_979, True),
)


def table(seed: int) -> list[list[str]]:
    labels = ["partners", *(f"{size:,}" for size in SIZES), "none", "CPU a window", "stored model"]
    found = [_column(*case, seed) for case in CASES]
    return [list(row) for row in zip(labels, *found, strict=True)]


def _column(name: str, count: int, sketched: bool, seed: int) -> list[str]:
    watch, random = Watch(history=30, seed=seed), np.random.default_rng(seed)
    attacks = [(flood(size), VICTIM) for size in SIZES] + [(scan(size), SCANNER) for size in SIZES]
    named, alarms, seconds = [], [], []
    for number in range(WINDOWS):
        normal = resampled(name, random, count)
        if number >= 30 and number % TRIED_EVERY == 0:
            for attack, key in attacks:
                culprits = watch.probe(normal, attack, sketched=sketched)["culprits"]
                named.append(key in [culprit["key"] for culprit in culprits])
        watch.fill(normal, sketched=sketched)
        began = time.process_time()
        result = watch.report()
        seconds.append(time.process_time() - began)
        if not result["learning"]:
            alarms.append(result["alarm"])
    floods, scans = np.reshape(named, (-1, 2, len(SIZES))).mean(axis=0)
    return [
        f"{name.split('-')[0]}, {count:,} flows, {'sketched' if sketched else 'exact'}",
        *(f"{a:.0%} / {b:.0%}" for a, b in zip(floods, scans, strict=True)),
        f"{np.mean(alarms):.1%}",
        f"{np.median(seconds) * 1e3:.0f} ms",
        f"{len(watch.model()) / 1e6:.2f} MB",
    ]
