"""Builds each matrix's updates from the converted columns of a batch."""

from typing import NamedTuple

import numpy as np

from consumer.common.events import MatrixUpdates
from consumer.decode.positions import field_positions
from sketches import Keys, Updates
from sketches.core import Array

#: The row axis of a matrix that has no `row`. Each event's position in the log is then its row key.
#: Those keys come last in the list of keys, so -1 is also their index.
BY_POSITION = -1


class MatrixColumns(NamedTuple):
    """The columns that one matrix uses, as indices into the decoder's lists of column readers."""

    row: int
    col: int | None
    values: list[int]
    where: tuple[int, ...]


class UpdateBuilder:
    """Selects the rows of one batch for each matrix.

    `kept` lists the rows that were not rejected or skipped, or is None for all `count` rows.
    Matrices with the same axis and the same `where` share one `Keys`, so it is hashed only once.
    """

    def __init__(self, keys: list[Keys], values: list[Array], kept: Array | None, count: int):
        self._keys = keys
        self._values = values
        self._kept = kept
        self._count = count if kept is None else len(kept)
        self._taken: dict[tuple[int, tuple[int, ...]], Keys] = {}

    def updates(
        self, plan: MatrixColumns, selection: Array | None, positions: Array | None, seed: int
    ) -> MatrixUpdates:
        """One matrix's updates. `selection` masks the rows that its `where` selects, if any."""
        rows = self._kept
        if selection is None:
            events = np.arange(self._count)
        else:
            events = np.flatnonzero(selection if rows is None else selection[rows])
            rows = events if rows is None else rows[events]
        columns = [self._values[i] if rows is None else self._values[i][rows] for i in plan.values]
        if positions is not None and rows is not None:
            positions = positions[rows]
        row_keys = self._take(plan.row, plan.where, rows)
        if len(columns) > 1:
            count, width = len(events), len(columns)
            cols = Keys.of(np.arange(width))
            for keys in (row_keys, cols):
                keys.ids(seed)  # hash now, while each key occurs only once
            updates = Updates.unchecked(
                row_keys.take(np.arange(count).repeat(width)),
                cols.take(np.tile(np.arange(width), count)),
                np.stack(columns, axis=1).reshape(-1),
                None if positions is None else field_positions(positions, width),
            )
            return MatrixUpdates(updates, events.repeat(width))
        if plan.col is None:
            cols = Keys.of(np.zeros(len(events), np.int64))
        else:
            cols = self._take(plan.col, plan.where, rows)
        values = columns[0] if columns else np.ones(len(events))
        return MatrixUpdates(Updates.unchecked(row_keys, cols, values, positions), events)

    def _take(self, axis: int, where: tuple[int, ...], rows: Array | None) -> Keys:
        if rows is None:
            return self._keys[axis]
        if (axis, where) not in self._taken:
            self._taken[axis, where] = self._keys[axis].take(rows)
        return self._taken[axis, where]
