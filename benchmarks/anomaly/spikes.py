"""Detection against the size of a spike, on a week of the Abilene backbone."""

import numpy as np

from benchmarks.anomaly.traffic import Abilene
from benchmarks.anomaly.watch import Watch
from sketches.core import Array

SHARES = (0.005, 0.01, 0.02, 0.03, 0.05, 0.1, 0.2)
DAY = 288


def table(spikes: int, seed: int) -> list[list[str]]:
    """Each spike is tried alone, at each size, against the model that its window would meet."""
    network, random = Abilene(), np.random.default_rng(seed)
    numbers = random.choice(np.arange(DAY, len(network.bytes)), spikes, replace=False)
    placed = dict(zip(numbers.tolist(), random.integers(144, size=spikes).tolist(), strict=True))
    found = {
        "sketched, in a long tail": _named(network, placed, Watch(seed=seed), buried=True),
        "exact": _named(network, placed, Watch(seed=seed)),
        "exact, `rank: 0`": _named(network, placed, Watch(seed=seed, rank=0)),
    }
    found["total volume"] = _volume(network, numbers, flagged=found["exact"][-1])
    labels = [f"{share:.1%}" for share in SHARES] + ["none, from day 2", "none, all week"]
    rows = zip(labels, *found.values(), strict=True)
    return [["spike", *found], *([label, *(f"{x:.1%}" for x in row)] for label, *row in rows)]


def _named(network: Abilene, placed: dict[int, int], watch: Watch, buried: bool = False) -> Array:
    """For each size, the share of spikes named first. Then the shares of plain windows flagged."""
    named, alarms, judged = np.zeros(len(SHARES)), [], []
    for number in range(len(network.bytes)):
        tail = [network.tail(number)] if buried else []
        if (pair := placed.get(number)) is not None:
            for size, share in enumerate(SHARES):
                result = watch.probe(*tail, network.window(number, pair, share), sketched=buried)
                named[size] += [c["key"] for c in result["culprits"][:1]] == [network.pairs[pair]]
        result = watch.see(*tail, network.window(number), sketched=buried)
        alarms.append(result["alarm"])
        judged.append(not result["learning"])
    return np.append(named / len(placed), [np.mean(alarms[DAY:]), sum(alarms) / sum(judged)])


def _volume(network: Abilene, numbers: Array, flagged: float) -> Array:
    """An alarm on the total's jump from its moving average, as a share of that average.

    Its threshold is chosen with hindsight, to flag as many plain windows as the detector does.
    """
    totals = network.bytes.sum(axis=1)
    normal = np.full(len(totals), totals[0])
    for number in range(1, len(totals)):
        normal[number] = (normal[number - 1] + totals[number - 1]) / 2
    plain = np.abs(totals / normal - 1)
    threshold = np.quantile(plain, 1 - flagged)
    jumps = np.abs(np.outer(np.add(SHARES, 1), (totals / normal)[numbers]) - 1)
    alarms = plain > threshold
    return np.append((jumps > threshold).mean(axis=1), [alarms[DAY:].mean(), alarms.mean()])
