"""What every multi-pass algorithm promises about its source."""

import dataclasses
import tracemalloc
from functools import partial

import numpy as np
import pytest

from sketches import Keys, Updates
from sketches import multipass as mp
from tests.multipass.streams import by_row, noisy_low_rank, turnstile

ANY_ORDER = {
    "low_rank": partial(mp.low_rank, rank=2),
    "cur": partial(mp.cur, rank=2, samples=10),
    "cur in two": partial(mp.cur, rank=2, samples=10, passes=2),
    "sampled_product": partial(mp.sampled_product, samples=10),
    "sparsify": partial(mp.sparsify, rank=2, samples=200),
    "schatten_norm": partial(mp.schatten_norm, epsilon=0.3),
    "exact_rank": partial(mp.exact_rank, limit=100),
    "exact_top": partial(mp.exact_top, of="entries", epsilon=0.2),
    "max_cut": partial(mp.max_cut, samples=15),
}
ORDERED = {
    "low_rank in one": ("rows", partial(mp.low_rank, rank=2, passes=1)),
    "low_rank in three": ("rows", partial(mp.low_rank, rank=2, passes=3)),
    "schatten_norm by row": ("rows", partial(mp.schatten_norm, row_order=True)),
    "rounded_product": ("cols", partial(mp.rounded_product, epsilon=0.3)),
}
ALL = {**{name: ("rows", run) for name, run in ANY_ORDER.items()}, **ORDERED}
MATRIX = np.abs(noisy_low_rank(150, 130))


def leaves(answer):
    if isinstance(answer, mp.ProductFactors):
        yield from leaves([answer.rows, answer.cols, answer.error, answer.toarray(), answer.top()])
    elif dataclasses.is_dataclass(answer):
        yield from leaves([getattr(answer, field.name) for field in dataclasses.fields(answer)])
    elif isinstance(answer, Updates):
        yield from leaves([answer.rows, answer.cols, answer.values])
    elif isinstance(answer, list):
        for part in answer:
            yield from leaves(part)
    elif isinstance(answer, Keys | str | tuple):
        yield repr(answer.tolist() if isinstance(answer, Keys) else answer)
    else:
        yield np.asarray(answer.toarray() if hasattr(answer, "toarray") else answer, float)


def assert_same(first, second, tolerance):
    for one, other in zip(leaves(first), leaves(second), strict=True):
        if isinstance(one, str):
            assert one == other
        else:
            assert np.isfinite(one).all()
            atol = tolerance * np.abs(one).max(initial=0)
            np.testing.assert_allclose(one, other, rtol=0, atol=atol)


@pytest.mark.parametrize("name", ALL)
def test_batching_changes_no_bit(name):
    of, run = ALL[name]
    (updates,) = by_row(MATRIX, of)
    pieces = [updates.take(slice(at, at + 997)) for at in range(0, len(updates), 997)]
    assert_same(run([updates]), run([updates.take(slice(0)), *pieces]), 0)


@pytest.mark.parametrize("name", ALL)
def test_order_and_repeats_change_only_rounding(name):
    of, run = ALL[name]
    once = Updates.from_matrix(MATRIX)
    once = once.take(np.argsort(getattr(once, of).indices(), kind="stable"))
    other = by_row(MATRIX, of) if name in ORDERED else turnstile(MATRIX, seed=5)
    assert_same(run([once]), run(other), 1e-8)


@pytest.mark.parametrize("name", ALL)
@pytest.mark.parametrize("values", [[], [3, -3], [3, 4]])
def test_empty_cancelled_and_tiny_matrices_with_addresses_and_labels(name, values):
    source = [Updates(Keys.addresses(["10.0.0.1"] * len(values)), ["é"] * len(values), values)]
    found = list(leaves(ALL[name][1](source)))
    numbers = np.concatenate([leaf.ravel() for leaf in found if not isinstance(leaf, str)])
    assert np.isfinite(numbers).all()
    if sum(values):
        assert np.isclose(numbers[:, None], [7, 49] if name[-4:] != "rank" else [7, 1]).any()
    elif name != "max_cut":
        assert not numbers.any()


@pytest.mark.parametrize("name", ORDERED)
def test_the_first_update_out_of_order_is_named(name):
    of, run = ORDERED[name]
    keys = np.append(np.repeat(np.arange(400), 100), [400, 7, 8])
    others, positions = np.arange(len(keys)) % 9, 10 * np.arange(len(keys))
    rows, cols = (keys, others) if of == "rows" else (others, keys)
    with pytest.raises(mp.OutOfOrderError, match=r"update 40,002 .* 7 comes back") as caught:
        run([Updates(rows, cols, positions=positions)])
    assert (caught.value.key, caught.value.position) == (7, 400_010)


def test_long_sorted_input_is_checked_without_a_note_of_each_row():
    rows = np.arange(400_000)
    run = partial(mp.schatten_norm, p=2, row_order=True, max_bytes=5_000_000)
    assert run([Updates(rows, rows)]).value == pytest.approx(len(rows) ** 0.5)
    with pytest.raises(mp.OutOfOrderError, match="update 400,001"):
        run([Updates(rows, rows), Updates([5], [5])])


@pytest.mark.parametrize("name", ANY_ORDER)
@pytest.mark.parametrize("change", ["shorter", "other value", "other key"])
def test_a_source_that_changes_is_refused(name, change):
    keys = np.arange(80)
    later = {
        "shorter": Updates(keys[1:], keys[1:] + 1),
        "other value": Updates(keys, keys + 1, 1 + (keys == 3)),
        "other key": Updates(keys, keys + 1 + 100 * (keys == 3)),
    }[change]
    passes = iter([Updates(keys, keys + 1)])
    with pytest.raises(mp.SourceChangedError, match="pass 2 read"):
        ANY_ORDER[name](lambda: [next(passes, later)])


def test_an_iterator_is_no_source():
    with pytest.raises(TypeError, match="more than once"):
        mp.low_rank(iter(turnstile(MATRIX)))


def test_too_many_keys_name_the_limit():
    keys = np.arange(5000)
    with pytest.raises(MemoryError, match=r"5,000 keys .* limit of 1 MiB"):
        mp.low_rank([Updates(keys, keys)], max_bytes=2**20)


@pytest.mark.parametrize("name", ALL)
def test_memory_does_not_follow_the_number_of_updates(name):
    of, run = ALL[name]

    def peak(repeats):
        def source():
            for key in range(2):  # each row is far longer than a batch
                sides = np.full(20_000, key), np.arange(20_000) % 50
                yield from [Updates(*(sides if of == "rows" else sides[::-1]))] * repeats

        tracemalloc.start()
        try:
            run(source)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(1)  # compiles
    assert peak(16) < 1.2 * peak(6)
