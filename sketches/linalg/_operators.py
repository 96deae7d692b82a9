"""Random matrices with one row per key. They are computed from a seed, and never stored.

Their entries are integers, so sketches of integer input have no rounding error. Whoever reads a
sketch scales it by `gain`. Stored sketches depend on every bit computed here, and tests hold the
known answers.
"""

from collections.abc import Iterator
from functools import cache
from statistics import NormalDist
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from sketches.core._hashing import HASH_BITS, coefficients
from sketches.core._intrinsics import multiply_add
from sketches.core._kernels import Array, kernel

Form: TypeAlias = Literal["sparse", "sign", "gaussian"]

_CELLS_AT_ONCE = 1 << 17
_SPARE_BITS = 5  # a sign, and four that keep the buckets evenly likely


class Operator(NamedTuple):
    """`blocks` independent blocks of `width` columns.

    In each block a key has one ±1 (`sparse`), a ±1 in every column (`sign`), or a rounded normal
    in every column (`gaussian`).
    """

    form: Form
    blocks: int
    width: int
    seed: int
    purpose: str
    independence: int = 4

    @property
    def gain(self) -> float:
        """The factor by which one block multiplies a squared length, on average."""
        if self.form == "sparse":
            return 1.0
        return self.width * float(np.mean(_levels(self.form) ** 2))

    def chunks(self, count: int) -> Iterator[slice]:
        """Split a batch into slices whose rows of the operator fit the processor's cache."""
        cells = self.blocks * (1 if self.form == "sparse" else self.width)
        step = max(1, _CELLS_AT_ONCE // cells)
        return (slice(start, start + step) for start in range(0, count, step))

    def places(self, ids: Array) -> Array:
        """For each key and block of a sparse operator: twice its column, plus 1 if negative."""
        bits = self.width.bit_length() + _SPARE_BITS
        return self._draw(ids, self.blocks, bits, self.width)

    def rows(self, ids: Array) -> Array:
        """These keys' rows of a dense operator."""
        levels = _levels(self.form)
        bits = len(levels).bit_length() - 1
        rows: Array = levels[self._draw(ids, self.blocks * self.width, bits, len(levels) // 2)]
        return rows

    def add(self, table: Array, lines: Array, ids: Array, values: Array) -> None:
        """For each i, add values[i] times the operator's row for ids[i] to table[lines[i]]."""
        for chunk in self.chunks(len(ids)):
            if self.form == "sparse":
                _add_sparse(table, lines[chunk], self.places(ids[chunk]), values[chunk])
            else:
                distinct, which = np.unique(ids[chunk], return_inverse=True)
                _add_dense(table, lines[chunk], self.rows(distinct), which, values[chunk])

    def apply(self, ids: Array, matrix: Array) -> Array:
        """The operator's transpose times a matrix that has a row for each of these keys."""
        result = np.zeros((self.blocks * self.width, matrix.shape[1]))
        for chunk in self.chunks(len(ids)):
            if self.form == "sparse":
                rows = np.ascontiguousarray(matrix[chunk])
                _apply_sparse(result, self.places(ids[chunk]), rows)
            else:
                result += self.rows(ids[chunk]).T @ matrix[chunk]
        return result

    def _draw(self, ids: Array, count: int, bits: int, width: int) -> Array:
        hashes = -(-count // (HASH_BITS // bits))
        terms = coefficients(self.seed, self.purpose, hashes * self.independence)
        drawn = np.empty((len(ids), count), np.int32)
        _draw(np.ascontiguousarray(ids), terms.reshape(hashes, -1), bits, width, drawn)
        return drawn


@cache
def _levels(form: Form) -> Array:
    """The equally likely entries of a dense operator."""
    if form == "sign":
        return np.array([1.0, -1.0])
    return np.rint([16 * NormalDist().inv_cdf((level + 0.5) / 256) for level in range(256)])


@kernel
def _draw(ids: Array, terms: Array, bits: int, width: int, drawn: Array) -> None:
    """Cut polynomial hashes into fields of `bits`, and scale each to [0, 2 * width)."""
    count = drawn.shape[1]
    mask = (1 << bits) - 1
    per_hash = HASH_BITS // bits
    for i in range(len(ids)):
        # A dense row arrives as a run of the same key, which is hashed only once.
        if i and ids[i] == ids[i - 1]:
            for j in range(count):
                drawn[i, j] = drawn[i - 1, j]
            continue
        for number in range(len(terms)):
            word = terms[number, 0]
            for term in range(1, terms.shape[1]):
                word = multiply_add(word, ids[i], terms[number, term])
            for j in range(number * per_hash, min(count, (number + 1) * per_hash)):
                field = word & mask
                drawn[i, np.uint64(j)] = (((field >> 1) * width) >> (bits - 1)) << 1 | field & 1
                word >>= bits


@kernel
def _add_sparse(table: Array, lines: Array, places: Array, values: Array) -> None:
    width = table.shape[1] // places.shape[1]
    for i in range(len(values)):
        line = np.uint64(lines[i])
        value = values[i]
        for block in range(places.shape[1]):
            place = places[i, block]
            table[line, np.uint64(block * width + (place >> 1))] += (1 - 2 * (place & 1)) * value


@kernel
def _add_dense(table: Array, lines: Array, rows: Array, which: Array, values: Array) -> None:
    for i in range(len(values)):
        line = table[lines[i]]
        row = rows[which[i]]
        value = values[i]
        for j in range(len(row)):
            line[j] += row[j] * value


@kernel
def _apply_sparse(result: Array, places: Array, rows: Array) -> None:
    width = len(result) // places.shape[1]
    for i in range(len(rows)):
        for block in range(places.shape[1]):
            place = places[i, block]
            line = result[block * width + (place >> 1)]
            sign = 1 - 2 * (place & 1)
            for j in range(len(line)):
                line[j] += sign * rows[i, j]
