"""Streams for the sketches of keys, and their exact answers by SciPy."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse import coo_array

from benchmarks.accuracy import data
from benchmarks.accuracy.harness import Problem, Trial
from sketches import Keys, Updates
from sketches.core import Array

TAIL = 200_000

Loader = Callable[[], Any]


def buried(load: Loader) -> Loader:
    return lambda: data.buried(load(), TAIL)


def flat() -> Any:
    """100,000 equal entries, each on a row and a column of its own."""
    return coo_array((np.ones(100_000), (np.arange(100_000), np.arange(100_000))))


def few_heavy() -> Any:
    """Forty nearly equal entries hold almost all of the weight, so that one collision shows."""
    matrix = flat()
    matrix.data[:40] = 10_000 + np.arange(40)
    return matrix


def zipf() -> Any:
    """300,000 flows between hosts of Zipf popularity, with Pareto sizes."""
    random = np.random.default_rng(0)
    rows, cols = (np.unique(k, return_inverse=True)[1] for k in random.zipf(1.2, (2, 300_000)))
    matrix = coo_array((np.ceil(100 * random.pareto(1.5, len(rows))), (rows, cols)))
    matrix.sum_duplicates()
    return matrix


def problem(
    matrix: Any, trial: Callable[[Updates, int, float], Trial], *, cancelling: bool = False
) -> Problem:
    """Each trial gets the same shuffled updates, without the hashes that earlier seeds left."""
    updates = data.cancelling(matrix) if cancelling else Updates.from_matrix(matrix)
    updates = updates.take(np.random.default_rng(0).permutation(len(updates)))

    def fresh() -> Updates:
        return Updates(Keys(*updates.rows.spans()), Keys(*updates.cols.spans()), updates.values)

    return Problem(data.keyed_bytes(matrix), lambda seed, epsilon: trial(fresh(), seed, epsilon))


def sums(matrix: Any, of: str) -> tuple[list[Any], Array]:
    """The keys that were updated and their sums, largest first."""
    if of == "entries":
        keys, values = list(zip(matrix.row.tolist(), matrix.col.tolist(), strict=True)), matrix.data
    else:
        names, place = np.unique(matrix.row if of == "rows" else matrix.col, return_inverse=True)
        keys, values = names.tolist(), np.bincount(place, matrix.data)
    order = np.argsort(-np.abs(values), kind="stable")
    return [keys[i] for i in order], values[order]
