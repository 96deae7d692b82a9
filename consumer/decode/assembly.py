"""From a batch's converted columns to each matrix's updates."""

from typing import NamedTuple

import numpy as np

from consumer.common.events import MatrixUpdates
from consumer.decode.positions import field_positions
from sketches import Keys, Updates
from sketches.core import Array

#: In place of an axis: the event's position is its row. Those keys come last in the list.
BY_POSITION = -1


class Plan(NamedTuple):
    """A matrix, as places in the decoder's lists of readers."""

    row: int
    col: int | None
    values: list[int]
    where: tuple[int, ...]


class Assembly:
    """Matrices with the same axis and the same `where` get one Keys, which is hashed once."""

    def __init__(self, keys: list[Keys], values: list[Array], kept: Array | None, count: int):
        self._keys, self._values, self._kept = keys, values, kept
        self._count = count if kept is None else len(kept)
        self._taken: dict[tuple[int, tuple[int, ...]], Keys] = {}

    def updates(
        self, plan: Plan, selection: Array | None, positions: Array | None, seed: int
    ) -> MatrixUpdates:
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
                keys.ids(seed)  # hashed before they are repeated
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
