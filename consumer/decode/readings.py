"""Ways to read the cells of a batch: as keys, values or times. Matrices that agree share one."""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from consumer.common.events import NO_TIME, Records
from consumer.config.input import InputConfig
from consumer.config.matrices import Axis, KeyType
from consumer.decode import faults
from consumer.decode.cells import ABSENT, Cells, Column
from consumer.decode.collectors import SAMPLING_RATE
from consumer.decode.fields import Fields
from consumer.decode.key_types import key_types
from consumer.decode.values.addresses import to_addresses
from consumer.decode.values.decimals import decimal_mark
from consumer.decode.values.labels import LabelTable, substitute, to_labels
from consumer.decode.values.numbers import to_indices, to_numbers
from consumer.decode.values.prefixes import PrefixTable
from consumer.decode.values.times import TimeReader
from sketches import Keys
from sketches.core import MAX_VALUE, Array

_Values = TypeVar("_Values")
_LARGEST_INDEX = 2**62


class Problem(NamedTuple):
    """The faults of one field, in every row."""

    field: int
    faults: Array
    #: Added to the description of a bad index.
    bounds: str = ""


class Reading(NamedTuple, Generic[_Values]):
    values: _Values
    problems: list[Problem]


def _problems(field: int, found: Array | None, bounds: str = "") -> list[Problem]:
    return [] if found is None else [Problem(field, found, bounds)]


class KeyReader:
    def __init__(self, axis: Axis, fields: Fields, config: InputConfig) -> None:
        self._axis, self._collector, self._mark = (
            axis,
            fields.collector,
            decimal_mark(config.decimal),
        )
        parts = zip(axis.fields, key_types(axis, config), strict=True)
        self._parts = [self._part(fields, name, key_type) for name, key_type in parts]
        first, last = axis.base, axis.base + (axis.size or _LARGEST_INDEX) - 1
        self._bounds = f" from {first} to {last}" if axis.size else " from 0 up"
        if axis.groups:
            self._groups = PrefixTable({p: i for i, (p, _) in enumerate(axis.groups.names)})
            self._group_names = Keys.of([name for _, name in axis.groups.names])

    def read(self, columns: list[Column]) -> Reading[Keys]:
        halves, problems = [], []
        for field, convert in self._parts:
            keys, found = convert(columns[field])
            halves.append(keys)
            problems += _problems(field, found, self._bounds)
        return Reading(halves[0] if len(halves) == 1 else Keys.pairs(*halves), problems)

    def _part(
        self, fields: Fields, name: str, key_type: KeyType
    ) -> tuple[int, Callable[[Column], tuple[Keys, Array | None]]]:
        field, collector = fields.column(name), fields.collector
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
            labels, found = to_labels(column)
            return substitute(labels, numbers.match(labels), names), found

        return field, named

    def _indices(self, column: Column) -> tuple[Keys, Array | None]:
        size = self._axis.size or _LARGEST_INDEX
        table, found = to_indices(column, self._mark, self._axis.base, size)
        return Keys.from_table(table), found

    def _addresses(self, column: Column) -> tuple[Keys, Array | None]:
        axis = self._axis
        table, found = to_addresses(column, axis.prefix_v4, axis.prefix_v6)
        keys = Keys.from_table(table)
        if axis.groups:
            shortened = (axis.prefix_v4, axis.prefix_v6) != (32, 128)
            whole = to_addresses(column).values if shortened else table
            keys = substitute(keys, self._groups.match(whole), self._group_names)
        return keys, found


class ValueReader:
    def __init__(self, name: str, fields: Fields, config: InputConfig) -> None:
        self._field, self._config = fields.column(name), config
        self._mark = decimal_mark(config.decimal)
        self._sampled = fields.names[self._field] in fields.collector.sampled_fields
        self._reported = self._sampled and config.override_sampling_rate is None
        self._rate_field = fields.column(SAMPLING_RATE) if self._reported else -1

    def read(self, columns: list[Column]) -> Reading[Array]:
        values, found = to_numbers(columns[self._field], self._mark)
        problems = _problems(self._field, found)
        if not self._sampled:
            return Reading(values, problems)
        if self._reported:
            rates, found = to_numbers(columns[self._rate_field], self._mark)
            if found is not None:
                found[found == faults.MISSING] = faults.OK
                problems += _problems(self._rate_field, found if found.any() else None)
            values *= np.where(rates < 1, self._config.default_sampling_rate, rates)
        else:
            values *= self._config.override_sampling_rate or 1
        if (huge := np.abs(values) > MAX_VALUE).any():
            problems.append(Problem(self._field, huge * np.uint8(faults.HUGE_NUMBER)))
        return Reading(values, problems)


class EventTimeReader:
    """input.time, else the first of the format's own fields that is set, else the record's time."""

    def __init__(self, fields: Fields, config: InputConfig) -> None:
        self._fields, self._configured = [fields.column(n) for n in fields.times], bool(config.time)
        if self._fields:
            self._reader = TimeReader(config, zero_is_unset=config.is_collector)

    def read(self, cells: Cells, records: Records) -> Reading[Array]:
        alike = len(cells.records) == len(records)
        fallback = records.times if alike else records.times.take(cells.records)
        times: Array | None = None
        unset, problems = np.True_, list[Problem]()
        for field in self._fields:
            column = cells.columns[field]
            if not self._configured and len(column.kinds) and column.kinds.max() == ABSENT:
                continue
            read, found = self._reader.read(column, fallback)
            times = read if times is None else np.where(unset, read, times)
            if found is None or self._configured:
                return Reading(times, problems + _problems(field, found))
            missing = found == faults.MISSING
            problems.append(Problem(field, found * (unset & ~missing)))
            unset = unset & missing
        times = fallback if times is None else np.where(unset, fallback, times)
        if (timeless := times == NO_TIME).any():
            problems.append(Problem(-1, timeless * np.uint8(faults.NO_RECORD_TIME)))
        return Reading(times, problems)
