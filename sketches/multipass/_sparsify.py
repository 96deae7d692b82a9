"""A sparse matrix that is close to the whole in spectral norm."""

import math
from dataclasses import dataclass

import numpy as np

from sketches.core._base import check_accuracy
from sketches.core._kernels import Array
from sketches.core._svd import leading_triplets
from sketches.core._updates import Updates
from sketches.frequency._count_sketch import CountSketch
from sketches.frequency._distinct import DistinctKeys
from sketches.multipass._dense import uniforms
from sketches.multipass._factors import KeyedFactors, Residual, factored
from sketches.multipass._lengths import coordinates
from sketches.multipass._memory import MAX_BYTES, check_memory
from sketches.multipass._passes import Passes, Source, at_least
from sketches.multipass._shortlist import HeavySums

_COUNTERS_PER_SAMPLE = 16
_CANDIDATES_PER_SAMPLE = 4
_BYTES_PER_SAMPLE = 2400  # at most: counters are rounded up to a power of two
# How often an entry just above the threshold may be overlooked.
_OVERLOOKED = 0.02


@dataclass(frozen=True, slots=True)
class Sparsified:
    """A sparse matrix that approximates the whole one. `sparsify` returns it.

    Attributes:
        entries: The sampled entries, rescaled so that their expectation is the whole matrix.
        originals: The same entries' true values.
        error: An estimate of the spectral norm of the difference from the whole matrix.
        approximation: The sample's leading singular triplets, judged against the whole matrix.
    """

    entries: Updates
    originals: Array
    error: float
    approximation: KeyedFactors


def sparsify(
    source: Source,
    rank: int = 5,
    *,
    samples: int = 30_000,
    delta: float = 0.05,
    seed: int = 1,
    max_bytes: int = MAX_BYTES,
) -> Sparsified:
    """Sample entries in proportion to their squares, in two passes.

    For n rows and d columns, the spectral error is O(√((n + d) / samples)) ‖A‖. Memory depends only
    on `samples`.

    An entry's square is not known until all its updates are added. So the first pass sketches each
    entry divided by √u, for a random u of its own. The second pass adds up exactly the entries that
    came out largest.

    Parameters:
        source: A list of `Updates`, or a function that starts a new pass over them.
        rank: The rank of the result's `approximation`.
        samples: The most entries to keep.
        delta: The probability that the reported bounds are wrong.
        seed: Chooses the random numbers.
        max_bytes: MemoryError is raised if a table would need more than this.

    Example:
        >>> sparsify([Updates(["a", "a"], ["x", "x"], [3, 4])]).entries.values.tolist()
        [7.0]

    Source: Drineas and Kannan, "Pass efficient algorithms for approximating large matrices", 2003,
    section 3.3.
    """
    check_accuracy(0.5, delta)
    at_least(1, rank=rank, samples=samples)
    check_memory(_BYTES_PER_SAMPLE * samples, max_bytes, f"{samples:,} sampled entries")
    stream = Passes(source, seed)
    residual = Residual(seed)
    epsilon = math.sqrt(3 / (_COUNTERS_PER_SAMPLE * samples))
    counts = CountSketch("entries", epsilon=epsilon, seed=seed)
    distinct = DistinctKeys("entries", seed=seed)
    for updates in stream:
        ids = updates.ids("entries", seed)
        counts._add(ids, updates.values * _boosts(ids, seed))
        distinct.update(updates)
        residual.update(updates)
    heavy = HeavySums(counts, _CANDIDATES_PER_SAMPLE * samples)
    for updates in stream:
        heavy.update(updates)

    priorities = np.abs(heavy.sums) * _boosts(heavy.keys.ids, seed)
    threshold = float(np.sort(priorities)[-samples - 1]) if len(priorities) > samples else 0.0
    if not heavy.keys.complete:
        # Below this the sketch may have hidden entries: keep fewer rather than a biased sample.
        threshold = max(threshold, heavy.keys.bar + counts._errors(2 * _OVERLOOKED)[0])
    kept = priorities > threshold
    originals = heavy.sums[kept]
    sizes = np.abs(originals)
    rescaled = np.where(sizes < threshold, threshold * (threshold / sizes), sizes)
    # A tiny entry that happens to be drawn would be blown up past the error of all the others.
    # Capping it biases the whole by no more than the cap, in any norm.
    cap = threshold * max(1.0, distinct.count().value) ** 0.25
    values = np.sign(originals) * np.maximum(sizes, np.minimum(rescaled, cap))
    entries = Updates.unchecked(*heavy.keys.names.take(kept).halves(), values)

    rows, i = coordinates(entries.rows, seed)
    cols, j = coordinates(entries.cols, seed)
    u, s, vt, _ = leading_triplets(i, j, values, (len(rows), len(cols)), rank)
    # Independent noise has about the norm of its longest row plus that of its longest column.
    variances = values * (values - originals**2 / values)
    error = sum(math.sqrt(np.bincount(side, variances, 1).max(initial=0)) for side in (i, j))
    return Sparsified(entries, originals, error, factored(rows, u * s, cols, vt.T, residual, delta))


def _boosts(ids: Array, seed: int) -> Array:
    """About 1 / √u for each id, rounded so that sums of integer input have no rounding error."""
    boosts: Array = np.rint(1024 / np.sqrt(uniforms(ids, seed, "sparsify"))) / 1024
    return boosts
