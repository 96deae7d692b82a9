"""The weight of a graph's largest cut, from the subgraph on a sample of vertices."""

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from sketches.core._base import check_accuracy
from sketches.core._kernels import Array
from sketches.core._keys import Keys
from sketches.core._results import Interval
from sketches.core._updates import Updates
from sketches.frequency._count_sketch import CountSketch
from sketches.frequency._totals import Totals
from sketches.multipass._cut_search import best_cut
from sketches.multipass._dense import uniforms
from sketches.multipass._memory import MAX_BYTES, check_memory
from sketches.multipass._passes import Passes, Source, at_least
from sketches.multipass._shortlist import Shortlist

_DEGREE_EPSILON = 0.005
_COPIES_HELD = 5  # of the subgraph, while its eigenvalues are found


@dataclass(frozen=True, slots=True)
class Cut:
    """The largest cut of a graph, as `max_cut` estimates it.

    Attributes:
        weight: The total weight of the edges that cross the cut.
        total: The weight of all edges, loops aside.
        vertices: The sampled vertices that have an edge in the sample, by falling degree.
        sides: Each one's side, as a boolean.
        whole: Whether the sample is the whole graph, so that `sides` cut exactly `weight.value`.
    """

    weight: Interval
    total: float
    vertices: Keys
    sides: Array
    whole: bool


def max_cut(
    source: Source,
    *,
    samples: int = 1000,
    delta: float = 0.05,
    seed: int = 1,
    max_bytes: int = MAX_BYTES,
) -> Cut:
    """Estimate the weight of a graph's largest cut (MAX-CUT), in two passes.

    Updates to (u, v) and to (v, u) add to the same edge. No edge may add up to a negative weight.

    The first pass sketches the degrees. The second keeps the subgraph on a sample of vertices,
    drawn by degree. Its largest cut, reweighted, gives the share of all weight that can be cut. The
    error is small only if the sample has many more edges than vertices; the interval shows it.

    Parameters:
        source: A list of `Updates`, or a function that starts a new pass over them.
        samples: How many vertices to sample.
        delta: The probability that the reported bounds are wrong.
        seed: Chooses the random numbers.
        max_bytes: MemoryError is raised if a table would need more than this.

    Example:
        >>> max_cut([Updates(["a", "b", "c"], ["b", "c", "a"])]).weight
        Interval(value=2.0, low=2.0, high=2.0)

    Source: after Drineas and Kannan, "Pass efficient algorithms for approximating large matrices",
    2003, section 4.1.
    """
    check_accuracy(0.5, delta)
    at_least(2, samples=samples)
    check_memory(_COPIES_HELD * 8 * samples**2, max_bytes, f"the edges of {samples:,} vertices")
    stream = Passes(source, seed)
    totals = Totals()
    degrees = CountSketch("rows", epsilon=_DEGREE_EPSILON, seed=seed)
    for updates in stream:
        edges = _without_loops(updates, seed)
        totals.update(edges)
        degrees._add(edges.ids("rows", seed), edges.values)
        degrees._add(edges.ids("cols", seed), edges.values)
    total = float(totals.sum())
    if total < 0:
        raise ValueError(f"a cut needs weights that are not negative, but they add up to {total:g}")
    # Any positive guess of a degree keeps the estimate unbiased; a poor one only adds variance.
    least = max(degrees._errors(0.3)[0], total * 1e-12, 1e-300)

    def guess(ids: Array) -> Array:
        guesses: Array = np.maximum(degrees._values(ids), least)
        return guesses

    sample = Shortlist(samples)
    weights = np.zeros((0, 0))
    for updates in stream:
        edges = _without_loops(updates, seed)
        for of in ("rows", "cols"):
            ids, first = np.unique(edges.ids(of, seed), return_index=True)
            priorities = guess(ids) / uniforms(ids, seed, "max_cut")
            former = sample.admit(edges.take(first), of, ids, priorities)
            if former is not None:
                weights = np.pad(weights, (0, 1))[np.ix_(former, former)]
        i = sample.find(edges.ids("rows", seed))
        j = sample.find(edges.ids("cols", seed))
        inside = (i >= 0) & (j >= 0)
        np.add.at(weights, (i[inside], j[inside]), edges.values[inside])
    weights = _not_negative(weights + weights.T, sample.names)
    guesses = guess(sample.ids)
    linked = np.flatnonzero(weights.any(axis=1))
    linked = linked[np.argsort(-guesses[linked], kind="stable")]
    chances = (guesses / np.maximum(guesses, sample.bar))[linked]
    weights = weights[np.ix_(linked, linked)] / np.outer(chances, chances)
    sides, cut, most = best_cut(weights, seed)
    if sample.complete:
        weight = Interval(cut, cut, most)
    else:
        low, share, high = _shares(weights, chances, cut, most, delta)
        weight = Interval(share * total, low * total, high * total)
    return Cut(weight, total, sample.names.take(linked), sides == sides[:1], sample.complete)


def _without_loops(updates: Updates, seed: int) -> Updates:
    return updates.take(updates.ids("rows", seed) != updates.ids("cols", seed))


def _not_negative(weights: Array, names: Keys) -> Array:
    if weights.min(initial=0) < -1e-12 * weights.max(initial=0):
        ends = np.array(np.unravel_index(weights.argmin(), weights.shape))
        u, v = names.take(ends).tolist()
        raise ValueError(
            f"a cut needs weights that are not negative, but the edge between {u!r} and {v!r} "
            f"adds up to {weights.min():g}"
        )
    clipped: Array = np.maximum(weights, 0)
    return clipped


def _shares(
    weights: Array, chances: Array, cut: float, most: float, delta: float
) -> tuple[float, float, float]:
    """The share of all weight in the largest cut: a lower bound, an estimate and an upper bound."""
    total = float(weights.sum()) / 2
    if total == 0:
        return 0.5, 0.75, 1.0
    shares = weights / total
    # The share of any fixed cut varies with the choice of vertices.
    variance = float((1 - chances) @ shares.sum(axis=1) ** 2) / 4
    drift = NormalDist().inv_cdf(1 - delta / 2) * math.sqrt(variance)
    # The best of 2**s cuts also overfits the edges that happen to be in the sample.
    by_chance = float(((1 - np.outer(chances, chances)) * shares**2).sum()) / 2
    overfit = math.sqrt(by_chance * len(shares) * math.log(2) / 2)
    return max(0.5, cut / total - drift - overfit), cut / total, min(1.0, most / total + drift)
