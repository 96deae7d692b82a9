"""Records in, events out: scan into cells, convert each field once, drop what is bad."""

import gc
from collections.abc import Iterator, Mapping

import numpy as np

from consumer.common.events import Events, Records
from consumer.config.input import InputConfig
from consumer.config.matrices import Axis, MatrixConfig
from consumer.decode import faults
from consumer.decode.assembly import BY_POSITION, Assembly, Plan
from consumer.decode.cells import TEXT, Cells, Column
from consumer.decode.diagnosis import missing_fields
from consumer.decode.fields import Fields
from consumer.decode.formats import reader_class
from consumer.decode.positions import event_positions
from consumer.decode.readings import EventTimeReader, KeyReader, ValueReader
from consumer.decode.values.decimals import decimal_mark
from consumer.decode.verdicts import Verdicts
from consumer.decode.where import Condition
from sketches import Keys
from sketches.core import Array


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
        container: str | None = None,
    ) -> None:
        self._seed, self._needs_time, self._positions = seed, needs_time, positions
        self._matrices = matrices
        self._fields = fields = Fields(input, matrices.values(), needs_time=needs_time)
        #: The fields that the config needs, and those with every other name that is looked for.
        self.fields = fields.required
        self.all_fields = tuple(name for names in fields.spellings for name in names)
        self._reader = reader_class(container or fields.collector.format)(fields, input)

        axes: dict[Axis, int] = {}
        values: dict[str, int] = {}
        # repr keeps 1 and true apart.
        conditions: dict[str, tuple[int, Condition]] = {}
        mark = decimal_mark(input.decimal)
        self._plans: dict[str, Plan] = {}
        for name, matrix in matrices.items():
            for item in matrix.where.items():
                conditions.setdefault(repr(item), (len(conditions), Condition(*item, fields, mark)))
            names = matrix.fields or ([matrix.value] if matrix.value else [])
            self._plans[name] = Plan(
                axes.setdefault(matrix.row, len(axes)) if matrix.row else BY_POSITION,
                axes.setdefault(matrix.col, len(axes)) if matrix.col else None,
                [values.setdefault(field, len(values)) for field in names],
                tuple(sorted(conditions[repr(item)][0] for item in matrix.where.items())),
            )
        self._keys = [KeyReader(axis, fields, input) for axis in axes]
        self._values = [ValueReader(name, fields, input) for name in values]
        self._conditions = [condition for _, condition in conditions.values()]
        self._times = EventTimeReader(fields, input)
        markers = fields.collector.markers
        self._markers = Condition(*markers, fields, mark) if markers else None
        self._numbered = any(plan.row == BY_POSITION for plan in self._plans.values())

    def decode(self, records: Records) -> Events:
        return self._convert(records, self._skip_markers(self._reader.read(records)))

    def pieces(self, records: Records) -> Iterator[tuple[slice, Events]]:
        """`decode`, for records from outside: a few kilobytes of Arrow can hold a million rows.

        Yields the events of one run of records after another, numbered from that run's start.
        """
        start = 0
        while start < len(records):
            rest = records.take(slice(start, None)) if start else records
            cells = self._skip_markers(self._reader.read_some(rest))
            count = cells.records.item(-1) + 1
            run = rest if count == len(rest) else rest.take(slice(count))
            yield slice(start, start + count), self._convert(run, cells)
            start += count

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
            axes = [i for i in (plan.row, plan.col) if i is not None and i != BY_POSITION]
            problems = [problem for i in plan.where for problem in tests[i].problems]
            problems += [problem for i in axes for problem in keys[i].problems]
            problems += [problem for i in plan.values for problem in values[i].problems]
            verdicts.note(problems, selections[plan.where])
        if self._needs_time:
            verdicts.note(times.problems)
        kept, rejections, skipped = verdicts.conclude()

        key_columns, positions = [reading.values for reading in keys], None
        if self._positions or self._numbered:
            positions = event_positions(records.positions, cells.records)
            key_columns += [Keys.of(positions)] if self._numbered else []
        batch = Assembly(key_columns, [v.values for v in values], kept, len(cells.records))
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
        cells = self._skip_markers(self._reader.read_some(records))
        tests = [condition.holds(cells.columns).values for condition in self._conditions]
        sound = cells.faults == faults.OK
        fed = {
            name
            for name, plan in self._plans.items()
            if np.logical_and.reduce([sound, *(tests[i] for i in plan.where)]).any()
        }
        # Where one topic carries several matrices, a batch may have nothing for some of them.
        expected = list(self._fields.times if self._needs_time else ())
        for name, matrix in self._matrices.items():
            tested = [field for field, wanted in matrix.where.items() if None not in wanted]
            used = [field for field in matrix.field_names if field not in matrix.where]
            expected += tested + (used if name in fed or not fed else [])
        columns = {self._fields.column(name) for name in expected}
        return missing_fields(records, cells, self._fields, columns, self._reader)

    def _skip_markers(self, cells: Cells) -> Cells:
        if self._markers:
            markers = self._markers.holds(cells.columns).values
            cells.faults[markers & (cells.faults == faults.OK)] = faults.SKIPPED
        return cells
