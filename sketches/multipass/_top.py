"""The heaviest rows, columns or entries, with their exact values."""

import math

import numpy as np

from sketches.core._base import check_accuracy
from sketches.core._results import Item, Ranking
from sketches.core._updates import Of
from sketches.frequency._count_sketch import CountSketch
from sketches.multipass._passes import Passes, Source, at_least
from sketches.multipass._shortlist import HeavySums


def exact_top(
    source: Source,
    of: Of = "rows",
    k: int = 10,
    *,
    epsilon: float = 0.01,
    delta: float = 0.05,
    seed: int = 1,
) -> Ranking:
    """Find the k keys of largest magnitude and their exact values, in two passes and fixed memory.

    The first pass fills a CountSketch, which chooses the candidates. The second adds up their
    updates exactly. Both are linear, so keys whose updates cancel take no room from others.

    Parameters:
        source: A list of `Updates`, or a function that starts a new pass over them.
        of: What to summarise: "rows", "cols" or "entries".
        k: The most keys to list.
        epsilon: The floor exceeds the next value by at most O(epsilon) times the 2-norm of the
            light keys.
        delta: The probability that a key above the floor is missing.
        seed: Chooses the random numbers.

    Example:
        >>> from sketches import Updates
        >>> top = exact_top([Updates(["a", "b", "c", "c"], [0] * 4, [5, -7, 1e9, -1e9])])
        >>> [(item.key, item.value) for item in top.items]
        [('b', -7.0), ('a', 5.0)]
    """
    check_accuracy(epsilon, delta)
    at_least(1, k=k)
    stream = Passes(source, seed)
    counts = CountSketch(of, epsilon=min(epsilon, 0.25 / math.sqrt(k)), delta=delta, seed=seed)
    for updates in stream:
        counts.update(updates)
    heavy = HeavySums(counts, counts._shape["width"] // 4)
    for updates in stream:
        heavy.update(updates)
    sizes = np.abs(heavy.sums)
    order = np.argsort(-sizes, kind="stable")
    listed = order[:k][sizes[order[:k]] > 0]
    floor = float(sizes[order[k]]) if len(order) > k else 0.0
    if not heavy.keys.complete:
        # The largest key that is missing is one of the true first k + 1.
        floor = max(floor, heavy.keys.bar + counts._errors(delta / (k + 1))[0])
    pairs = zip(heavy.keys.names.take(listed).tolist(), heavy.sums[listed].tolist(), strict=True)
    return Ranking([Item(key, value, value, value) for key, value in pairs], floor)
