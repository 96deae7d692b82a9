"""Seeded hash families over the field of 2**61 - 1.

Stored sketches depend on every bit computed here; known-answer tests pin them.
"""

import hashlib
from functools import lru_cache

import numpy as np

from sketches._jit import PRIME, Array, kernel, load_word, multiply_add, subroutine

HASH_BITS = 61


@lru_cache(maxsize=4096)
def coefficients(seed: int, purpose: str, count: int) -> Array:
    """`count` field elements drawn from the seed. Different purposes are independent."""
    stream = hashlib.shake_128(f"matsketch/{seed}/{purpose}".encode()).digest(8 * count)
    words: Array = np.frombuffer(stream, "<u8") % np.uint64(PRIME)
    return words.astype(np.int64)


def hash_ids(ids: Array, seed: int, purpose: str, independence: int = 4) -> Array:
    """61 random bits per id, any `independence` of them independent (a random polynomial)."""
    hashes = np.empty(len(ids), np.int64)
    evaluate = _cubic if independence == 4 else _polynomial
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
    value = ((value ^ (value >> 30)) * 0x1F58476D1CE4E5B9) & PRIME
    value = ((value ^ (value >> 27)) * 0x14D049BB133111EB) & PRIME
    return value ^ (value >> 31)


@kernel
def _fingerprint(data: Array, starts: Array, ends: Array, point: int, ids: Array) -> None:
    for i in range(len(ids)):
        at, end = starts[i], ends[i]
        value = end - at
        while at < end:
            width = min(7, end - at)
            if at + 8 <= len(data):
                chunk = load_word(data, at) & ((1 << (8 * width)) - 1)
            else:
                chunk = 0
                for j in range(width):
                    chunk |= np.int64(data[at + j]) << (8 * j)  # type: ignore[assignment]
            value = multiply_add(value, point, chunk)
            at += 7
        ids[i] = _scramble(value)


@kernel
def _pair(first: Array, second: Array, point: int, ids: Array) -> None:
    for i in range(len(ids)):
        ids[i] = _scramble(multiply_add(first[i], point, second[i]))


@kernel
def _cubic(ids: Array, terms: Array, hashes: Array) -> None:
    a, b, c, d = terms[0], terms[1], terms[2], terms[3]
    for i in range(len(ids)):
        x = ids[i]
        hashes[i] = multiply_add(multiply_add(multiply_add(a, x, b), x, c), x, d)


@kernel
def _polynomial(ids: Array, terms: Array, hashes: Array) -> None:
    for i in range(len(ids)):
        value = terms[0]
        for j in range(1, len(terms)):
            value = multiply_add(value, ids[i], terms[j])
        hashes[i] = value
