"""The algorithms of `matsketch replay`. docs/replay.md says what each error is."""

import itertools
import math
import tracemalloc
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.linalg import svds

from benchmarks.accuracy import data
from benchmarks.accuracy.harness import Bar, Case, Problem, Trial
from sketches import Keys, Updates, multipass

RANK = 5
SEEDS = 100

Load = Callable[[], Any]
Judge = Callable[[Any], tuple[float, Mapping[str, Bar]]]


def problem(nbytes: int, run: Callable[..., Any], judge: Judge) -> Problem:
    """The size is the peak of all that a run allocates, its batches included."""
    run(seed=0)  # compiles
    tracemalloc.start()
    run(seed=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()

    def trial(seed: int, _: float) -> Trial:
        error, bars = judge(run(seed=seed))
        return Trial(error, peak, bars)

    return Problem(nbytes, trial)


def stream(matrix: Any, grouped: str | None = None) -> list[Updates]:
    """Every entry among huge updates that cancel; by rows or cols if an order is needed."""
    updates = data.cancelling(matrix, 1e6)
    if grouped:
        updates = updates.take(np.argsort(getattr(updates, grouped).indices(), kind="stable"))
    return [updates]


def leading(matrix: Any, count: int) -> Any:
    return svds(matrix, count, return_singular_vectors=False, random_state=0)


def squared_error(matrix: Any, answer: multipass.KeyedFactors) -> float:
    block = csr_array(matrix)[answer.rows.indices()][:, answer.cols.indices()]
    overlap = np.einsum("ik,ik,k", answer.u, block @ answer.vt.T, answer.s)
    return float(matrix.data @ matrix.data - 2 * overlap + answer.s @ answer.s)


def approximation(load: Load, method: Any, additive: bool = False, **options: Any) -> Problem:
    matrix = load()
    total = float(matrix.data @ matrix.data)
    best = total - float(np.sum(leading(matrix, RANK) ** 2))
    ordered = method is multipass.low_rank and options.get("passes", 2) != 2

    def judge(answer: Any) -> tuple[float, Mapping[str, Bar]]:
        answer = getattr(answer, "approximation", answer)
        error = squared_error(matrix, answer)
        excess = (error - best) / total if additive else math.sqrt(error / best) - 1
        return excess, {"residual": Bar.of(answer.residual, math.sqrt(error))}

    source = stream(matrix, "rows" if ordered else None)
    return problem(data.dense_bytes(matrix), partial(method, source, RANK, **options), judge)


def product(load: Load, method: Any, **options: Any) -> Problem:
    matrix = load()
    truth, scale = csr_array(matrix.T @ matrix), float(matrix.data @ matrix.data)
    rounded = method is multipass.rounded_product

    def judge(answer: multipass.ProductFactors) -> tuple[float, Mapping[str, Bar]]:
        block, found = truth[answer.rows.indices()][:, answer.cols.indices()], answer.toarray()
        outside = max(0.0, truth.data @ truth.data - block.data @ block.data)
        error = math.sqrt(np.sum((found - block) ** 2) + outside)
        return error / scale, {"error": Bar.at_most(answer.error, error)}

    source = stream(matrix, "cols" if rounded else None)
    return problem(data.dense_bytes(matrix), partial(method, source, **options), judge)


def sparsified(load: Load, samples: int) -> Problem:
    matrix = load()

    def judge(answer: multipass.Sparsified) -> tuple[float, Mapping[str, Bar]]:
        kept = answer.entries
        sample = coo_array((kept.values, (kept.rows.indices(), kept.cols.indices())), matrix.shape)
        error = float(leading(csr_array(matrix - sample), 1)[0])
        return error / np.linalg.norm(matrix.data), {"error": Bar.at_most(answer.error, error)}

    run = partial(multipass.sparsify, stream(matrix), samples=samples)
    return problem(data.dense_bytes(matrix), run, judge)


def schatten(load: Load, p: int, row_order: bool = False) -> Problem:
    matrix = load()
    truth = float(np.linalg.norm(np.linalg.svdvals(matrix.toarray()), p))
    source = stream(matrix, "rows") if row_order else [Updates.from_matrix(matrix)]
    run = partial(multipass.schatten_norm, source, p, psd=p % 2 == 1, row_order=row_order)
    return problem(
        data.dense_bytes(matrix),
        run,
        lambda norm: (abs(norm.value / truth - 1), {"norm": Bar.of(norm, truth)}),
    )


def rank(load: Load) -> Problem:
    matrix = load()
    truth = np.linalg.matrix_rank(matrix.toarray())
    run = partial(multipass.exact_rank, stream(matrix))
    return problem(data.dense_bytes(matrix), run, lambda found: (abs(found - truth), {}))


def top(load: Load) -> Problem:
    matrix = load()
    truth = dict(
        zip(zip(matrix.row.tolist(), matrix.col.tolist(), strict=True), matrix.data, strict=True)
    )
    largest = sorted(truth, key=lambda key: -abs(truth[key]))[:11]

    def judge(found: Any) -> tuple[float, Mapping[str, Bar]]:
        listed = {item.key: item.value for item in found.items}
        wrong = sum(truth.get(key) != value for key, value in listed.items())
        missing = [abs(truth[key]) for key in largest if key not in listed]
        return wrong + sum(size > min(found.floor, abs(truth[largest[10]])) for size in missing), {}

    run = partial(multipass.exact_top, stream(matrix), "entries")
    return problem(data.keyed_bytes(matrix), run, judge)


def small_cuts(count: int = 14) -> Problem:
    """Another random graph for each seed, against all of its cuts."""
    sides = np.array(list(itertools.product([0.0, 1.0], repeat=count)))

    def run(seed: int) -> tuple[Any, multipass.Cut]:
        random = np.random.default_rng(seed)
        weights = random.integers(1, 10, (count, count)) * (random.random((count, count)) < 0.3)
        return weights, multipass.max_cut(stream(coo_array(weights)), seed=seed)

    def judge(pair: Any) -> tuple[float, Mapping[str, Bar]]:
        weights, cut = pair
        truth = ((sides @ (weights + weights.T)) * (1 - sides)).sum(axis=1).max()
        return abs(cut.weight.value - truth) / cut.total, {}

    return problem(8 * count**2, run, judge)


def planted_cut(skew: float, count: int = 6000, edges: int = 500_000) -> Problem:
    """Four edges in five join an even vertex and an odd one. Degrees fall as rank ** -skew."""
    random = np.random.default_rng(0)
    chances = (1 + np.arange(count) // 2) ** -skew
    u, v = random.choice(count, (2, int(1.6 * edges)), p=chances / chances.sum())
    kept = (u != v) & ((u % 2 != v % 2) | (random.random(len(u)) < 0.25))
    source = [Updates(Keys.of(u[kept]), Keys.of(v[kept]))]
    planted = float(np.count_nonzero(u[kept] % 2 != v[kept] % 2))

    def judge(cut: multipass.Cut) -> tuple[float, Mapping[str, Bar]]:
        return abs(cut.weight.value - planted) / cut.total, {"cut": Bar.of(cut.weight, planted)}

    return problem(24 * int(kept.sum()), partial(multipass.max_cut, source, samples=500), judge)


def gap() -> Any:
    """Five large singular values over a flat tail: the worst case for a projection."""
    return data.with_spectrum(np.repeat([4000.0, 4.0], [RANK, 1000]), (4020, 4020))


def flat() -> Any:
    return coo_array(np.eye(1000))


def rank_one() -> Any:
    return coo_array(np.ones((4000, 4)))


def spread() -> Any:
    return data.with_spectrum(np.array([60.0]), (1000, 1000), per_row=60)


def signs() -> Any:
    return coo_array(np.random.default_rng(0).choice([-1.0, 1.0], (200, 200)))


def laplacian() -> Any:
    weights = (data.email() + data.email().T).toarray()[:300, :300]
    return coo_array(np.diag(weights.sum(axis=1)) - weights)


def email_corner() -> Any:
    return coo_array(csr_array(data.email())[:200, :200])


def buried_flows() -> Any:
    return data.buried(data.flows(), 100_000)


def _case(estimate: str, name: str, bound: float, prepare: Any, *args: Any, **options: Any) -> Case:
    prepared = partial(prepare, *args, **options)
    return Case(estimate, name, float(f"{bound:.2g}"), prepared, seeds=SEEDS, waived=WAIVED)


# The data sets are smaller than a batch's buffers; benchmarks/replay_memory.py judges memory. These
# bars are worst-case bounds, so they must cover the truth but may be wide.
WAIVED = ("size", "width of residual", "width of cut", "width of error")
# The theorem bounds the mean square; this is what Markov's inequality makes of it at delta = 0.05.
_PRODUCT_BOUND = 1 / math.sqrt(100 * 0.05)
_EMAIL = "email-eu-core"
_CUR_BOUND = 2 * math.sqrt(RANK / 100) + RANK / 100
_low_rank, _cur = multipass.low_rank, multipass.cur
_sampled, _rounded = multipass.sampled_product, multipass.rounded_product

CASES = [
    _case("low-rank", _EMAIL, 0.05, approximation, data.email, _low_rank),
    _case("low-rank", "ibm-flows", 0.05, approximation, data.flows, _low_rank),
    _case("low-rank", "gap, flat tail", 0.05, approximation, gap, _low_rank),
    _case("low-rank, 1 pass", _EMAIL, 0.05, approximation, data.email, _low_rank, passes=1),
    _case("low-rank, 1 pass", "gap, flat tail", 0.05, approximation, gap, _low_rank, passes=1),
    _case("low-rank, 3 passes", _EMAIL, 0.05, approximation, data.email, _low_rank, passes=3),
    _case("cur", _EMAIL, 0.08, approximation, data.email, _cur),
    _case("cur", "ibm-flows", 0.08, approximation, data.flows, _cur),
    _case("cur, additive", "bitcoin-otc", _CUR_BOUND, approximation, data.bitcoin, _cur, True),
    _case(
        "cur, 2 passes, additive",
        _EMAIL,
        _CUR_BOUND,
        approximation,
        data.email,
        _cur,
        True,
        passes=2,
    ),
    _case("product, 100 rows", _EMAIL, _PRODUCT_BOUND, product, data.email, _sampled, samples=100),
    _case(
        "product, 100 rows", "rank one", _PRODUCT_BOUND, product, rank_one, _sampled, samples=100
    ),
    _case("product, rounded", "email, 200 people", 0.1, product, email_corner, _rounded),
    _case("product, rounded", "rank one", 0.1, product, rank_one, _rounded),
    _case("sparsify, 10,000", _EMAIL, 2 * math.sqrt(2010 / 10_000), sparsified, data.email, 10_000),
    _case("sparsify, 4,000", "random signs", 2 * math.sqrt(400 / 4000), sparsified, signs, 4000),
    _case("schatten, p = 4", _EMAIL, 0.05, schatten, data.email, 4),
    _case("schatten, p = 4", "rank one", 0.05, schatten, spread, 4),
    _case("schatten, p = 6", "flat spectrum", 0.05, schatten, flat, 6),
    _case("schatten, p = 3", "a Laplacian", 0.05, schatten, laplacian, 3),
    _case("schatten, p = 4, rows", _EMAIL, 0.05, schatten, data.email, 4, True),
    _case("schatten, p = 6, rows", "flat spectrum", 0.05, schatten, flat, 6, True),
    _case("rank", "email, 200 people", 0, rank, email_corner),
    _case("top", "ibm-flows, buried", 0, top, buried_flows),
    _case("max-cut", "14 vertices, brute force", 0, small_cuts),
    _case("max-cut, 500", "planted, even degrees", 0.05, planted_cut, 0.0),
    _case("max-cut, 500", "planted, skewed degrees", 0.05, planted_cut, 0.7),
]
