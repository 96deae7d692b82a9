"""Length-squared sampling of rows or columns whose entries repeat and cancel."""

from typing import Literal, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from sketches.core._exact import ExactMatrix
from sketches.core._kernels import Array
from sketches.core._keys import Keys
from sketches.core._updates import Updates
from sketches.multipass._axis import KeyIndex, key_order
from sketches.multipass._dense import sign_matrix, uniforms
from sketches.multipass._memory import check_memory

# An estimate from this many signed sums is under a quarter of the truth about once in 1,000.
_SUMS = 16

Side = Literal["rows", "cols"]


class Lengths:
    """Estimates the length of every row (or column) from a few randomly signed sums of its entries.

    Adding up the squares of updates would be wrong as soon as an entry is updated twice. Signed
    sums are linear, so repeats do them no harm.
    """

    def __init__(self, of: Side, seed: int, max_bytes: int) -> None:
        self._of = of
        self._seed = seed
        self._signs = sign_matrix(_SUMS, seed, f"lengths/{of}")
        self.axis = KeyIndex(seed, _SUMS, max_bytes)

    def update(self, updates: Updates) -> None:
        own, other = _sides(updates, self._of)
        places = self.axis.place(own)
        self._signs.add(self.axis.vectors, places, other.ids(self._seed), updates.values)

    def lengths(self) -> Array:
        sums = self.axis.vectors
        lengths: Array = np.sqrt(np.einsum("ij,ij->i", sums, sums) / _SUMS)
        return lengths


class KeySample(NamedTuple):
    """A sample of rows or columns."""

    keys: Keys
    #: The chance that each had of being drawn.
    chances: Array
    #: The weight from which a key is certain to be drawn. Zero when all were.
    threshold: float


def draw(axis: KeyIndex, weights: Array, count: int, seed: int, purpose: str) -> KeySample:
    """Up to `count` different keys, heaviest first, each with a chance in proportion to its weight.

    This is priority sampling (Duffield, Lund and Thorup, 2007): sums weighted by 1 / chance are
    unbiased, and vary no more than with count - 1 independent draws.
    """
    priorities = weights / uniforms(axis.ids, seed, f"draw/{purpose}")
    order = np.argsort(-priorities)[: min(count + 1, int(np.count_nonzero(weights)))]
    threshold = float(priorities[order[count]]) if len(order) > count else 0.0
    chosen = order[:count]
    chosen = chosen[np.lexsort((axis.ids[chosen], -weights[chosen]))]
    chances = weights[chosen] / np.maximum(weights[chosen], threshold)
    return KeySample(axis.names.take(chosen).packed(), chances, threshold)


class Slices:
    """Collects all entries of some chosen rows (or columns), exactly."""

    def __init__(self, of: Side, keys: Keys, seed: int, max_bytes: int) -> None:
        self._of = of
        self._seed = seed
        self._max_bytes = max_bytes
        self._chosen = KeyIndex(seed)
        self._chosen.place(keys)
        self._entries = ExactMatrix(seed=seed)

    def update(self, updates: Updates) -> None:
        wanted = self._chosen.find(updates.ids(self._of, self._seed)) >= 0
        self._entries.update(updates.take(wanted))
        check_memory(self._entries.nbytes, self._max_bytes, "the entries of the sample")

    def matrix(self) -> tuple[Keys, csr_array]:
        """The collected entries, with a column for each chosen key. Also the keys of its rows."""
        entries = self._entries.entries()
        entries = entries.take(entries.values != 0)
        own, other = _sides(entries, self._of)
        keys, places = coordinates(other, self._seed)
        where = places, self._chosen.find(own.ids(self._seed))
        return keys, csr_array((entries.values, where), shape=(len(keys), len(self._chosen)))


def coordinates(keys: Keys, seed: int) -> tuple[Keys, Array]:
    """The distinct keys in their standard order, and which of them each key is."""
    _, first, which = np.unique(keys.ids(seed), return_index=True, return_inverse=True)
    order = key_order(keys.take(first), seed)
    return keys.take(first[order]).packed(), np.argsort(order)[which]


def _sides(updates: Updates, of: Side) -> tuple[Keys, Keys]:
    return (updates.rows, updates.cols) if of == "rows" else (updates.cols, updates.rows)
