"""A batch of updates: add values[i] to entry (rows[i], cols[i])."""

from collections.abc import Iterable
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
from numpy.typing import ArrayLike

from sketches._hashing import pair_ids
from sketches._jit import Array
from sketches._keys import Keys

Of: TypeAlias = Literal["rows", "cols", "entries"]
KeysLike: TypeAlias = Keys | Iterable[Any]

# Sums of squares of many such values still fit a float64.
MAX_VALUE = 1e140


class Updates:
    """One batch. Give the same object to several sketches and its keys are hashed only once.

    `values` defaults to ones. `positions` are distinct integers that name each update's place in
    its stream; only sketches that draw samples read them.

    >>> len(Updates(["a", "b"], [0, 7], [1500, -40]))
    2
    """

    __slots__ = ("_entry_ids", "cols", "positions", "rows", "values")

    def __init__(
        self,
        rows: KeysLike,
        cols: KeysLike,
        values: ArrayLike | None = None,
        *,
        positions: ArrayLike | None = None,
    ) -> None:
        self.rows, self.cols = Keys.of(rows), Keys.of(cols)
        count = len(self.rows)
        self.values: Array = np.ones(count) if values is None else _column(values, np.float64)
        self.positions: Array | None = None if positions is None else _column(positions, np.int64)
        self._entry_ids: dict[int, Array] = {}
        for name in ("cols", "values", "positions"):
            column = getattr(self, name)
            if column is not None and len(column) != count:
                raise ValueError(f"{count} rows but {len(column)} {name}")
        if not np.abs(self.values).max(initial=0) <= MAX_VALUE:
            bad = self.values[~(np.abs(self.values) <= MAX_VALUE)][0]
            raise ValueError(f"value {bad} is not a finite number within ±{MAX_VALUE:g}")

    @classmethod
    def from_matrix(cls, matrix: Any, *, first_row: int = 0) -> "Updates":
        """The nonzero entries of a NumPy or SciPy matrix. A vector is taken as one column."""
        if hasattr(matrix, "tocoo"):
            sparse = matrix.tocoo()
            return cls(sparse.row.astype(np.int64) + first_row, sparse.col, sparse.data)
        dense = np.asarray(matrix, np.float64)
        dense = dense[:, None] if dense.ndim == 1 else dense
        rows, cols = np.nonzero(dense)
        return cls(rows + first_row, cols, dense[rows, cols])

    def __len__(self) -> int:
        return len(self.values)

    def __neg__(self) -> "Updates":
        return Updates._trusted(self.rows, self.cols, -self.values, self.positions)

    def take(self, which: Array | slice) -> "Updates":
        """The updates that an index array, a mask or a slice selects."""
        positions = None if self.positions is None else self.positions[which]
        rows, cols = self.rows.take(which), self.cols.take(which)
        taken = Updates._trusted(rows, cols, self.values[which], positions)
        taken._entry_ids = {seed: ids[which] for seed, ids in self._entry_ids.items()}
        return taken

    def ids(self, of: Of, seed: int) -> Array:
        """The fingerprint of each update's row, column or entry."""
        if of != "entries":
            return (self.rows if of == "rows" else self.cols).ids(seed)
        if seed not in self._entry_ids:
            self._entry_ids[seed] = pair_ids(self.rows.ids(seed), self.cols.ids(seed), seed)
        return self._entry_ids[seed]

    @classmethod
    def _trusted(
        cls, rows: Keys, cols: Keys, values: Array, positions: Array | None = None
    ) -> "Updates":
        """Skip the checks, for columns that have passed them already."""
        updates = cls.__new__(cls)
        updates.rows, updates.cols, updates.values = rows, cols, values
        updates.positions, updates._entry_ids = positions, {}
        return updates

    def _names(self, of: Of, which: Array) -> Keys:
        """Packed copies of the chosen updates' keys. An entry's key is the pair (row, col)."""
        if of == "entries":
            return Keys._pairs(self.rows.take(which), self.cols.take(which))
        return (self.rows if of == "rows" else self.cols).take(which)._packed()


def key_ids(keys: Keys, of: Of, seed: int) -> Array:
    """The fingerprints under which sketches know these rows, columns or (row, col) pairs."""
    if of != "entries":
        return keys.ids(seed)
    rows, cols = keys._halves()
    return pair_ids(rows.ids(seed), cols.ids(seed), seed)


def checked_of(of: str) -> str:
    if of not in get_args(Of):
        raise ValueError(f"of must be 'rows', 'cols' or 'entries', not {of!r}")
    return of


def _column(values: ArrayLike, dtype: type) -> Array:
    column = np.require(values, dtype, ["C", "W"])
    if column.ndim != 1:
        raise ValueError(f"expected one number per update, got an array of shape {column.shape}")
    return column
