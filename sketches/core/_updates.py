"""A batch of updates: add values[i] to entry (rows[i], cols[i])."""

from collections.abc import Iterable, Sequence
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
from numpy.typing import ArrayLike

from sketches.core._hashing import pair_ids
from sketches.core._kernels import Array
from sketches.core._keys import Keys

Of: TypeAlias = Literal["rows", "cols", "entries"]
KeysLike: TypeAlias = Keys | Iterable[Any]

# Sums of squares of many such values still fit a float64.
MAX_VALUE = 1e140


class Updates:
    """A batch of updates. Update i adds values[i] to the entry (rows[i], cols[i]).

    Give the same batch to several sketches, and its keys are hashed only once. `-updates` is the
    batch that undoes it.

    Parameters:
        rows, cols: `Keys`, or anything that `Keys.of` accepts.
        values: Finite numbers of at most 1e140 in size. The default is all ones.
        positions: A distinct integer for each update, such as its offset in a log. Only sketches
            that draw samples read them.

    Example:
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
        self.rows = Keys.of(rows)
        self.cols = Keys.of(cols)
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
        return Updates.unchecked(self.rows, self.cols, -self.values, self.positions)

    def take(self, which: Array | slice) -> "Updates":
        """The updates that an index array, a mask or a slice selects."""
        positions = None if self.positions is None else self.positions[which]
        rows = self.rows.take(which)
        cols = self.cols.take(which)
        taken = Updates.unchecked(rows, cols, self.values[which], positions)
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
    def concatenate(cls, batches: Sequence["Updates"]) -> "Updates":
        """A copy of one or more batches, in order. It has positions only if all of them do."""
        positions = [batch.positions for batch in batches if batch.positions is not None]
        return cls.unchecked(
            Keys.concatenate([batch.rows for batch in batches]),
            Keys.concatenate([batch.cols for batch in batches]),
            np.concatenate([batch.values for batch in batches]),
            np.concatenate(positions) if len(positions) == len(batches) else None,
        )

    def to_arrays(self, prefix: str) -> dict[str, Array]:
        """The stored form: arrays for `pack_arrays`, whose names start with `prefix`."""
        arrays = self.rows.to_arrays(f"{prefix}/rows") | self.cols.to_arrays(f"{prefix}/cols")
        arrays[f"{prefix}/values"] = self.values
        if self.positions is not None:
            arrays[f"{prefix}/positions"] = self.positions
        return arrays

    @classmethod
    def from_arrays(cls, arrays: dict[str, Array], prefix: str) -> "Updates":
        """Read what `to_arrays` gave. Raises ValueError or KeyError if it is damaged."""
        return cls(
            Keys.from_arrays(arrays, f"{prefix}/rows"),
            Keys.from_arrays(arrays, f"{prefix}/cols"),
            arrays[f"{prefix}/values"],
            positions=arrays.get(f"{prefix}/positions"),
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return self.unchecked, (self.rows, self.cols, self.values, self.positions)

    @classmethod
    def unchecked(
        cls, rows: Keys, cols: Keys, values: Array, positions: Array | None = None
    ) -> "Updates":
        """Make a batch without the constructor's checks, for columns that are known to be valid.

        All must have the same length. `values` must be float64 within ±MAX_VALUE, and `positions`
        int64. Kernels rely on this, and may crash otherwise.
        """
        updates = cls.__new__(cls)
        updates.rows = rows
        updates.cols = cols
        updates.values = values
        updates.positions = positions
        updates._entry_ids = {}
        return updates

    def _names(self, of: Of, which: Array) -> Keys:
        """Packed copies of the chosen updates' keys. An entry's key is the pair (row, col)."""
        if of == "entries":
            return Keys.pairs(self.rows.take(which), self.cols.take(which))
        return (self.rows if of == "rows" else self.cols).take(which).packed()


def key_ids(keys: Keys, of: Of, seed: int) -> Array:
    """The fingerprints under which sketches know these rows, columns or (row, col) pairs."""
    if of != "entries":
        return keys.ids(seed)
    rows, cols = keys.halves()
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
