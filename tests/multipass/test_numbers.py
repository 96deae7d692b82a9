"""Products, norms, rank, heavy keys and cuts against an exact answer."""

import itertools

import numpy as np
import pytest

from sketches import Updates
from sketches.multipass import (
    exact_rank,
    exact_top,
    max_cut,
    rounded_product,
    sampled_product,
    schatten_norm,
)
from tests.multipass.streams import by_row, noisy_low_rank, placed, turnstile

A, B = noisy_low_rank(1500, 12), noisy_low_rank(1500, 7, seed=1)


def product_error(answer, truth):
    return np.linalg.norm(placed(answer.toarray(), answer.rows, answer.cols, truth.shape) - truth)


def test_sampled_product_is_within_its_bound():
    answer = sampled_product(turnstile(A), turnstile(B), samples=400)
    assert 0 < product_error(answer, A.T @ B) <= answer.error
    assert answer.error <= np.linalg.norm(A) * np.linalg.norm(B) / np.sqrt(400 * 0.05)


def test_sampled_product_is_exact_when_every_shared_row_fits():
    b = B * (np.arange(1500) < 40)[:, None]
    answer = sampled_product([(turnstile(A)[0], turnstile(b)[0])], samples=40)
    assert np.array_equal(answer.toarray(), A.T @ b)
    assert answer.error == 0
    sizes = np.sort(np.abs(A.T @ b).ravel())[::-1]
    top = answer.top(3)
    assert [abs(item.value) for item in top.items] == sizes[:3].tolist()
    assert all((A.T @ b)[item.key] == item.value for item in top.items)
    assert top.floor == sizes[3]


def test_rounded_product_is_within_its_bound_in_a_byte_a_number():
    answer = rounded_product(by_row(A, "cols"), by_row(B, "cols"))
    bound = 0.1 * np.linalg.norm(A) * np.linalg.norm(B)
    assert product_error(answer, A.T @ B) <= bound
    assert answer.error == pytest.approx(bound, rel=0.1)
    assert answer._left.codes.itemsize == 1


def test_rounded_product_keeps_many_short_columns_apart():
    matrix = np.diag(np.arange(1.0, 1001))
    answer = rounded_product(by_row(matrix, "cols"))
    np.testing.assert_allclose(np.diag(answer.toarray()), np.diag(matrix) ** 2)


@pytest.mark.parametrize("p", [2, 4, 6, 8])
@pytest.mark.parametrize("row_order", [False, True])
def test_schatten_norm_of_a_rectangle(p, row_order):
    matrix = noisy_low_rank(120, 50)
    norm = schatten_norm(by_row(matrix), p, row_order=row_order)
    assert norm.value == pytest.approx(np.linalg.norm(np.linalg.svdvals(matrix), p), rel=0.05)
    assert norm.low <= norm.value <= norm.high <= 1.15 * norm.low


@pytest.mark.parametrize("p", [1, 2, 3, 4, 5])
def test_schatten_norm_takes_half_of_p_passes(p):
    matrix, passes = A.T @ A, []

    def source():
        passes.append(1)
        return turnstile(matrix)

    norm = schatten_norm(source, p, psd=True)
    assert norm.value == pytest.approx(np.linalg.norm(np.linalg.svdvals(matrix), p), rel=0.05)
    assert len(passes) == (p + 1) // 2


def test_schatten_norm_widens_its_tables_for_many_keys():
    keys = np.arange(20_000)
    norm = schatten_norm([Updates(keys, keys, np.full(len(keys), 1e100))], 6, epsilon=0.1)
    assert norm.value == pytest.approx(1e100 * len(keys) ** (1 / 6), rel=0.1)


@pytest.mark.parametrize(
    ("matrix", "psd", "message"),
    [(np.eye(3), False, "even p"), (np.triu(np.ones((3, 3))), True, "not symmetric")],
)
def test_odd_p_needs_a_psd_matrix(matrix, psd, message):
    with pytest.raises(ValueError, match=message):
        schatten_norm(turnstile(matrix), 3, psd=psd)


@pytest.mark.parametrize(("rank", "passes"), [(1, 1), (63, 1), (64, 2), (130, 3)])
def test_exact_rank_doubles_until_it_is_sure(rank, passes):
    random = np.random.default_rng(rank)
    matrix = random.integers(-3, 4, (150, rank)) @ random.integers(-3, 4, (rank, 140))
    started = []
    assert exact_rank(lambda: started.append(1) or turnstile(matrix)) == rank
    assert len(started) == passes


def test_exact_rank_takes_decimals_by_scale_and_stops_at_limits():
    decimals = [Updates.from_matrix([[0.1, 0.3], [0.2, 0.6]])]
    assert exact_rank(decimals, scale=10) == 1
    with pytest.raises(ValueError, match="scale"):
        exact_rank(decimals)
    assert exact_rank(turnstile(np.eye(100)), limit=70) == 70
    with pytest.raises(MemoryError, match="at least 64"):
        exact_rank(turnstile(np.eye(100)), max_bytes=200_000)


@pytest.mark.parametrize("of", ["rows", "cols", "entries"])
def test_top_is_exact_under_a_long_tail_and_cancelled_giants(of):
    random = np.random.default_rng(0)
    heavy, sums = np.arange(20), 5000 * np.arange(1.0, 21) * (-1) ** np.arange(20)
    tail, giants = np.arange(100, 100_000), np.arange(200_000, 230_000)
    decoys = Updates(giants, giants, np.full(len(giants), 1e9))
    source = [decoys, Updates(tail, tail, random.integers(1, 50, len(tail)))]
    source += [Updates(heavy, heavy, sums / 10)] * 10 + [-decoys]
    top = exact_top(source, of, 5)
    keys = [(i, i) if of == "entries" else i for i in range(19, 14, -1)]
    assert [(item.key, item.value) for item in top.items] == list(
        zip(keys, sums[:14:-1], strict=True)
    )
    assert top.floor == abs(sums[14])


def test_the_floor_of_top_covers_what_a_flat_matrix_hides():
    keys = np.arange(50_000)
    values = np.random.default_rng(0).integers(1, 10_000, len(keys))
    top = exact_top([Updates(keys, keys, values)], k=5, epsilon=0.1)
    assert all(values[item.key] == item.value for item in top.items)
    assert np.delete(values, [item.key for item in top.items]).max() <= top.floor


def brute_force(weights):
    sides = np.array(list(itertools.product([0, 1], repeat=len(weights))))
    return np.einsum("ci,ij,cj->c", sides, weights + weights.T, 1 - sides).max()


@pytest.mark.parametrize("seed", range(8))
def test_max_cut_equals_brute_force(seed):
    random = np.random.default_rng(seed)
    weights = random.integers(0, 9, (5 + seed, 5 + seed)) * (random.random((5 + seed,) * 2) < 0.4)
    cut = max_cut(turnstile(weights))
    assert cut.whole
    assert cut.weight.low == cut.weight.value == cut.weight.high == brute_force(weights)
    assert cut.total == weights.sum() - np.trace(weights)
    inside = weights[np.ix_(cut.vertices.indices(), cut.vertices.indices())]
    assert inside[cut.sides[:, None] != cut.sides].sum() == cut.weight.value


def test_the_search_finds_the_best_cut_of_several_small_graphs_side_by_side():
    from scipy.linalg import block_diag

    blocks = np.random.default_rng(0).integers(0, 5, (6, 10, 10))
    weight = max_cut(turnstile(block_diag(*blocks))).weight
    assert weight.value == sum(map(brute_force, blocks))
    assert weight.value <= weight.high <= 1.05 * weight.value


def test_max_cut_finds_a_planted_cut_from_a_sample():
    random = np.random.default_rng(0)
    u, v = random.integers(0, 3000, (2, 500_000))
    kept = (u != v) & ((u % 2 != v % 2) | (random.random(len(u)) < 0.25))
    planted = np.count_nonzero(u[kept] % 2 != v[kept] % 2)
    cut = max_cut([Updates(u[kept], v[kept])], samples=400)
    assert not cut.whole
    assert cut.weight.value == pytest.approx(planted, rel=0.03)
    assert cut.total / 2 < cut.weight.low < planted < cut.weight.high < cut.total
    assert len(set(zip(cut.vertices.indices() % 2, cut.sides, strict=True))) == 2


def test_max_cut_names_a_negative_edge():
    with pytest.raises(ValueError, match=r"between '[ab]' and '[ab]' adds up to -2"):
        max_cut([Updates(["a", "b", "b"], ["b", "a", "c"], [1, -3, 9])])
