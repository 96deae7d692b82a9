"""A made-up network whose normal is known: a daily swing, shared by all pairs, and noise."""

import numpy as np

from benchmarks.anomaly.watch import Watch
from sketches import ExactMatrix, Updates

SIZE = 10
LEVELS = np.random.default_rng(0).uniform(500, 1500, (SIZE, SIZE))


class Network:
    def __init__(self, swing=0.2, seed=1):
        self._random, self._swing = np.random.default_rng(seed), swing

    def matrix(self, load=None):
        load = 1 + self._swing * self._random.uniform(-1, 1) if load is None else load
        return np.rint(LEVELS * (load + self._random.normal(0, 0.02, LEVELS.shape)))

    def window(self, where=(0, 0), *, add=0, times=1, load=None):
        matrix = self.matrix(load)
        matrix[where] = matrix[where] * times + add
        return Updates.from_matrix(matrix)

    def exact(self, *where, **change):
        return ExactMatrix().update(self.window(*where, **change))

    def watch(self, windows=30, *, sketched=False, **options):
        """An `anomaly` estimate that has seen this many normal windows."""
        watch = Watch(**{"history": 30, **options})
        for _ in range(windows):
            assert not watch.see(self.window(), sketched=sketched)["alarm"]
        return watch


def named(result):
    """Each culprit by value, as its kind, key and sign."""
    culprits = [culprit for culprit in result["culprits"] if culprit["by"] == "value"]
    return [(c["of"], c["key"], "+" if c["value"] > 0 else "-") for c in culprits]
