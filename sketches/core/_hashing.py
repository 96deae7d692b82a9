"""Seeded hash families over the field of 2**61 - 1.

Stored sketches depend on every bit computed here; known-answer tests pin them.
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
    """`count` field elements drawn from the seed. Different purposes are independent."""
    stream = hashlib.shake_128(f"matsketch/{seed}/{purpose}".encode()).digest(8 * count)
    words: Array = np.frombuffer(stream, "<u8") % np.uint64(PRIME)
    return words.astype(np.int64)


def hash_ids(ids: Array, seed: int, purpose: str, independence: int = 4) -> Array:
    """61 random bits per id, any `independence` of them independent (a random polynomial)."""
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
    # A bijection on 61 bits: it adds no collisions, and hides the pattern in consecutive keys.
    value = ((value ^ _top(value, 30)) * 0x1F58476D1CE4E5B9) & PRIME
    value = ((value ^ _top(value, 27)) * 0x14D049BB133111EB) & PRIME
    return value ^ _top(value, 31)


@subroutine
def _multiply_add_in_lanes(a: int, b: int, c: int) -> int:
    """A number under 2**61 + 8 that is a * b + c modulo PRIME, for a, b and c in the same range.

    It multiplies 31-bit halves, which vector units can do for several keys at once.
    """
    a_high, a_low, b_high, b_low = (
        (a >> 31) & _LOW_31,
        a & _LOW_31,
        (b >> 31) & _LOW_31,
        b & _LOW_31,
    )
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
    value, chunks = length, (length - 1) // 7
    for chunk in range(chunks):
        value = multiply_add(value, point, load_word(data, start + 7 * chunk) & _LOW_56)
    last = _top(load_word(data, start + length - 8), 8 * (8 - length + 7 * chunks))
    return multiply_add(value, point, last)


@kernel
def _fingerprint(data: Array, starts: Array, ends: Array, point: int, ids: Array) -> None:
    """The polynomial whose terms are a key's length and its 7-byte chunks, taken at `point`."""
    square = multiply_add(point, point, 0)
    head, head_terms = -1, 0
    for i in range(len(ids)):
        start, length = starts[i], ends[i] - starts[i]
        if length == 18:
            # All IPv4 addresses start alike, so the first two terms seldom change.
            if load_word(data, start) & _LOW_56 != head:
                head = load_word(data, start) & _LOW_56
                head_terms = multiply_add(multiply_add(18, point, head), square, 0)
            outer_terms = _reduced(head_terms + _top(load_word(data, start + 10), 32))
            ids[i] = multiply_add(load_word(data, start + 7) & _LOW_56, point, outer_terms)
        elif length == 9:  # an integer: a constant lets the compiler unroll the loop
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
    a, b, c, d = terms[0], terms[1], terms[2], terms[3]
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
