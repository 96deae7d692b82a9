"""A matrix that is kept exactly, for use while it is smaller than a sketch of it."""

import math
from typing import NamedTuple, Self

import numpy as np

from sketches.core._base import Settings, Sketch
from sketches.core._kernels import Array, kernel
from sketches.core._key_table import BYTES_PER_KEY, KeyTable
from sketches.core._keys import PAIR_HEADER, Keys
from sketches.core._results import Interval, Item, Ranking
from sketches.core._structure import Structure, named_components
from sketches.core._svd import Triplets, leading_triplets
from sketches.core._updates import KeysLike, Of, Updates, checked_of, key_ids

_FIRST_ROOM = 256


class _Sums(NamedTuple):
    """The distinct rows, columns or entries, sorted by id, with the sum of each.

    `place[i]` is the index of the row, column or entry that the matrix's entry i belongs to.
    """

    ids: Array
    names: Keys
    values: Array
    place: Array


class ExactMatrix(Sketch, kind="exact_matrix"):
    """Keeps every entry with its keys. It grows with the data, and its answers have no error.

    Parameters:
        seed: Chooses the hash functions. Sketches merge only if their seeds are equal.

    Example:
        >>> matrix = ExactMatrix().update(["a", "a", "b"], ["x", "y", "x"], [3, 4, 1])
        >>> matrix.top("rows", 1).items[0].value
        7.0
    """

    #: The memory that one entry takes, not counting the bytes of its row and column keys.
    BYTES_PER_ENTRY = BYTES_PER_KEY + PAIR_HEADER

    # An entry whose updates cancel is still remembered, as a zero.
    linear = False
    _settings = Settings(seed=int)

    def __init__(self, *, seed: int = 1) -> None:
        super().__init__(seed=seed)

    def __len__(self) -> int:
        return self._table.count

    @property
    def nbytes(self) -> int:
        return self._table.nbytes

    def entries(self) -> Updates:
        """One update per entry, holding its sum."""
        entries = Updates.unchecked(*self._table.names.halves(), self._table.weights.copy())
        entries._entry_ids[self._shape["seed"]] = self._table.ids
        return entries

    def top(self, of: Of = "rows", k: int = 10) -> Ranking:
        """The k rows, columns or entries whose sums are largest in magnitude."""
        sums = self._sums(of)
        return _ranking(sums.names, sums.values, k)

    def top_fans(self, of: Of = "rows", k: int = 10) -> Ranking:
        """The rows or columns with the most distinct partners."""
        return _ranking(self._sums(of).names, self._fans(of), k)

    def query(self, of: Of, keys: KeysLike) -> list[Item]:
        """The sum for each of these keys, or 0 if it is unknown. An entry's key is (row, col)."""
        keys = Keys.of(keys)
        sums = self._sums(of)
        ids = key_ids(keys, of, self._shape["seed"])
        place = np.searchsorted(sums.ids, ids)
        found = np.append(sums.ids, -1)[place] == ids
        values = np.where(found, np.append(sums.values, 0)[place], 0.0).tolist()
        return [Item(key, v, v, v) for key, v in zip(keys.tolist(), values, strict=True)]

    def count(self, of: Of = "rows") -> Interval:
        """The number of distinct rows, columns or entries that were ever updated."""
        count = float(len(self._sums(of).ids))
        return Interval(count, count, count)

    def sums(self, of: Of = "rows") -> tuple[Keys, Array]:
        """Every row, column or entry, and the sum of each. Do not change the array."""
        sums = self._sums(of)
        return sums.names, sums.values

    def resemblance(self, other: Self, of: Of = "rows") -> Interval:
        """The share of all keys that both matrices have. Two empty matrices give 1."""
        mine, theirs, both = self._overlap(other, of)
        return _share(both, mine + theirs - both)

    def containment(self, other: Self, of: Of = "rows") -> Interval:
        """The share of this matrix's keys that the other has too. An empty matrix gives 1."""
        mine, _, both = self._overlap(other, of)
        return _share(both, mine)

    def norm(self) -> Interval:
        """The Frobenius norm."""
        values = self._sums("entries").values
        norm = math.sqrt(values @ values)
        return Interval(norm, norm, norm)

    def structure(self, rank: int = 5, *, keys: int = 5) -> Structure:
        """The `rank` largest singular values, each with up to `keys` leading rows and columns."""
        triplets = self._triplets(rank)
        rows = self._sums("rows").names
        cols = self._sums("cols").names
        components = named_components(triplets, rows, cols, triplets.s, triplets.s, keys)
        return Structure(components, Interval(*[triplets.residual] * 3))

    def _overlap(self, other: Self, of: Of) -> tuple[int, int, int]:
        """The number of keys in this matrix, in the other, and in both."""
        self._require_same_shape(other)
        mine = self._sums(of).ids
        theirs = other._sums(of).ids
        return len(mine), len(theirs), len(np.intersect1d(mine, theirs, assume_unique=True))

    def _triplets(self, rank: int) -> Triplets:
        """The truncated SVD.

        Its vectors are in the order of `_sums("rows")` and `_sums("cols")`.
        """
        rows = self._sums("rows")
        cols = self._sums("cols")
        shape = len(rows.ids), len(cols.ids)
        return leading_triplets(rows.place, cols.place, self._table.weights, shape, rank)

    def _fans(self, of: Of) -> Array:
        """The number of entries in each of `_sums(of)`."""
        return np.bincount(self._sums(of).place).astype(np.float64)

    def _sums(self, of: Of) -> _Sums:
        if of not in self._cached_sums:
            names = self._table.names
            ids = self._table.ids
            if checked_of(of) != "entries":
                names = names.halves()[of == "cols"]
                ids = names.ids(self._shape["seed"])
            first, place = np.empty((2, len(ids)), np.int64)
            values = np.zeros(len(ids))
            count = _group(ids, ids.argsort(), self._table.weights, first, place, values)
            first = first[:count].copy()
            leaders = Keys(names._data, names._starts[first], names._ends[first])
            self._cached_sums[of] = _Sums(ids[first], leaders, values[:count], place)
        return self._cached_sums[of]

    def _reset(self) -> None:
        self._table = KeyTable("entries", self._shape["seed"], _FIRST_ROOM)
        self._cached_sums: dict[str, _Sums] = {}

    def _update(self, updates: Updates) -> None:
        self.update_within(updates, math.inf)

    def update_within(self, updates: Updates, budget: float) -> int:
        """Add updates from the start of a batch, and return how many were added.

        It may stop early once `nbytes` exceeds `budget`. That is tested only when the table has to
        grow, so `nbytes` can end well above the budget.
        """
        self._cached_sums = {}
        table = self._table
        taken = table.absorb(updates, updates.values, 0)
        while taken < len(updates) and self.nbytes <= budget:
            table.refill(table.ids, table.weights, table.names, 2 * table.count)
            taken = table.absorb(updates, updates.values, taken)
        return taken

    def _merge(self, other: Self) -> None:
        self._update(other.entries())

    def _dump(self) -> dict[str, Array]:
        return self._table.dump()

    def _load(self, arrays: dict[str, Array]) -> None:
        self._table.load(arrays, max(_FIRST_ROOM, arrays["weights"].size))


def _share(part: int, whole: int) -> Interval:
    value = part / whole if whole else 1.0
    return Interval(value, value, value)


def _ranking(names: Keys, values: Array, k: int) -> Ranking:
    if k < 1:
        raise ValueError(f"k must be at least 1, not {k}")
    order = (-np.abs(values)).argsort(kind="stable")[: k + 1]
    leading = values[order].tolist()
    pairs = zip(names.take(order[:k]).tolist(), leading, strict=False)
    floor = abs(leading[k]) if len(leading) > k else 0.0
    return Ranking([Item(key, value, value, value) for key, value in pairs if value], floor)


@kernel
def _group(
    ids: Array, order: Array, weights: Array, first: Array, place: Array, sums: Array
) -> int:
    """Group equal ids and add up their weights. Returns the number of groups.

    It does the work of `np.unique` and `np.bincount`, whose overhead dominates on small matrices.
    """
    count = 0
    for i in order:
        if not count or ids[i] != ids[first[count - 1]]:
            first[count] = i
            count += 1
        place[i] = count - 1
    for i in range(len(ids)):
        sums[place[i]] += weights[i]
    return count
