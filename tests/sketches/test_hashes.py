"""Stored sketches depend on every bit of the hashes. docs/sketch-format.md defines them.

The definitions are written out here in plain integers, and their values are pinned.
"""

import hashlib
import ipaddress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sketches import CountSketch, Keys, Updates
from sketches.core import hash_ids
from sketches.core._hashing import coefficients, cubic, fingerprint, pair_ids

P = 2**61 - 1
field = st.one_of(st.integers(0, P), st.sampled_from([0, 1, 2**31 - 1, 2**31, P - 1, P]))


def terms(seed, purpose, count):
    stream = hashlib.shake_128(f"matsketch/{seed}/{purpose}".encode()).digest(8 * count)
    return [int.from_bytes(stream[at : at + 8], "little") % P for at in range(0, 8 * count, 8)]


def polynomial(highest_first, x):
    return sum(term * x**power for power, term in enumerate(reversed(highest_first))) % P


def scramble(x):
    x = (x ^ x >> 30) * 0x1F58476D1CE4E5B9 % 2**61
    x = (x ^ x >> 27) * 0x14D049BB133111EB % 2**61
    return x ^ x >> 31


def key_id(name, seed):
    chunks = [int.from_bytes(name[at : at + 7], "little") for at in range(0, len(name), 7)]
    return scramble(polynomial([len(name), *chunks], terms(seed, "key", 1)[0]))


address_like = st.builds(
    bytes.__add__, st.sampled_from([bytes(7), b"\xff" * 7]), st.binary(min_size=11, max_size=11)
)


@given(
    st.lists(st.binary(min_size=1, max_size=40) | address_like, max_size=20),
    st.integers(-5, 2**70),
)
def test_fingerprints_follow_their_definition(names, seed):
    names += [b"\xff" * 9, b"\xff" * 18]
    data, lengths = np.frombuffer(bytearray().join(names), np.uint8), np.array([*map(len, names)])
    found = fingerprint(data, lengths.cumsum() - lengths, lengths.cumsum(), seed)
    assert found.tolist() == [key_id(name, seed) for name in names]


@given(st.lists(field, min_size=1, max_size=40), st.lists(field, min_size=4, max_size=4))
def test_the_vector_arithmetic_is_exact_at_the_fields_edges(ids, chosen):
    found = np.empty(len(ids), np.int64)
    cubic(np.array(ids), np.array(chosen), found)
    assert found.tolist() == [polynomial(chosen, x) for x in ids]
    pairs = pair_ids(np.array(ids), np.array(ids[::-1]), 1).tolist()
    point = terms(1, "pair", 1)[0]
    assert pairs == [scramble((a * point + b) % P) for a, b in zip(ids, ids[::-1], strict=True)]


@pytest.mark.parametrize("independence", [2, 4, 9])
def test_hashes_are_polynomials_of_the_stated_independence(independence):
    ids = np.random.default_rng(0).integers(0, P, 50)
    chosen = terms(7, "test", independence)
    expected = [polynomial(chosen, x) for x in ids.tolist()]
    assert hash_ids(ids, 7, "test", independence).tolist() == expected


@pytest.mark.parametrize(("epsilon", "width"), [(0.1, 512), (0.02, 8192), (0.01, 32768)])
def test_a_count_sketch_places_a_key_as_documented(epsilon, width):
    expected, x = np.zeros((5, width)), key_id(b"\x00web", 1)
    for row in range(5):
        number, part = divmod(row, 61 // width.bit_length())
        hashed = polynomial(terms(1, f"count_sketch/rows/{number}", 4), x)
        bits = hashed >> part * width.bit_length()
        expected[row, bits // 2 % width] = -3 if bits % 2 else 3
    sketch = CountSketch("rows", epsilon=epsilon).update(["web"], [0], [3])
    assert (sketch._counters == expected).all()


@pytest.mark.parametrize(
    ("key", "encoded"),
    [
        ("é", "00c3a9"),
        (-2, "01feffffffffffffff"),
        (ipaddress.ip_address("10.0.0.1"), "0200000000000000000000ffff0a00000180"),
        (ipaddress.ip_network("2001:db8::/32"), "0220010db800000000000000000000000020"),
        (("a", "b"), "03020000610062"),
    ],
)
def test_keys_are_encoded_as_documented(key, encoded):
    assert Keys.of([key])._data.tobytes().hex() == encoded


def test_known_answers():
    updates = Updates(["web", 7], Keys.addresses(["10.0.0.1", "2001:db8::1"]))
    assert coefficients(1, "key", 2).tolist() == [1959942201357261822, 720668745647316646]
    assert updates.ids("rows", 1).tolist() == [10151841067696192, 294300326740595358]
    assert updates.ids("cols", 1).tolist() == [1681780019301249356, 1648058661911433269]
    assert updates.ids("entries", 1).tolist() == [250810033832626467, 709341163343966521]
    assert hash_ids(updates.ids("rows", 1), 1, "sample").tolist() == [
        1917740041852595887,
        2097018380092302863,
    ]
