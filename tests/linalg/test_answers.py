"""The library's answers against NumPy's, in the cases that the accuracy benchmark leaves out."""

import hashlib

import numpy as np
import pytest

from benchmarks.accuracy.cases.rank import planted
from sketches import (
    ExactMatrix,
    KeyedProduct,
    LowRank,
    PrincipalAxes,
    Product,
    Projection,
    Rank,
    Regression,
    SchattenNorm,
    Updates,
)
from sketches.linalg import _exact_schatten
from sketches.linalg._operators import Operator
from sketches.linalg._schatten import cycle_variance

entries = Updates.from_matrix


def integers(*shape, seed=0):
    return np.random.default_rng(seed).integers(-9, 10, shape).astype(float)


def schatten(matrix, p):
    return np.linalg.norm(np.linalg.svd(matrix, compute_uv=False), p)


@pytest.mark.parametrize(
    ("form", "digest"),
    [("sparse", "84a89d5a8368"), ("sign", "040d32759db0"), ("gaussian", "97d7ef7dc53b")],
)
def test_operators_never_change(form, digest):
    operator, table = Operator(form, 16, 37, 1, "projection"), np.zeros((1, 16 * 37))
    operator.add(table, np.zeros(100, np.int64), np.arange(100) ** 7, np.arange(100.0))
    assert hashlib.sha256(table.astype("<i8").tobytes()).hexdigest()[:12] == digest


@pytest.mark.parametrize("projection", ["sparse", "sign"])
def test_a_projection_keeps_lengths_whatever_its_row_keys(projection):
    a, keys = integers(3000, 3), [f"row {i}" for i in range(3000) for _ in range(3)]
    sketch = Projection(3, projection=projection).update(keys, [0, 1, 2] * 3000, a.ravel())
    assert np.sum(sketch.matrix() ** 2, axis=0) == pytest.approx(np.sum(a**2, axis=0), rel=0.1)


def test_a_matrix_smaller_than_its_sketch_is_kept():
    a, b = integers(40, 3), integers(40, 2, seed=1)
    product = Product(3, 2, rows=40).update_rows(range(40), a, b)
    assert (product.nbytes, product.estimate().error) == (a.nbytes + b.nbytes, 0)
    assert np.array_equal(product.estimate().c, a.T @ b)
    fit = Regression(3, 2, rows=40).update_rows(range(40), a, b).solve()
    assert fit.x == pytest.approx(np.linalg.lstsq(a, b)[0])
    low_rank = LowRank((40, 3), 2).update(entries(a))
    assert low_rank.factors().s == pytest.approx(np.linalg.svd(a)[1][:2])
    norm = SchattenNorm(6, shape=(40, 3)).update(entries(a))
    assert norm.norm().low == norm.norm().high == pytest.approx(schatten(a, 6))
    assert low_rank.nbytes == norm.nbytes == a.nbytes


def test_a_product_lost_in_noise_says_so():
    found = Product(4, 4).update(entries(integers(100_000, 8))).estimate()
    assert not found.informative
    assert found.items == []


def test_a_keyed_product_finds_a_pair_among_many_light_columns():
    light = np.arange(50_000)
    sketch = KeyedProduct()
    sketch.a.update(light, light).update(range(100), ["tea"] * 100, [50] * 100)
    sketch.b.update(light, light).update(range(100), ["cake"] * 100, [-30] * 100)
    first = sketch.estimate().items[0]
    assert first.key == ("tea", "cake")
    assert first.low <= -150_000 <= first.high < -100_000


@pytest.mark.parametrize("rows", [None, 5000])
def test_an_exact_relation_is_found_exactly_with_its_intercept(rows):
    a = integers(5000, 3)
    a[::2, 0] = 0  # rows are counted by their first column, zero or not
    sketch = Regression(3, intercept=True, rows=rows)
    fit = sketch.update_rows(range(5000), a, a @ [2, -1, 0.5] + 40).solve()
    assert fit.x[:, 0] == pytest.approx([2, -1, 0.5, 40])
    assert fit.residual.high < 1e-8


def test_an_intercept_over_numbered_rows_survives_repeated_entries():
    a, noise = integers(5000, 2), integers(5000, 3, seed=1)
    both = np.column_stack([a, a @ [3, 4] - 7])
    sketch = Regression(2, intercept=True, rows=5000)
    sketch.update(entries(both + noise)).update(entries(-noise))
    assert sketch.solve().x[:, 0] == pytest.approx([3, 4, -7])


def test_an_intercept_that_cannot_count_its_rows_is_refused():
    sketch = Regression(1, intercept=True)
    with pytest.raises(ValueError, match="count each row once"):
        sketch.update(["a"], [0], [1])
    sketch.b.update(["a"], [0], [1])
    with pytest.raises(ValueError, match="count each row once"):
        sketch.solve()


def test_dependent_columns_get_the_shortest_solution():
    a = integers(5000, 2)
    a = np.column_stack([a, 100 * a[:, 0], np.zeros(5000)])
    b = a @ [1, 2, 3, 4]
    fit = Regression(4).update_rows(range(5000), a, b).solve()
    assert fit.rank == 2
    assert fit.x[:, 0] == pytest.approx(np.linalg.lstsq(a, b)[0])


@pytest.mark.parametrize("shape", [(500, 400), (400, 500)])
@pytest.mark.parametrize("projection", ["sparse", "sign"])
def test_a_matrix_of_low_rank_is_recovered_in_both_forms(shape, projection):
    a = integers(shape[0], 3) @ integers(3, shape[1], seed=1)
    sketch = LowRank(shape, 5, epsilon=0.2, projection=projection).update(entries(a))
    found, (c, u, r, _) = sketch.factors(), sketch.cur()
    assert sketch.nbytes < a.nbytes
    assert found.s == pytest.approx(np.linalg.svd(a, compute_uv=False)[:3])
    assert np.allclose(found.u.T @ found.u, np.eye(3))
    assert np.allclose(found.u * found.s @ found.vt, a)
    assert np.allclose(c @ u @ r, a)


@pytest.mark.parametrize("unit", [1e-130, 1e130])
def test_extreme_values_neither_overflow_nor_vanish(unit):
    a = integers(300, 2) @ integers(2, 200, seed=1) + integers(300, 200, seed=2)
    readings = [
        (lambda: LowRank(a.shape, 2, epsilon=0.5), 200, 1, lambda k: k.factors().low[0]),
        (lambda: SchattenNorm(8, effective_rank=4), 9, 1, lambda k: k.norm().high),
        (lambda: PrincipalAxes(5, 2), 5, 1, lambda k: k.axes().residual.high),
        (lambda: Product(3, 2), 5, 2, lambda k: k.estimate().error),
        (lambda: Regression(3, 2), 5, 0, lambda k: k.solve().high[0, 0]),
    ]
    for make, width, power, read in readings:
        plain, scaled = (read(make().update(entries(a[:, :width] * by))) for by in (1, unit))
        assert scaled / unit**power == pytest.approx(plain)


def test_rank_is_exact_from_0_to_50_after_insertions_and_deletions():
    passing = planted(60, 99)
    for rank in range(51):
        sketch = Rank(64, seed=rank).update(entries(planted(rank, rank) + passing))
        assert sketch.rank() > 50
        assert sketch.update(entries(-passing)).rank() == rank


@pytest.mark.parametrize(
    "matrix",
    [
        [[2**52, 2**52 - 1], [2**52 - 1, 2**52 - 2]],  # determinant -1, which floats lose
        [[2**31, 1], [1, 2**30]],  # determinant 2**61 - 1, the hashes' own prime
        [[1e100, 0], [0, 1]],
    ],
)
def test_rank_sees_what_floats_or_a_fixed_prime_would_miss(matrix):
    assert Rank().update(entries(np.array(matrix, float))).rank() == 2


def test_decimals_need_their_scale():
    cents = entries(planted(7, 0) / 100)
    assert Rank(scale=100).update(cents).rank() == 7
    coarse = Rank(scale=10).update(cents)
    with pytest.raises(ValueError, match="multiples of 1/10,"):
        coarse.rank()
    assert coarse.update(-cents).rank() == 0
    assert not Rank().update([0], [0], [1e-30]).decidable


@pytest.mark.parametrize("p", [1, 2, 3, 4, 5, 6, 8])
@pytest.mark.parametrize("method", ["sparse", "gaussian"])
def test_schatten_norms_of_a_psd_matrix(p, method):
    a = integers(60, 20) @ integers(60, 20).T
    sketch = SchattenNorm(p, psd=True, effective_rank=20, method=method).update(entries(a))
    assert sketch.norm().value == pytest.approx(schatten(a, p), rel=0.1)


@pytest.mark.parametrize("p", [1, 2, 3, 4, 5, 6, 7, 8])
def test_exact_schatten_norms_by_sparse_products(p, monkeypatch):
    monkeypatch.setattr(_exact_schatten, "_DENSE_WORK", 0)
    a = integers(30, 12) @ integers(30, 12).T if p % 2 else integers(30, 12)
    found = _exact_schatten.exact_schatten(ExactMatrix().update(entries(a)), p)
    assert found == pytest.approx(schatten(a, p))


def test_the_variance_that_sizes_a_schatten_sketch_is_the_true_one():
    g = np.random.default_rng(0).normal(size=(3, 40_000, 12, 5)) / 12**0.5
    grams = g.transpose(0, 1, 3, 2) @ g
    traces = np.trace(grams[0] @ grams[1] @ grams[2], axis1=1, axis2=2)
    assert np.var(traces / 5) == pytest.approx(cycle_variance(3, 5, 12), rel=0.05)


@pytest.mark.parametrize("matrix", [[[2, 1], [0, 2]], [[1, 0], [0, -3]], [[0, 1], [1, 0]]])
def test_odd_p_refuses_what_is_plainly_not_psd(matrix):
    with pytest.raises(ValueError, match="positive semidefinite"):
        SchattenNorm(3, psd=True).update(entries(matrix)).norm()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: SchattenNorm(3), "set psd"),
        (lambda: SchattenNorm(6, method="jlt", shape=(None, 5)), "p = 4"),
        (lambda: SchattenNorm(3, psd=True, shape=(4, 5)), "square"),
        (lambda: Projection(3, projection="dense"), "'sparse' or 'sign'"),
        (lambda: Regression(0), "features must be"),
        (lambda: Product(2, 2).update_rows([1], [[1, 2, 3]], [[1, 2]]), "a must have shape"),
        (lambda: Rank(scale=0.01), "scale must be"),
    ],
)
def test_misuse_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_a_refused_batch_changes_nothing():
    for sketch in (LowRank((900, 900)), Product(1, 1, rows=9), SchattenNorm(4, shape=(900, 900))):
        with pytest.raises(ValueError, match="outside"):
            sketch.update([0, 900], [0, 1])
        assert sketch.to_bytes() == sketch.empty().to_bytes()


def test_numpy_integers_serve_as_sizes():
    sketch = Regression(np.int64(3), rows=np.int32(10**6), intercept=True)
    assert sketch.to_bytes() == Regression(3, rows=10**6, intercept=True).to_bytes()
