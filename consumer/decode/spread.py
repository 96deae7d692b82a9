"""Spreads each event's value over the time that the event lasted."""

from collections.abc import Collection

import numpy as np

from consumer.common.events import Events, MatrixUpdates
from consumer.config.base import SECOND
from consumer.config.events import SpreadConfig
from consumer.config.input import InputConfig
from consumer.decode import faults
from consumer.decode.cells import Cells
from consumer.decode.fields import Fields
from consumer.decode.limits import MAX_EVENTS
from consumer.decode.positions import share_positions
from consumer.decode.values.decimals import decimal_mark
from consumer.decode.values.numbers import to_numbers
from consumer.decode.values.times import TimeConverter
from sketches import Updates
from sketches.core import Array

#: A longer duration is taken for a mistake, and its event is not spread.
_LONGEST_SECONDS = 366 * 86_400


class Spreader:
    """Replaces an event by one event for each step of time that it lasted, called its shares.

    Each share has its own time, so a worker decides for each one whether it is late, as for any
    other event. The matrices in `whole` get all of an event with its last share.
    """

    def __init__(
        self, spread: SpreadConfig, fields: Fields, config: InputConfig, whole: Collection[str]
    ) -> None:
        self._config = spread
        self._field = fields.column(spread.field)
        self._mark = decimal_mark(config.decimal)
        self._times = TimeConverter(config, zero_is_unset=True)
        self._whole = whole
        #: A batch of this many records stays small, if each holds one event.
        self.most_records = MAX_EVENTS // (spread.longest // spread.step + 2)

    def spans(self, cells: Cells, times: Array, record_times: Array) -> tuple[Array, Array]:
        """Each row's start and end. They are equal where the row does not say how long it was."""
        column = cells.columns[self._field]
        is_valid = cells.faults == faults.OK
        ends = np.where(is_valid, times, 0)
        if self._config.start:
            starts, codes = self._times.read(column, record_times[cells.records])
            is_valid = is_valid if codes is None else is_valid & (codes == faults.OK)
            starts = np.where(is_valid, np.minimum(starts, ends), ends)
        else:
            seconds = to_numbers(column, self._mark).values
            seconds = np.where((seconds > 0) & (seconds <= _LONGEST_SECONDS), seconds, 0)
            starts = ends
            ends = starts + np.rint(seconds * SECOND).astype(np.int64)
        return np.maximum(starts, ends - self._config.longest), ends

    def excess(self, cells: Cells, starts: Array, ends: Array) -> Array:
        """The fault TOO_MANY for the rows of each record that would have too many shares."""
        shares = np.bincount(cells.records, self._count(starts, ends))
        too_many: Array = (shares > MAX_EVENTS)[cells.records] * np.uint8(faults.TOO_MANY)
        return too_many

    def spread(self, events: Events, starts: Array, ends: Array) -> Events:
        """`starts` and `ends` have one item for each of the events."""
        step = self._config.step
        counts = self._count(starts, ends)
        firsts = counts.cumsum() - counts
        owners, ordinals = _enumerate(counts)
        step_starts = (starts[owners] // step + ordinals) * step
        # The fraction of its event that has passed at the end of each share.
        passed = (step_starts + step - starts[owners]) / np.maximum(ends - starts, 1)[owners]
        passed[firsts + counts - 1] = 1

        matrices = {}
        for name, (updates, origins) in events.matrices.items():
            if name in self._whole:
                matrices[name] = MatrixUpdates(updates, (firsts + counts - 1)[origins])
                continue
            rows, numbers = _enumerate(counts[origins])
            shares = firsts[origins][rows] + numbers
            values = _portions(updates.values[rows], passed[shares], numbers)
            # A share of nothing is left out, but each update keeps its last share.
            kept = np.flatnonzero((values != 0) | (passed[shares] == 1))
            taken = updates.take(rows[kept])
            positions = taken.positions
            if positions is not None:
                positions = share_positions(positions, numbers[kept])
            matrices[name] = MatrixUpdates(
                Updates.unchecked(taken.rows, taken.cols, values[kept], positions), shares[kept]
            )
        times = np.maximum(step_starts, starts[owners])
        return Events(events.records[owners], times, matrices, events.rejections, events.skipped)

    def _count(self, starts: Array, ends: Array) -> Array:
        """How many steps each span touches. Its end is not part of it."""
        step = self._config.step
        counts: Array = np.maximum(ends - 1, starts) // step - starts // step + 1
        return counts


def _enumerate(counts: Array) -> tuple[Array, Array]:
    """Each index repeated `counts[index]` times, and the number of each repeat from 0."""
    owners = np.arange(len(counts)).repeat(counts)
    return owners, np.arange(len(owners)) - (counts.cumsum() - counts)[owners]


def _portions(totals: Array, passed: Array, numbers: Array) -> Array:
    """Each share's part of its total. Whole totals give whole parts, which add up exactly."""
    so_far = totals * passed
    so_far = np.where(totals == np.rint(totals), np.rint(so_far), so_far)
    portions: Array = so_far - np.where(numbers > 0, np.roll(so_far, 1), 0)
    return portions
