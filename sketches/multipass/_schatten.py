"""Schatten norms in several passes. Each pass multiplies random vectors by the matrix once more."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from sketches.core._base import check_accuracy
from sketches.core._kernels import Array
from sketches.core._results import Interval
from sketches.core._updates import Updates
from sketches.frequency._count_sketch import CountSketch
from sketches.frequency._distinct import DistinctKeys
from sketches.linalg._operators import Operator
from sketches.linalg._replicates import (
    BLOCKS,
    root_interval,
    standard_error,
    student_quantile,
    unit_of,
)
from sketches.linalg._schatten import _NOT_PSD, SchattenNorm, _check_method
from sketches.linalg._symmetry import Symmetry
from sketches.multipass._dense import add_scaled, sign_matrix
from sketches.multipass._gram import schatten_of_rows
from sketches.multipass._memory import MAX_BYTES, check_memory
from sketches.multipass._order import OrderCheck, whole_rows
from sketches.multipass._passes import Passes, Source, at_least

_FIRST_WIDTH = 2048
_KEYS_AT_ONCE = 2048
# The variance of one random vector's estimate, relative to the squared mean. It is 2 when one
# singular value dominates; the rest is a margin.
_VARIANCE = 2.5


def schatten_norm(
    source: Source,
    p: int = 4,
    *,
    psd: bool = False,
    row_order: bool = False,
    epsilon: float = 0.05,
    delta: float = 0.05,
    seed: int = 1,
    max_bytes: int = MAX_BYTES,
) -> Interval:
    """Estimate the Schatten p-norm (Σσᵖ)^(1/p) in ⌈p/2⌉ passes.

    It needs O(n^(1 - 1/(p-1)) / epsilon²) memory, for n keys on the longer axis. The first pass
    also counts the keys, and is repeated if they need wider tables.

    Parameters:
        source: A list of `Updates`, or a function that starts a new pass over them.
        p: An even number, or any whole number with `psd`.
        psd: Promises that the matrix is symmetric and positive semidefinite.
        row_order: Promises that each row arrives in one piece. An even p then takes one pass.
        epsilon: The relative error of the norm.
        delta: The probability that the error is larger than that.
        seed: Chooses the random numbers.
        max_bytes: MemoryError is raised if a table would need more than this.

    Example:
        >>> round(schatten_norm([Updates(["a"], ["x"], [5])]).value, 6)
        5.0

    Source: Braverman et al., "Matrix norms in data streams", 2018, theorem 3.6 and section 1.3.
    """
    check_accuracy(epsilon, delta)
    at_least(1, p=p)
    stream = Passes(source, seed)
    if row_order and p % 2:
        raise ValueError(f"row order helps only an even p, not {p}")
    _check_method(p, psd, (None, None), "sparse")
    if row_order:
        rows = whole_rows(stream, OrderCheck("rows", seed, max_bytes, forgetful=True), seed)
        return schatten_of_rows(rows, p, epsilon, delta, seed)
    if p <= 2:
        sketch = CountSketch(epsilon=epsilon / 2, seed=seed) if p == 2 else SchattenNorm(1, psd=psd)
        for updates in stream:
            sketch.update(updates)
        return sketch.norm(delta=delta)

    quantile = student_quantile(BLOCKS, delta)
    probes = math.ceil(_VARIANCE * (quantile / (1 - (1 - epsilon) ** p)) ** 2 / BLOCKS)
    chains = _Chains(p, probes, _FIRST_WIDTH, seed, max_bytes)
    checks = _FirstPassChecks(p, seed)
    chains.extend(checks.watching(stream))
    width = math.ceil(checks.keys() ** (1 - 1 / (p - 1)))
    if width > _FIRST_WIDTH:
        chains = _Chains(p, probes, width, seed, max_bytes)
    while not chains.met:
        chains.extend(stream)
    traces, unit = chains.traces()
    mean = float(traces.mean())
    error = float(standard_error(traces))
    if p % 2 and mean + error * student_quantile(BLOCKS, 1e-6) < 0:
        raise ValueError(_NOT_PSD.format(p))
    return root_interval(mean, error * quantile, p, unit)


class _FirstPassChecks:
    """Counts the keys during the first pass, and for odd p checks that A is symmetric."""

    def __init__(self, p: int, seed: int) -> None:
        self._p = p
        self._symmetry = Symmetry(seed)
        self._sides = DistinctKeys("rows", seed=seed), DistinctKeys("cols", seed=seed)

    def watching(self, batches: Iterable[Updates]) -> Iterator[Updates]:
        for updates in batches:
            for side in self._sides:
                side.update(updates)
            if self._p % 2:
                self._symmetry.update(updates)
            yield updates
        if self._symmetry.refutes_psd:
            raise ValueError(_NOT_PSD.format(self._p))

    def keys(self) -> float:
        return max(side.count().value for side in self._sides)


class _Chains:
    """gᵀ Aᵀ G₁ᵀG₁ A G₂ᵀG₂ Aᵀ … A g for random signs g, built from both ends towards the middle.

    Each block has hashes G of its own, shared by its probes g. For odd p, A is its own transpose.
    """

    def __init__(self, p: int, probes: int, width: int, seed: int, max_bytes: int) -> None:
        self._p = p
        self._seed = seed
        self._shape = (BLOCKS, width, probes)
        what = f"{BLOCKS * probes:,} probes of {width:,} numbers each"
        check_memory(4 * 8 * math.prod(self._shape), max_bytes, what)
        self._probes = sign_matrix(BLOCKS * probes, seed, "schatten/probes")
        # The two partial products. The dict key is the number of the G that was applied last. They
        # start as the probes themselves, under 0 and p.
        self._ends: dict[int, Array | None] = {0: None, p: None}
        self._met: list[Array] = []
        self._steps = 0
        self._log_unit = 0.0

    @property
    def met(self) -> bool:
        return bool(self._met)

    def extend(self, batches: Iterable[Updates]) -> None:
        """One pass: multiply each end by A or Aᵀ, and hash it."""
        low, high = sorted(self._ends)
        moves = [(low, low + 1), (high, high - 1)][: high - low]
        tables = [np.zeros(self._shape) for _ in moves]
        for updates in batches:
            rows, cols, values = _summed(updates, self._seed)
            source, target = (rows, cols) if self._steps % 2 else (cols, rows)
            for (start, end), table in zip(moves, tables, strict=True):
                self._multiply(table, end, target, start, source, values)
        for table in tables:
            unit = unit_of(table)
            table /= unit
            self._log_unit += math.log(unit)
        self._steps += 1
        if high - low <= 2:
            self._met = [*tables, *(end for end in [self._ends[high]] if end is not None)][:2]
        self._ends = {end: table for (_, end), table in zip(moves, tables, strict=True)}

    def traces(self) -> tuple[Array, float]:
        """Each block's unbiased estimate of Σσᵖ, with σ in multiples of the unit returned."""
        traces = np.einsum("bij,bij->b", *self._met) / self._shape[2]
        return traces, math.exp(self._log_unit / self._p)

    def _multiply(
        self, table: Array, end: int, target: Array, start: int, source: Array, values: Array
    ) -> None:
        before = self._ends[start]
        for at in range(0, len(values), _KEYS_AT_ONCE):
            part = slice(at, at + _KEYS_AT_ONCE)
            into = self._hashes(end).places(target[part]).T
            if before is None:
                distinct, which = np.unique(source[part], return_inverse=True)
                drawn = self._probes.rows(distinct).reshape(len(distinct), BLOCKS, -1)
                vectors = np.ascontiguousarray(drawn.transpose(1, 0, 2))
                out_of = np.tile(2 * which, (BLOCKS, 1))
            else:
                vectors = before
                out_of = self._hashes(start).places(source[part]).T
            signed = np.ascontiguousarray((1 - 2 * ((into ^ out_of) & 1)) * values[part])
            into, out_of = (np.ascontiguousarray(side >> 1, np.int64) for side in (into, out_of))
            for block in range(BLOCKS):
                add_scaled(table[block], into[block], vectors[block], out_of[block], signed[block])

    def _hashes(self, number: int) -> Operator:
        purpose = f"multipass/schatten/{number}"
        return Operator("sparse", BLOCKS, self._shape[1], self._seed, purpose)


def _summed(updates: Updates, seed: int) -> tuple[Array, Array, Array]:
    """A batch's row ids, column ids and values, with repeats added up, by column."""
    _, first, which = np.unique(
        updates.ids("entries", seed), return_index=True, return_inverse=True
    )
    rows = updates.ids("rows", seed)[first]
    cols = updates.ids("cols", seed)[first]
    order = np.argsort(cols, kind="stable")
    return rows[order], cols[order], np.bincount(which, updates.values)[order]
