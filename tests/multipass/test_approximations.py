"""Low rank, CUR and sparsification against NumPy's answer on the summed matrix."""

import numpy as np
import pytest

from sketches import Updates
from sketches.multipass import cur, low_rank, sparsify
from tests.multipass.streams import by_row, dense, noisy_low_rank, placed, turnstile
from tests.support.data import shared_data


def error_of(answer, matrix):
    return np.linalg.norm(
        matrix - placed(answer.u * answer.s @ answer.vt, answer.rows, answer.cols, matrix.shape)
    )


def best_error(matrix, rank):
    return np.linalg.norm(np.linalg.svd(matrix, compute_uv=False)[rank:])


def source_for(passes, matrix):
    return turnstile(matrix) if passes == 2 else by_row(matrix)


@pytest.fixture(scope="module")
def email():
    table = np.loadtxt(shared_data("email-eu-core.csv.gz"), np.int64, delimiter=",", skiprows=1)
    updates = Updates(table[:, 0], table[:, 1])
    matrix = dense(updates, (1005, 1005))
    return [updates], matrix, best_error(matrix, 5)


@pytest.mark.parametrize("passes", [1, 2, 3])
def test_low_rank_is_near_the_best(passes):
    matrix = noisy_low_rank(400, 300)
    answer = low_rank(source_for(passes, matrix), 4, passes=passes)
    error = error_of(answer, matrix)
    assert error <= 1.05 * best_error(matrix, 4)
    assert answer.residual.value == pytest.approx(error, rel=0.05)
    np.testing.assert_allclose(answer.u.T @ answer.u, np.eye(4), atol=1e-9)
    np.testing.assert_allclose(answer.vt @ answer.vt.T, np.eye(4), atol=1e-9)


@pytest.mark.parametrize("passes", [1, 2, 3])
@pytest.mark.parametrize("scale", [1e-100, 1, 1e100])
def test_a_matrix_of_lower_rank_comes_back_whole(passes, scale):
    random = np.random.default_rng(0)
    matrix = random.normal(size=(90, 2)) * [1, 1e-3] @ random.normal(size=(2, 120)) * scale
    answer = low_rank([Updates.from_matrix(matrix)], 5, passes=passes)
    assert len(answer.s) == 2
    assert error_of(answer, matrix) < 1e-8 * np.linalg.norm(matrix)


def test_two_passes_resolve_badly_scaled_columns():
    matrix = np.random.default_rng(0).normal(size=(500, 6)) * 10.0 ** np.arange(0, 12, 2)
    answer = low_rank([Updates.from_matrix(matrix)], 5)
    assert error_of(answer, matrix) <= 1.001 * best_error(matrix, 5)


def test_email_in_two_passes(email):
    source, matrix, best = email
    assert error_of(low_rank(source), matrix) <= 1.05 * best


@pytest.mark.parametrize("passes", [2, 3])
def test_email_by_cur(email, passes):
    source, matrix, best = email
    answer = cur(source, passes=passes)
    whole = answer.approximation
    product = placed(answer.c @ answer.u @ answer.r, whole.rows, whole.cols, matrix.shape)
    assert np.linalg.norm(matrix - product) <= 1.08 * best
    assert np.linalg.matrix_rank(answer.u) == 5


def test_cur_holds_the_true_rows_and_columns():
    matrix = noisy_low_rank(300, 200)
    answer = cur(turnstile(matrix), 4, samples=30)
    whole = answer.approximation
    assert len(set(answer.rows.tolist())) == len(set(answer.cols.tolist())) == 30
    c = placed(answer.c.toarray(), whole.rows, answer.cols, matrix.shape)
    r = placed(answer.r.toarray(), answer.rows, whole.cols, matrix.shape)
    assert np.array_equal(c[:, answer.cols.indices()], matrix[:, answer.cols.indices()])
    assert np.array_equal(r[answer.rows.indices()], matrix[answer.rows.indices()])


def test_the_third_pass_of_cur_is_never_worse():
    matrix = noisy_low_rank(300, 200)
    two, three = (cur(turnstile(matrix), 4, samples=20, passes=n) for n in (2, 3))
    assert error_of(three.approximation, matrix) < error_of(two.approximation, matrix)


def test_cur_goes_by_summed_entries_and_not_by_updates():
    drip = Updates(["slow"] * 5000, ["x"] * 5000)
    ghosts = Updates([f"ghost{i}" for i in range(500)], ["y"] * 500, [1e6] * 500)
    others = Updates([f"other{i}" for i in range(500)], ["z"] * 500, [20] * 500)
    answer = cur([ghosts, drip, others, -ghosts], 1, samples=5)
    assert answer.rows.tolist()[0] == "slow"
    assert not any("ghost" in key for key in answer.rows.tolist())
    assert answer.cols.tolist() == ["x", "z"]


def test_sparsify_keeps_true_entries_and_is_close():
    matrix = noisy_low_rank(200, 200)
    answer = sparsify(turnstile(matrix), 4, samples=6000)
    entries = answer.entries
    assert 5000 < len(entries) <= 6000
    assert np.array_equal(answer.originals, matrix[entries.rows.indices(), entries.cols.indices()])
    distance = np.linalg.norm(matrix - dense(entries, matrix.shape), 2)
    assert distance <= answer.error <= 2 * distance
    assert distance <= 2 * np.sqrt(400 / 6000) * np.linalg.norm(matrix)


def test_sparsify_is_unbiased():
    matrix = np.random.default_rng(1).integers(2, 10, (30, 30)).astype(float)
    source = turnstile(matrix)
    sums = [sparsify(source, 1, samples=100, seed=seed).entries.values.sum() for seed in range(60)]
    assert np.mean(sums) == pytest.approx(matrix.sum(), rel=0.05)  # over three deviations


def test_sparsify_keeps_a_small_matrix_whole():
    matrix = noisy_low_rank(20, 30)
    answer = sparsify(turnstile(matrix))
    assert np.array_equal(dense(answer.entries, matrix.shape), matrix)
    assert answer.error == 0
