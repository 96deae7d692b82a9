"""Column readers, which convert the cells of a batch to keys, values or times.

Matrices that read a field in the same way share one reader, so each conversion is done once.
"""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from consumer.common.events import NO_TIME, Records
from consumer.config.input import InputConfig
from consumer.config.matrices import Axis, KeyType
from consumer.decode import faults
from consumer.decode.cells import ABSENT, Cells, Column
from consumer.decode.fields import Fields
from consumer.decode.key_types import key_types
from consumer.decode.sampling import RateReader
from consumer.decode.values.addresses import to_addresses
from consumer.decode.values.decimals import decimal_mark
from consumer.decode.values.labels import LabelTable, substitute, to_labels
from consumer.decode.values.numbers import to_indices, to_numbers
from consumer.decode.values.prefixes import PrefixTable
from consumer.decode.values.times import TimeConverter
from sketches import Keys
from sketches.core import MAX_VALUE, Array

_Values = TypeVar("_Values")
_LARGEST_INDEX = 2**62


class FieldFaults(NamedTuple):
    """The fault code of one field in each row. `field` is -1 for faults of a whole event."""

    field: int
    faults: Array
    #: The valid range in words, which is added to the message for a bad index.
    bounds: str = ""


class ColumnResult(NamedTuple, Generic[_Values]):
    """What a column reader returns: a value for each row, and the faults that it found."""

    values: _Values
    problems: list[FieldFaults]


def _problems(field: int, codes: Array | None, bounds: str = "") -> list[FieldFaults]:
    return [] if codes is None else [FieldFaults(field, codes, bounds)]


class KeyReader:
    """Reads the keys of one axis, from one field or from a pair."""

    def __init__(self, axis: Axis, fields: Fields, config: InputConfig) -> None:
        self._axis = axis
        self._collector = fields.collector
        self._mark = decimal_mark(config.decimal)
        parts = zip(axis.fields, key_types(axis, config), strict=True)
        self._parts = [self._part(fields, name, key_type) for name, key_type in parts]
        first = axis.base
        last = axis.base + (axis.size or _LARGEST_INDEX) - 1
        self._bounds = f" from {first} to {last}" if axis.size else " from 0 up"
        if axis.groups:
            self._groups = PrefixTable({p: i for i, (p, _) in enumerate(axis.groups.names)})
            self._group_names = Keys.of([name for _, name in axis.groups.names])

    def read(self, columns: list[Column]) -> ColumnResult[Keys]:
        halves = []
        problems = []
        for field, convert in self._parts:
            keys, codes = convert(columns[field])
            halves.append(keys)
            problems += _problems(field, codes, self._bounds)
        return ColumnResult(halves[0] if len(halves) == 1 else Keys.pairs(*halves), problems)

    def _part(
        self, fields: Fields, name: str, key_type: KeyType
    ) -> tuple[int, Callable[[Column], tuple[Keys, Array | None]]]:
        """A field's column, and the function that converts it to keys."""
        field = fields.column(name)
        collector = fields.collector
        name = fields.names[field]
        if key_type == "ip":
            return field, self._addresses
        if key_type == "index":
            return field, self._indices
        if not (collector.shows_names and name in collector.named_numbers):
            return field, to_labels
        numbers = LabelTable({str(n): i for i, n in enumerate(collector.named_numbers[name])})
        names = Keys.of(list(collector.named_numbers[name].values()))

        def named(column: Column) -> tuple[Keys, Array | None]:
            labels, codes = to_labels(column)
            return substitute(labels, numbers.match(labels), names), codes

        return field, named

    def _indices(self, column: Column) -> tuple[Keys, Array | None]:
        size = self._axis.size or _LARGEST_INDEX
        table, codes = to_indices(column, self._mark, self._axis.base, size)
        return Keys.from_table(table), codes

    def _addresses(self, column: Column) -> tuple[Keys, Array | None]:
        axis = self._axis
        table, codes = to_addresses(column, axis.prefix_v4, axis.prefix_v6)
        keys = Keys.from_table(table)
        if axis.groups:
            shortened = (axis.prefix_v4, axis.prefix_v6) != (32, 128)
            whole = to_addresses(column).values if shortened else table
            keys = substitute(keys, self._groups.match(whole), self._group_names)
        return keys, codes


class ValueReader:
    """Reads one field as numbers. Sampled counters are multiplied by the sampling rate."""

    def __init__(self, name: str, fields: Fields, config: InputConfig) -> None:
        self._field = fields.column(name)
        self._mark = decimal_mark(config.decimal)
        self._max_value = config.max_value
        is_sampled = fields.names[self._field] in fields.sampled
        self._rates = RateReader(fields, config) if is_sampled else None

    def read(self, columns: list[Column]) -> ColumnResult[Array]:
        values, codes = to_numbers(columns[self._field], self._mark)
        problems = _problems(self._field, codes)
        if self._rates:
            rates, codes = self._rates.read(columns)
            problems += _problems(self._rates.field, codes)
            values *= rates
            if (huge := np.abs(values) > MAX_VALUE).any():
                problems.append(FieldFaults(self._field, huge * np.uint8(faults.HUGE_NUMBER)))
        if self._max_value and (over := np.abs(values) > self._max_value).any():
            problems.append(FieldFaults(self._field, over * np.uint8(faults.OVER_MAX_VALUE)))
        return ColumnResult(values, problems)


class EventTimeReader:
    """Reads each event's time.

    That is the field `input.time` if the config names one. Otherwise it is the first of the
    collector's time fields that is set, or else the time of the record.
    """

    def __init__(self, fields: Fields, config: InputConfig) -> None:
        self._fields = [fields.column(n) for n in fields.times]
        self._configured = bool(config.time)
        if self._fields:
            self._reader = TimeConverter(config, zero_is_unset=config.is_collector)

    def read(self, cells: Cells, records: Records) -> ColumnResult[Array]:
        alike = len(cells.records) == len(records)
        fallback = records.times if alike else records.times.take(cells.records)
        times: Array | None = None
        unset = np.True_
        problems = list[FieldFaults]()
        for field in self._fields:
            column = cells.columns[field]
            if not self._configured and len(column.kinds) and column.kinds.max() == ABSENT:
                continue
            read, codes = self._reader.read(column, fallback)
            times = read if times is None else np.where(unset, read, times)
            if codes is None or self._configured:
                return ColumnResult(times, problems + _problems(field, codes))
            missing = codes == faults.MISSING
            problems.append(FieldFaults(field, codes * (unset & ~missing)))
            unset = unset & missing
        times = fallback if times is None else np.where(unset, fallback, times)
        if (timeless := times == NO_TIME).any():
            problems.append(FieldFaults(-1, timeless * np.uint8(faults.NO_RECORD_TIME)))
        return ColumnResult(times, problems)
