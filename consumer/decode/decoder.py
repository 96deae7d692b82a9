"""Records in, events out: scan into cells, convert each field once, drop what is bad."""

import gc
from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np

from consumer.config.input import InputConfig
from consumer.config.matrices import Axis, MatrixConfig
from consumer.decode import faults
from consumer.decode.batch import Events, MatrixUpdates, Records
from consumer.decode.cells import TEXT, Cells, Column
from consumer.decode.diagnosis import missing_fields
from consumer.decode.fields import Fields
from consumer.decode.formats import reader_for
from consumer.decode.positions import event_positions, field_positions
from consumer.decode.readings import EventTimeReader, KeyReader, ValueReader
from consumer.decode.values.decimals import decimal_mark
from consumer.decode.verdicts import Verdicts
from consumer.decode.where import Condition
from sketches import Keys, Updates
from sketches._jit import Array

#: In place of an axis: the event's position is its row.
_BY_POSITION = -1


class _Plan(NamedTuple):
    """A matrix, as places in the decoder's lists of readers."""

    row: int
    col: int | None
    values: list[int]
    where: tuple[int, ...]


class Decoder:
    """An event's fate depends on its own record and the config, never on the rest of its batch.

    `container` says how records are laid out when that is not the way of `input.format`, as with
    a CSV file of goflow2's flows. A decoder serves one thread.
    """

    def __init__(
        self,
        input: InputConfig,
        matrices: Mapping[str, MatrixConfig],
        *,
        seed: int,
        needs_time: bool,
        positions: bool = False,
        container: Literal["json", "csv", "arrow"] | None = None,
    ) -> None:
        self._seed, self._needs_time, self._positions = seed, needs_time, positions
        self._fields = fields = Fields(input, matrices.values(), needs_time=needs_time)
        #: The fields that the config needs, and those with every other name that is looked for.
        self.fields = fields.required
        self.all_fields = tuple(name for names in fields.spellings for name in names)
        self._reader = reader_for(container or input.format, fields, input)

        axes: dict[Axis, int] = {}
        values: dict[str, int] = {}
        # repr keeps 1 and true apart.
        conditions: dict[str, tuple[int, Condition]] = {}
        mark = decimal_mark(input.decimal)
        self._plans: dict[str, _Plan] = {}
        for name, matrix in matrices.items():
            for item in matrix.where.items():
                conditions.setdefault(repr(item), (len(conditions), Condition(*item, fields, mark)))
            names = matrix.fields or ([matrix.value] if matrix.value else [])
            self._plans[name] = _Plan(
                axes.setdefault(matrix.row, len(axes)) if matrix.row else _BY_POSITION,
                axes.setdefault(matrix.col, len(axes)) if matrix.col else None,
                [values.setdefault(field, len(values)) for field in names],
                tuple(sorted(conditions[repr(item)][0] for item in matrix.where.items())),
            )
        self._keys = [KeyReader(axis, fields, input) for axis in axes]
        self._values = [ValueReader(name, fields, input) for name in values]
        self._conditions = [condition for _, condition in conditions.values()]
        self._times = EventTimeReader(fields, input)
        markers = fields.dialect.markers
        self._markers = Condition(*markers, fields, mark) if markers else None
        self._numbered = any(plan.row == _BY_POSITION for plan in self._plans.values())

    def decode(self, records: Records) -> Events:
        return self._convert(records, self._scan(records))

    def _convert(self, records: Records, cells: Cells) -> Events:
        keys = [reader.read(cells.columns) for reader in self._keys]
        values = [reader.read(cells.columns) for reader in self._values]
        tests = [condition.holds(cells.columns) for condition in self._conditions]
        times = self._times.read(cells, records)

        verdicts = Verdicts(records, cells, self._fields)
        selections: dict[tuple[int, ...], Array | None] = {(): None}
        for plan in self._plans.values():
            if plan.where not in selections:
                selections[plan.where] = np.logical_and.reduce([tests[i][0] for i in plan.where])
            axes = [axis for axis in (plan.row, plan.col) if axis not in (None, _BY_POSITION)]
            problems = [problem for i in plan.where for problem in tests[i].problems]
            problems += [problem for i in axes for problem in keys[i or 0].problems]
            problems += [problem for i in plan.values for problem in values[i].problems]
            verdicts.note(problems, selections[plan.where])
        if self._needs_time:
            verdicts.note(times.problems)
        kept, rejections, skipped = verdicts.conclude()

        key_columns, positions = [reading.values for reading in keys], None
        if self._positions or self._numbered:
            positions = event_positions(records.positions, cells.records)
            key_columns += [Keys.of(positions)] if self._numbered else []
        batch = _Assembly(key_columns, [v.values for v in values], kept, len(cells.records))
        matrices = {
            name: batch.updates(
                plan, selections[plan.where], positions if self._positions else None, self._seed
            )
            for name, plan in self._plans.items()
        }
        if kept is None:
            return Events(cells.records, times.values, matrices, rejections, skipped)
        return Events(cells.records[kept], times.values[kept], matrices, rejections, skipped)

    def warm_up(self, *, rare: bool = False) -> None:
        """Compile, or load from the cache, the kernels that this config needs.

        Those for IPv6 text, dates, exponents and escapes wait for first use, unless `rare`.
        """
        nothing, collecting = np.empty(0, np.int64), gc.isenabled()
        gc.disable()  # the compiler makes many objects and little garbage
        try:
            self.decode(Records.of([], nothing, nothing))
            if rare:
                self._reader.warm_up()
                odd = Column(
                    np.zeros(1, np.uint8), np.array([TEXT], np.uint8), *np.array([[0], [1]])
                )
                cells = Cells(
                    [odd] * len(self._fields), np.zeros(1, np.int64), np.zeros(1, np.uint8)
                )
                self._convert(Records.of([b""], cells.records, cells.records), cells)
        finally:
            if collecting:
                gc.enable()

    def diagnose(self, records: Records) -> str | None:
        """One line that lists the fields found, if a configured field is in none of the records."""
        return missing_fields(records, self._scan(records), self._fields, self._reader)

    def _scan(self, records: Records) -> Cells:
        cells = self._reader.read(records)
        if self._markers:
            markers = self._markers.holds(cells.columns).values
            cells.faults[markers & (cells.faults == faults.OK)] = faults.SKIPPED
        return cells


class _Assembly:
    """Makes each matrix's updates from a batch's columns, sharing keys where matrices agree."""

    def __init__(self, keys: list[Keys], values: list[Array], kept: Array | None, count: int):
        self._keys, self._values, self._kept = keys, values, kept
        self._count = count if kept is None else len(kept)
        self._taken: dict[tuple[int, tuple[int, ...]], Keys] = {}

    def updates(
        self, plan: _Plan, selection: Array | None, positions: Array | None, seed: int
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
            updates = Updates._trusted(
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
        return MatrixUpdates(Updates._trusted(row_keys, cols, values, positions), events)

    def _take(self, axis: int, where: tuple[int, ...], rows: Array | None) -> Keys:
        if rows is None:
            return self._keys[axis]
        if (axis, where) not in self._taken:
            self._taken[axis, where] = self._keys[axis].take(rows)
        return self._taken[axis, where]
