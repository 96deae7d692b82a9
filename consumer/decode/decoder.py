"""The decoder, which runs a format's reader and the column readers over a batch of records."""

import gc
from collections.abc import Iterator, Mapping

import numpy as np

from consumer.common.events import Events, MatrixUpdates, Records
from consumer.config.input import InputConfig
from consumer.config.matrices import Axis, MatrixConfig
from consumer.config.where import conditions_in
from consumer.decode import advice, faults
from consumer.decode.cells import TEXT, Cells, Column
from consumer.decode.column_readers import EventTimeReader, FieldFaults, KeyReader, ValueReader
from consumer.decode.diagnosis import missing_fields
from consumer.decode.fields import Fields
from consumer.decode.formats import reader_class
from consumer.decode.formats.json_arrays import JsonArrayReader
from consumer.decode.framing import IgnoredLines, without_frames
from consumer.decode.positions import event_positions
from consumer.decode.reshape import Reshaper
from consumer.decode.row_errors import RowErrors
from consumer.decode.spread import Spreader
from consumer.decode.update_builder import BY_POSITION, MatrixColumns, UpdateBuilder
from consumer.decode.values.decimals import decimal_mark
from consumer.decode.values.numbers import to_numbers
from consumer.decode.where import Alternatives, Condition
from sketches import Keys, Updates
from sketches.core import Array

#: Warnings about the input are based on this many records.
_ADVISED_RECORDS = 1000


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
        self._input = input
        self.matrices = matrices
        self._fields = fields = Fields(input, matrices.values(), needs_time=needs_time)
        self._reshaper = Reshaper(fields, input) if input.reshapes else None
        self._record_fields = self._reshaper.record_fields if self._reshaper else fields
        #: The fields that the config needs. `all_fields` has every name that is read from records.
        self.fields = fields.required
        self.all_fields = tuple(name for names in self._record_fields.aliases for name in names)
        self._format = container or fields.collector.format
        has_arrays = input.events and self._format == "json"
        self._reader_class = JsonArrayReader if has_arrays else reader_class(self._format)
        self._reader = self._reader_class(self._record_fields, input)
        self._ignored = IgnoredLines(input.ignore_lines) if input.ignore_lines else None
        self._spreader = None
        if input.spread and needs_time:
            whole = [name for name, matrix in matrices.items() if matrix.fields or not matrix.value]
            self._spreader = Spreader(input.spread, fields, input, whole)

        axes: dict[Axis, int] = {}
        values: dict[str, int] = {}
        # Matrices share equal conditions. The key is a repr, because 1 == True in Python.
        conditions: dict[str, tuple[int, Alternatives | Condition]] = {}
        mark = decimal_mark(input.decimal)
        self._plans: dict[str, MatrixColumns] = {}
        for name, matrix in matrices.items():
            tests: dict[str, Alternatives | Condition]
            if isinstance(where := matrix.where, dict):
                tests = {repr(item): Condition(*item, fields, mark) for item in where.items()}
            else:
                tests = {repr(where): Alternatives(where, fields, mark)}
            for key, test in tests.items():
                conditions.setdefault(key, (len(conditions), test))
            names = matrix.fields or ([matrix.value] if matrix.value else [])
            self._plans[name] = MatrixColumns(
                axes.setdefault(matrix.row, len(axes)) if matrix.row else BY_POSITION,
                axes.setdefault(matrix.col, len(axes)) if matrix.col else None,
                [values.setdefault(field, len(values)) for field in names],
                tuple(sorted(conditions[key][0] for key in tests)),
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
        records = self._unframed(records)
        return self._convert(records, self._prepare(records, self._reader.read(records)))

    def pieces(self, records: Records) -> Iterator[tuple[slice, Events]]:
        """Like `decode`, but in pieces of bounded size. Use this for records from Kafka.

        A few kilobytes of compressed Arrow can hold a million rows, so a whole batch may not fit in
        memory. Yields a slice of the records and its events, whose record indices count from the
        slice's start.
        """
        records = self._unframed(records)
        start = 0
        while start < len(records):
            rest = records.take(slice(start, None)) if start else records
            if self._spreader:
                rest = rest.take(slice(self._spreader.most_records))
            cells = self._prepare(rest, self._reader.read_some(rest))
            count = cells.records.item(-1) + 1
            run = rest if count == len(rest) else rest.take(slice(count))
            yield slice(start, start + count), self._convert(run, cells)
            start += count

    def _convert(self, records: Records, cells: Cells) -> Events:
        keys = [reader.read(cells.columns) for reader in self._keys]
        values = [reader.read(cells.columns) for reader in self._values]
        tests = [condition.holds(cells.columns) for condition in self._conditions]
        times = self._times.read(cells, records)

        errors = RowErrors(records, cells, self._fields, len(self._input.split) or 1)
        if self._reshaper:
            errors.add(self._reshaper.select(cells))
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
        if self._spreader:
            starts, ends = self._spreader.spans(cells, times.values, records.times)
            errors.add([FieldFaults(-1, self._spreader.excess(cells, starts, ends))])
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
        if self._reshaper and (signs := self._reshaper.signs) is not None:
            for name, (updates, origins) in matrices.items():
                parts = (origins if kept is None else kept[origins]) % len(signs)
                signed = updates.values * signs[parts]
                updates = Updates.unchecked(updates.rows, updates.cols, signed, updates.positions)
                matrices[name] = MatrixUpdates(updates, origins)
        rows = slice(None) if kept is None else kept
        events = Events(cells.records[rows], times.values[rows], matrices, rejections, skipped)
        return self._spreader.spread(events, starts[rows], ends[rows]) if self._spreader else events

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
                zero = np.zeros(1, np.int64)
                cells = Cells([unusual] * len(self._record_fields), zero, np.zeros(1, np.uint8))
                records = Records.of([b""], zero, zero)
                self._convert(records, self._prepare(records, cells))
        finally:
            if collecting:
                gc.enable()

    def diagnose(self, records: Records) -> str | None:
        """An error message if a configured field is in none of the records, or else None."""
        records = self._unframed(records)
        cells = self._selected(records)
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
        for name, matrix in self.matrices.items():
            in_where = [field for field, _ in conditions_in(matrix.where)]
            tested = [
                field
                for field, wanted in conditions_in(matrix.where)
                if isinstance(matrix.where, dict)
                and isinstance(wanted, tuple)
                and None not in wanted
            ]
            used = [field for field in matrix.field_names if field not in in_where]
            expected += tested + (used if name in fed or not fed else [])
        columns = {self._fields.column(name) for name in expected}
        return missing_fields(records, cells, self._fields, columns, self._reader)

    def advise(self, records: Records) -> list[str]:
        """Warnings about settings that give wrong sums for these records, but reject nothing."""
        config = self._input
        records = self._unframed(records.take(slice(_ADVISED_RECORDS)))
        warnings = list(advice.config_warnings(config, self.matrices, self._fields))
        if not len(records):
            return warnings
        if self._fields.sampled and config.sampling:
            warnings += advice.absent_sampling_fields(config, self._fields, self._selected(records))
        names = self._reader.names_in(records.data[records.starts[0] : records.ends[0]].tobytes())
        for name in advice.unused_rate_fields(config, self.matrices, self._fields, names)[:3]:
            fields = self._fields.with_names([name])
            cells = self._reader_class(fields, config).read_some(records)
            rates = to_numbers(cells.columns[0], decimal_mark(config.decimal)).values
            if (rate := rates[cells.faults == faults.OK].max(initial=0)) > 1:
                warnings.append(advice.unused_rate_warning(name, rate, self.matrices))
        return warnings

    def sources_of(self, name: str) -> tuple[str, ...]:
        """The fields of a record that a field of the config comes from."""
        is_derived = self._reshaper and name in self._fields.names
        return self._fields.sources[self._fields.column(name)] if is_derived else (name,)

    def _unframed(self, records: Records) -> Records:
        if not self._input.framing:
            return records
        return without_frames(records, protobuf=self._format == "goflow2_protobuf")

    def _selected(self, records: Records) -> Cells:
        """The cells of the first records. If `input` selects none of them, all are kept.

        The cause is then likely to be a missing field, which the caller should find.
        """
        cells = self._prepare(records, self._reader.read_some(records))
        if not self._reshaper:
            return cells
        selected = cells._replace(faults=cells.faults.copy())
        self._reshaper.select(selected)
        return selected if (selected.faults == faults.OK).any() else cells

    def _prepare(self, records: Records, cells: Cells) -> Cells:
        """Make the config's fields from a reader's cells, and skip rows that are not events."""
        if self._ignored:
            self._ignored.skip(records, cells)
        if self._reshaper:
            cells = self._reshaper.reshape(cells)
        if self._markers:
            markers = self._markers.holds(cells.columns).values
            cells.faults[markers & (cells.faults == faults.OK)] = faults.SKIPPED
        return cells
