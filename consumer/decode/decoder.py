"""The decoder, which runs a format's reader and the column readers over a batch of records."""

import gc
from collections.abc import Iterator, Mapping

import numpy as np

from consumer.common.events import Events, Records
from consumer.config.input import InputConfig
from consumer.config.matrices import Axis, MatrixConfig
from consumer.decode import faults
from consumer.decode.cells import TEXT, Cells, Column
from consumer.decode.column_readers import EventTimeReader, KeyReader, ValueReader
from consumer.decode.diagnosis import missing_fields
from consumer.decode.fields import Fields
from consumer.decode.formats import reader_class
from consumer.decode.positions import event_positions
from consumer.decode.row_errors import RowErrors
from consumer.decode.update_builder import BY_POSITION, MatrixColumns, UpdateBuilder
from consumer.decode.values.decimals import decimal_mark
from consumer.decode.where import Condition
from sketches import Keys
from sketches.core import Array


class Decoder:
    """Turns batches of records into the updates of some matrices. It is not thread-safe.

    Whether an event counts depends only on its own record and the config, never on the rest of its
    batch.

    With `needs_time`, events without a valid time are rejected. With `positions`, each update gets
    a number from its place in the log, which sampling needs. `container` names the records' format
    when it is not that of `input.format`, as for a CSV file of goflow2's flows.

    Raises UsageError if the format is unknown or needs a package that is not installed.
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
        self._seed = seed
        self._needs_time = needs_time
        self._positions = positions
        self._matrices = matrices
        self._fields = fields = Fields(input, matrices.values(), needs_time=needs_time)
        #: The fields that the config needs. `all_fields` adds optional fields and aliases.
        self.fields = fields.required
        self.all_fields = tuple(name for names in fields.aliases for name in names)
        self._reader = reader_class(container or fields.collector.format)(fields, input)

        axes: dict[Axis, int] = {}
        values: dict[str, int] = {}
        # Matrices share equal conditions. The key is a repr, because 1 == True in Python.
        conditions: dict[str, tuple[int, Condition]] = {}
        mark = decimal_mark(input.decimal)
        self._plans: dict[str, MatrixColumns] = {}
        for name, matrix in matrices.items():
            for item in matrix.where.items():
                conditions.setdefault(repr(item), (len(conditions), Condition(*item, fields, mark)))
            names = matrix.fields or ([matrix.value] if matrix.value else [])
            self._plans[name] = MatrixColumns(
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
        """The events of a batch. Bad input never raises: it is listed in `Events.rejections`."""
        return self._convert(records, self._skip_markers(self._reader.read(records)))

    def pieces(self, records: Records) -> Iterator[tuple[slice, Events]]:
        """Like `decode`, but in pieces of bounded size. Use this for records from Kafka.

        A few kilobytes of compressed Arrow can hold a million rows, so a whole batch may not fit in
        memory. Yields a slice of the records and its events, whose record indices count from the
        slice's start.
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

        errors = RowErrors(records, cells, self._fields)
        selections: dict[tuple[int, ...], Array | None] = {(): None}
        for plan in self._plans.values():
            if plan.where not in selections:
                selections[plan.where] = np.logical_and.reduce([tests[i][0] for i in plan.where])
            axes = [i for i in (plan.row, plan.col) if i is not None and i != BY_POSITION]
            problems = [problem for i in plan.where for problem in tests[i].problems]
            problems += [problem for i in axes for problem in keys[i].problems]
            problems += [problem for i in plan.values for problem in values[i].problems]
            errors.add(problems, selections[plan.where])
        if self._needs_time:
            errors.add(times.problems)
        kept, rejections, skipped = errors.finish()

        key_columns = [reading.values for reading in keys]
        positions = None
        if self._positions or self._numbered:
            positions = event_positions(records.positions, cells.records)
            key_columns += [Keys.of(positions)] if self._numbered else []
        batch = UpdateBuilder(key_columns, [v.values for v in values], kept, len(cells.records))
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
        """Compile the kernels that this config needs, or load them from the cache.

        The kernels for IPv6 text, dates, exponents and escapes are included only with `rare`.
        Otherwise they are compiled when they are first needed.
        """
        nothing = np.empty(0, np.int64)
        collecting = gc.isenabled()
        gc.disable()  # collecting would only slow the compiler down
        try:
            self.decode(Records.of([], nothing, nothing))
            if rare:
                self._reader.warm_up()
                unusual = Column(
                    np.zeros(1, np.uint8), np.array([TEXT], np.uint8), *np.array([[0], [1]])
                )
                cells = Cells(
                    [unusual] * len(self._fields), np.zeros(1, np.int64), np.zeros(1, np.uint8)
                )
                self._convert(Records.of([b""], cells.records, cells.records), cells)
        finally:
            if collecting:
                gc.enable()

    def diagnose(self, records: Records) -> str | None:
        """An error message if a configured field is in none of the records, or else None."""
        cells = self._skip_markers(self._reader.read_some(records))
        tests = [condition.holds(cells.columns).values for condition in self._conditions]
        readable = cells.faults == faults.OK
        fed = {
            name
            for name, plan in self._plans.items()
            if np.logical_and.reduce([readable, *(tests[i] for i in plan.where)]).any()
        }
        # When one topic feeds several matrices, a batch may have no events for some of them. Their
        # fields are then not expected.
        expected = list(self._fields.times if self._needs_time else ())
        for name, matrix in self._matrices.items():
            tested = [field for field, wanted in matrix.where.items() if None not in wanted]
            used = [field for field in matrix.field_names if field not in matrix.where]
            expected += tested + (used if name in fed or not fed else [])
        columns = {self._fields.column(name) for name in expected}
        return missing_fields(records, cells, self._fields, columns, self._reader)

    def _skip_markers(self, cells: Cells) -> Cells:
        """Mark a collector's control messages as skipped."""
        if self._markers:
            markers = self._markers.holds(cells.columns).values
            cells.faults[markers & (cells.faults == faults.OK)] = faults.SKIPPED
        return cells
