"""A specimen of every public class that has a stored form.

As a script, this stores them in a folder, with whichever `sketches` Python finds. It only adds
files: one that is there stands for what users have stored, and never changes.
"""

import sys
from pathlib import Path

import numpy as np

import sketches as s

ROWS = 5_000
COLS = 6
LEARNED_WINDOWS = 12

# For each one: how to make it, and how to read it. Most have the default accuracy, because a
# sketch that a user stored must merge with one that the same call makes today.
SPECIMENS = {
    # Merging rounds this one at random, so only its hundreds are compared.
    "approximate-counter": (s.ApproximateCounter, lambda it: round(it.count().value, -2)),
    "count-sketch": (s.CountSketch, lambda it: [it.norm(), it.query([(3, 1)])]),
    "distinct-keys": (s.DistinctKeys, lambda it: it.count()),
    "exact-matrix": (s.ExactMatrix, lambda it: [it.norm(), it.top("entries", 3)]),
    "key-profile": (s.KeyProfile, lambda it: trained_detector().score(it)),
    "keyed-low-rank": (s.KeyedLowRank, lambda it: it.structure().singular_values),
    "keyed-product": (s.KeyedProduct, lambda it: it.estimate(3).items),
    "low-rank": (lambda: s.LowRank((ROWS, 400), 1), lambda it: it.factors().s),
    "min-hash": (s.MinHash, lambda it: it.resemblance(it.empty().add(list(range(2_000))))),
    "principal-axes": (lambda: s.PrincipalAxes(COLS, 2), lambda it: it.axes().s),
    "product": (lambda: s.Product(4, 2), lambda it: it.estimate().c),
    "projection": (lambda: s.Projection(COLS), lambda it: it.matrix()),
    "rank": (s.Rank, lambda it: it.rank()),
    "regression": (lambda: s.Regression(4, 2), lambda it: it.solve().x),
    "schatten-norm": (lambda: s.SchattenNorm(4, effective_rank=COLS), lambda it: it.norm()),
    "top-fans": (s.TopFans, lambda it: it.top(1)),
    "top-keys": (s.TopKeys, lambda it: it.top(3)),
    "totals": (s.Totals, lambda it: it.sum()),
    "weighted-sample": (lambda: s.WeightedSample(20), lambda it: it.draws()),
}


def updates(first, count=300):
    """Made by arithmetic, as NumPy does not promise to keep its random streams."""
    n = np.arange(first, first + count)
    rows = np.where(n % 5 == 0, 3, n * n * 7 % (ROWS - 1))
    return s.Updates(rows, (n + n // 7) % COLS, n * 37 % 101 - 30, positions=n)


def window(number, kind=s.ExactMatrix):
    """Steady traffic with a little noise."""
    return kind().update(
        ["a", "b", "c"], ["x", "x", "y"], [100 + number % 3, 200, 300 - number % 2]
    )


def trained_detector():
    detector = s.AnomalyDetector(history=LEARNED_WINDOWS)
    for number in range(LEARNED_WINDOWS):
        detector.learn(window(number, s.KeyProfile if number % 2 else s.ExactMatrix))
    return detector


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir(exist_ok=True)
    made = {name: make().update(updates(0)) for name, (make, _) in SPECIMENS.items()}
    for name, specimen in (made | {"anomaly-detector": trained_detector()}).items():
        if not (path := folder / f"{name}.bin").exists():
            path.write_bytes(specimen.to_bytes())
