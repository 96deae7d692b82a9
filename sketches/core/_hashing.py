"""Seeded hash functions: polynomials modulo the prime 2**61 - 1.

Stored sketches depend on every bit computed here. tests/sketches/test_hashes.py holds the known
answers.
"""

import hashlib
from functools import lru_cache
from typing import Any

import numpy as np

from sketches.core._intrinsics import PRIME, load_word, multiply_add
from sketches.core._kernels import Array, inlined, kernel, subroutine

HASH_BITS = 61

_LOW_56 = (1 << 56) - 1
_LOW_31 = (1 << 31) - 1
_LOW_30 = (1 << 30) - 1


@lru_cache(maxsize=4096)
def coefficients(seed: int, purpose: str, count: int) -> Array:
    """`count` random numbers below PRIME. Each seed and purpose gives independent ones."""
    stream = hashlib.shake_128(f"matsketch/{seed}/{purpose}".encode()).digest(8 * count)
    words: Array = np.frombuffer(stream, "<u8") % np.uint64(PRIME)
    return words.astype(np.int64)


def hash_ids(ids: Array, seed: int, purpose: str, independence: int = 4) -> Array:
    """61 random bits for each id, as `Keys.ids` or `Updates.ids` gives them.

    Each text given as `purpose` chooses an independent hash function. The hashes of any
    `independence` different ids are independent of each other.
    """
    hashes = np.empty(len(ids), np.int64)
    evaluate = cubic if independence == 4 else _polynomial
    evaluate(ids, coefficients(seed, purpose, independence), hashes)
    return hashes


def fingerprint(data: Array, starts: Array, ends: Array, seed: int) -> Array:
    """An id per byte string. Two strings of up to 7n bytes collide with probability n / 2**61."""
    ids = np.empty(len(starts), np.int64)
    _fingerprint(data, starts, ends, coefficients(seed, "key", 1)[0], ids)
    return ids


def pair_ids(first: Array, second: Array, seed: int) -> Array:
    """An id per ordered pair of ids."""
    ids = np.empty(len(first), np.int64)
    _pair(first, second, coefficients(seed, "pair", 1)[0], ids)
    return ids


@subroutine
def _scramble(value: int) -> int:
    # This maps 61-bit numbers one to one, so it adds no collisions. It keeps consecutive keys from
    # getting ids with a regular pattern.
    value = ((value ^ _top(value, 30)) * 0x1F58476D1CE4E5B9) & PRIME
    value = ((value ^ _top(value, 27)) * 0x14D049BB133111EB) & PRIME
    return value ^ _top(value, 31)


@subroutine
def _multiply_add_in_lanes(a: int, b: int, c: int) -> int:
    """a * b + c modulo PRIME, not fully reduced: arguments and result are below 2**61 + 8.

    It multiplies 31-bit halves, which SIMD instructions can do for several keys at once.
    """
    a_high = (a >> 31) & _LOW_31
    a_low = a & _LOW_31
    b_high = (b >> 31) & _LOW_31
    b_low = b & _LOW_31
    middle = a_high * b_low + a_low * b_high
    total = (
        a_high * (2 * b_high) + _top(middle, 30) + ((middle & _LOW_30) << 31) + a_low * b_low + c
    )
    return (total & PRIME) + _top(total, 61)


@subroutine
def _top(word: int, shift: int) -> int:
    """A right shift that brings in zeros."""
    return np.int64(np.uint64(word) >> np.uint64(shift))  # type: ignore[return-value]


@subroutine
def _reduced(value: int) -> int:
    return value - PRIME if value >= PRIME else value


@inlined
def _digest_long(data: Array, start: int, length: int, point: int) -> int:
    """The polynomial of `_fingerprint`, for one key of at least 8 bytes."""
    value = length
    chunks = (length - 1) // 7
    for chunk in range(chunks):
        value = multiply_add(value, point, load_word(data, start + 7 * chunk) & _LOW_56)
    last = _top(load_word(data, start + length - 8), 8 * (8 - length + 7 * chunks))
    return multiply_add(value, point, last)


@kernel
def _fingerprint(data: Array, starts: Array, ends: Array, point: int, ids: Array) -> None:
    """Evaluate, at `point`, the polynomial whose terms are a key's length and 7-byte chunks."""
    square = multiply_add(point, point, 0)
    head = -1
    head_terms = 0
    for i in range(len(ids)):
        start = starts[i]
        length = ends[i] - starts[i]
        if length == 18:
            # An address. All IPv4 addresses have the same first chunk, so the sum of the first two
            # terms is kept from one key to the next.
            if load_word(data, start) & _LOW_56 != head:
                head = load_word(data, start) & _LOW_56
                head_terms = multiply_add(multiply_add(18, point, head), square, 0)
            outer_terms = _reduced(head_terms + _top(load_word(data, start + 10), 32))
            ids[i] = multiply_add(load_word(data, start + 7) & _LOW_56, point, outer_terms)
        # An integer key. The constant length lets the compiler unroll the loop.
        elif length == 9:
            ids[i] = _digest_long(data, start, 9, point)
        elif length >= 8:
            ids[i] = _digest_long(data, start, length, point)
        else:
            chunk: Any = 0
            for j in range(length):
                chunk |= np.int64(data[np.uint64(start + j)]) << (8 * j)
            ids[i] = multiply_add(length, point, chunk)
    for i in range(len(ids)):
        ids[i] = _scramble(ids[i])


@kernel
def _pair(first: Array, second: Array, point: int, ids: Array) -> None:
    for i in range(len(ids)):
        ids[i] = _scramble(_reduced(_multiply_add_in_lanes(first[i], point, second[i])))


@kernel
def cubic(ids: Array, terms: Array, hashes: Array) -> None:
    """Evaluate the polynomial with these four terms at each id: a 4-wise independent hash."""
    a = terms[0]
    b = terms[1]
    c = terms[2]
    d = terms[3]
    for i in range(len(ids)):
        x = ids[i]
        value = _multiply_add_in_lanes(_multiply_add_in_lanes(a, x, b), x, c)
        hashes[i] = _reduced(_multiply_add_in_lanes(value, x, d))


@kernel
def _polynomial(ids: Array, terms: Array, hashes: Array) -> None:
    for i in range(len(ids)):
        value = terms[0]
        for j in range(1, len(terms)):
            value = multiply_add(value, ids[i], terms[j])
        hashes[i] = value
