"""A small specimen of every kind of sketch, and what each claims about a known matrix."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

import sketches as s
from sketches import Candidates, Interval, Updates
from sketches.frequency._fan_candidates import FanCandidates
from sketches.frequency._fan_registers import FanRegisters
from sketches.linalg._cycle import Cycle
from sketches.linalg._keyed_product import HashedColumns, KeyedColumns
from sketches.linalg._regression import RowMarks
from sketches.linalg._symmetry import Symmetry
from sketches.linalg._two_sided import TwoSided

ROWS = 200
# So small that a claim which fails is a fault, not bad luck.
DELTA = 1e-6


class Truth:
    """The matrix that a batch with integer keys adds up to, by NumPy alone."""

    def __init__(self, updates, cols):
        place = updates.rows.indices(), updates.cols.indices()
        self.count = len(updates)
        self.matrix, self.mass = np.zeros((2, ROWS, cols))
        self.seen = np.zeros((ROWS, cols), bool)
        np.add.at(self.matrix, place, updates.values)
        np.add.at(self.mass, place, np.abs(updates.values))
        self.seen[place] = True
        self.singular_values = np.linalg.svd(self.matrix, compute_uv=False)

    def left_after(self, rank):
        return np.linalg.norm(self.singular_values[rank:])


@dataclass(frozen=True)
class Specimen:
    name: str
    #: Takes `seed`, if the sketch has one.
    make: Callable
    #: From the sketch and a Truth to pairs of a figure with its bounds and the true figure.
    claims: Callable
    cols: int = 6
    seeded: bool = True

    def __str__(self):
        return self.name

    def stream(self, count=600, seed=0):
        """Signed integer updates, with repeats and a few heavy keys."""
        random = np.random.default_rng(seed)
        rows = np.where(random.random(count) < 0.2, 3, random.integers(0, ROWS, count))
        cols, values = random.integers(0, self.cols, count), random.integers(-50, 100, count)
        return Updates(rows, cols, values, positions=np.arange(count))


def along(table, of):
    return table if of == "entries" else table.sum(axis=int(of == "rows"))


def exactly(value):
    return Interval(value, value, value)


def about(value, error):
    return Interval(value, value - error, value + error)


def ranking_claims(ranking, table):
    unlisted = np.abs(table).astype(float)
    for item in ranking.items:
        unlisted[item.key] = 0
        yield item, table[item.key]
    yield Interval(0, 0, ranking.floor), unlisted.max()


def _count_sketch(sketch, truth):
    yield sketch.norm(delta=DELTA), np.linalg.norm(truth.matrix)
    yield sketch.query([(3, 1)], delta=DELTA)[0], truth.matrix[3, 1]


def _top(of):
    return lambda sketch, t: ranking_claims(sketch.top(3, delta=DELTA), along(t.matrix, of))


def _fans(sketch, truth):
    return ranking_claims(sketch.top(3, delta=DELTA), along(truth.seen, "cols"))


def _candidates(sketch, truth):
    masses = along(truth.mass, "rows")
    for key, bound in zip(sketch.names.tolist(), sketch.masses, strict=True):
        yield Interval(0, 0, bound), masses[key]
        masses[key] = 0
    yield Interval(0, 0, sketch.floor), masses.max()


def _fan_candidates(sketch, truth):
    seen = truth.seen.any(axis=1)
    yield exactly(int(seen[sketch.names.tolist()].sum())), min(16, seen.sum())


def _fan_registers(sketch, truth):
    fans = sketch.read(s.Keys.of([1]).ids(1))
    yield about(fans[0], 1 + 6 * sketch.deviations(fans)[0]), truth.seen[:, 1].sum()


def _prefix_sums(sketch, truth):
    sums = along(truth.matrix, "rows")
    yield sketch.query(["0.0.0.0/8"], delta=DELTA)[0], sums.sum()
    if not sketch.has_negative_sums():
        yield sketch.query(["0.0.0.64/26"], delta=DELTA)[0], sums[64:128].sum()


def _structure(structure, truth):
    yield from zip(structure.components, truth.singular_values, strict=False)
    yield structure.residual, truth.left_after(2)


def _exact(sketch, truth):
    yield from _structure(sketch.structure(2), truth)
    yield from ranking_claims(sketch.top("entries", 3), truth.matrix)
    yield from ranking_claims(sketch.top_fans("rows", 3), along(truth.seen, "rows"))
    yield sketch.count("cols"), truth.seen.any(axis=0).sum()
    yield sketch.norm(), np.linalg.norm(truth.matrix)


def _min_hash(sketch, truth):
    mine, theirs = set(np.flatnonzero(truth.seen.any(axis=1)).tolist()), set(range(0, ROWS, 2))
    other = sketch.empty().add(sorted(theirs))
    yield sketch.resemblance(other, delta=DELTA), len(mine & theirs) / len(mine | theirs)
    yield other.containment(sketch, delta=DELTA), len(mine & theirs) / len(theirs)


def _sample(sketch, truth):
    yield sketch.sum(lambda row, col: col == 1, delta=DELTA), truth.matrix[:, 1].sum()


def _event_sample(sketch, truth):
    events, weights = sketch.events()
    in_column = events.cols.indices() == 1
    resolution, _ = sketch.resolution
    error = 6 * np.sqrt(resolution * (truth.mass[:, 1].sum() + resolution))
    yield about((events.values * weights)[in_column].sum(), error), truth.matrix[:, 1].sum()
    yield about(weights.sum(), 6 * np.sqrt(sketch.resolution[1] * truth.count)), truth.count


def _keeps_lengths(read):
    def claims(sketch, truth):
        length = np.linalg.norm(truth.matrix)
        yield about(np.linalg.norm(read(sketch)), length / 2), length

    return claims


def _product(sketch, truth):
    found, product = sketch.estimate(delta=DELTA), truth.matrix[:, :4].T @ truth.matrix[:, 4:]
    yield Interval(0, 0, found.error), np.linalg.norm(found.c - product)


def _keyed_product(sketch, truth):
    found, product = sketch.estimate(3, delta=DELTA), truth.matrix.T @ truth.matrix
    yield from ranking_claims(found, product)
    yield Interval(0, 0, found.error), np.linalg.norm(found.c - product[np.ix_(*found.keys)])


def _keyed_columns(sketch, truth):
    yield Interval(0, 0, sketch._longest().longest), np.linalg.norm(truth.matrix, axis=0).max()


def _regression(sketch, truth):
    fit, a, b = sketch.solve(delta=DELTA), truth.matrix[:, :4], truth.matrix[:, 4:]
    best = np.linalg.norm(a @ np.linalg.lstsq(a, b)[0] - b)
    yield Interval(best, best, 1.5 * best), np.linalg.norm(a @ fit.x - b)


def _low_rank(sketch, truth):
    found = sketch.factors(delta=DELTA)
    yield from zip(
        map(Interval, found.s, found.low, found.high), truth.singular_values, strict=False
    )
    yield found.residual, np.linalg.norm(found.u * found.s @ found.vt - truth.matrix)


def _axes(sketch, truth):
    found = sketch.axes(delta=DELTA)
    return zip(map(Interval, found.s, found.low, found.high), truth.singular_values, strict=False)


def _schatten(sketch, truth):
    yield sketch.norm(delta=DELTA), np.linalg.norm(truth.singular_values, 4)


def _cycle(sketch, truth):
    traces, unit = sketch.traces()
    norm = np.linalg.norm(truth.singular_values, 2)
    yield about(unit * max(0, traces.mean()) ** 0.5, norm / 2), norm


def _row_marks(sketch, truth):
    marks = truth.seen[:, 0].sum()
    yield Interval(marks**0.5, marks**0.5 / 2, 1.5 * truth.count), np.linalg.norm(sketch.matrix())


def _key_profile(sketch, truth):
    yield from _top("rows")(sketch._parts["rows.value"], truth)
    yield from _fans(sketch._parts["cols.fan"], truth)


def _rank(sketch, truth):
    yield exactly(sketch.rank()), min(4, np.linalg.matrix_rank(truth.matrix))


def _counter(seed=1):
    return s.ApproximateCounter(epsilon=0.3, seed=seed)


def _marks(seed=1):
    return RowMarks._sized(1, s.Projection(1, epsilon=0.3, seed=seed)._mixing)


def _private(kind, *sizes):
    return lambda seed=1: kind(*sizes, seed)


SPECIMENS = [
    Specimen("totals", s.Totals, lambda k, t: [(exactly(k.sum()), t.matrix.sum())], seeded=False),
    Specimen("count_sketch", partial(s.CountSketch, epsilon=0.2), _count_sketch),
    Specimen("candidates", _private(Candidates, "rows", 8), _candidates),
    Specimen("top_keys", partial(s.TopKeys, "rows", epsilon=0.2), _top("rows")),
    Specimen("top_keys-entries", partial(s.TopKeys, "entries", epsilon=0.2), _top("entries")),
    Specimen(
        "distinct_keys",
        partial(s.DistinctKeys, "entries", epsilon=0.2),
        lambda sketch, truth: [(sketch.count(delta=DELTA), truth.seen.sum())],
    ),
    Specimen("fan_registers", _private(FanRegisters, "cols", 64), _fan_registers),
    Specimen("fan_candidates", _private(FanCandidates, "rows", 16), _fan_candidates),
    Specimen("top_fans", partial(s.TopFans, "cols", epsilon=0.3), _fans),
    Specimen("prefix_sums", partial(s.PrefixSums, "rows", epsilon=0.02), _prefix_sums),
    Specimen("min_hash", partial(s.MinHash, epsilon=0.2), _min_hash),
    Specimen("event_sample", partial(s.EventSample, 40), _event_sample),
    Specimen("weighted_sample", partial(s.WeightedSample, 20), _sample),
    Specimen(
        "approximate_counter",
        _counter,
        lambda sketch, truth: [(sketch.count(delta=DELTA), truth.count)],
        seeded=False,
    ),
    Specimen("exact_matrix", s.ExactMatrix, _exact),
    Specimen("two_sided", _private(TwoSided, 32), _keeps_lengths(lambda sketch: sketch.grid)),
    Specimen(
        "keyed_low_rank",
        partial(s.KeyedLowRank, 2, epsilon=0.4),
        lambda sketch, truth: _structure(sketch.structure(delta=DELTA), truth),
    ),
    Specimen("key_profile", partial(s.KeyProfile, epsilon=0.2), _key_profile),
    *(
        Specimen(
            name,
            partial(s.Projection, 6, epsilon=0.3, **options),
            _keeps_lengths(s.Projection.matrix),
        )
        for name, options in [
            ("projection", {}),
            ("projection-sign", {"projection": "sign"}),
        ]
    ),
    Specimen(
        "projection-identity",
        partial(s.Projection, 6, rows=ROWS),
        _keeps_lengths(s.Projection.matrix),
    ),
    Specimen("row_marks", _marks, _row_marks),
    Specimen("product", partial(s.Product, 4, 2, epsilon=0.3), _product),
    Specimen("keyed_product", partial(s.KeyedProduct, epsilon=0.3), _keyed_product),
    Specimen("keyed_columns", _private(KeyedColumns, "a", 32, 4), _keyed_columns),
    Specimen(
        "hashed_columns",
        _private(HashedColumns, "a", 16, 8, 64),
        _keeps_lengths(lambda sketch: sketch._arrays["grids"] / 4),
    ),
    Specimen("regression", partial(s.Regression, 4, 2, epsilon=0.1), _regression),
    Specimen("low_rank", partial(s.LowRank, (ROWS, 160), 2, epsilon=0.5), _low_rank, cols=160),
    Specimen("low_rank-exact", partial(s.LowRank, (ROWS, 6), 2), _low_rank),
    Specimen("principal_axes", partial(s.PrincipalAxes, 6, 2, epsilon=0.3), _axes),
    Specimen("rank", partial(s.Rank, 4), _rank),
    *(
        Specimen(name, partial(s.SchattenNorm, 4, epsilon=0.3, **options), _schatten)
        for name, options in [
            ("schatten_norm", {"effective_rank": 6}),
            ("schatten_norm-gaussian", {"effective_rank": 6, "method": "gaussian"}),
            ("schatten_norm-jlt", {"shape": (None, 6), "method": "jlt"}),
        ]
    ),
    Specimen("cycle", _private(Cycle, 2, 8, 16, "sparse"), _cycle),
    Specimen("symmetry", _private(Symmetry), lambda k, t: [(exactly(k.trace), np.trace(t.matrix))]),
]
