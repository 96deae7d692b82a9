"""Makes the fields that a config defines from those of a record, and splits events into parts."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from consumer.common.errors import UsageError
from consumer.config.events import DerivedField, EventPart
from consumer.config.input import InputConfig
from consumer.decode import cells as kinds
from consumer.decode import faults
from consumer.decode.cells import Cells, Column
from consumer.decode.column_readers import FieldFaults
from consumer.decode.fields import Fields
from consumer.decode.values.decimals import decimal_mark
from consumer.decode.values.numbers import to_numbers
from consumer.decode.where import Alternatives, ValueSet
from sketches.core import Array

_MOST_NESTED_DEFINITIONS = 8


@dataclass(frozen=True, eq=False)
class _Recipe:
    """How to make a derived field. An ingredient is another recipe, or a record's field by name."""

    first_of: "Sequence[_Recipe | str]"
    unset: ValueSet | None = None
    minus: "_Recipe | str | None" = None
    modulo: int | None = None
    default: int | float | str | None = None


class Reshaper:
    """Applies `input.unset`, `input.fields`, `input.split` and `input.where` to whole columns.

    The format's reader must read `record_fields`. `reshape` turns its cells into those of `fields`,
    with one row for each part of each event. Raises UsageError for definitions that form a circle.
    """

    def __init__(self, fields: Fields, config: InputConfig) -> None:
        self._canonical = fields.collector.canonical_name
        self._mark = decimal_mark(config.decimal)
        self._spellings = [text.encode() for text in config.unset]
        self._definitions = {self._canonical(name): d for name, d in config.fields.items()}
        self._shared: dict[str, _Recipe] = {}
        parts = config.split or (EventPart(),)
        #: For each field, how each part makes it.
        self._recipes = [[self._of_part(name, part) for part in parts] for name in fields.names]
        fields.sources = [tuple(dict.fromkeys(_record_fields(each))) for each in self._recipes]
        self.record_fields = fields.with_names(n for names in fields.sources for n in names)
        self._where = Alternatives(config.where, fields, self._mark)
        self._part_wheres = [Alternatives(part.where, fields, self._mark) for part in parts]
        signs = np.array([part.sign for part in parts], np.float64)
        #: Each part's sign, or None if all of them add.
        self.signs = signs if (signs < 0).any() else None

    def reshape(self, cells: Cells) -> Cells:
        """The cells of the config's fields. The parts of one event are in consecutive rows."""
        made: dict[_Recipe | str, Column] = {
            name: self._without_unset(column)
            for name, column in zip(self.record_fields.names, cells.columns, strict=True)
        }
        columns = [[self._make(recipe, made) for recipe in each] for each in self._recipes]
        parts = len(self._part_wheres)
        if parts == 1:
            return cells._replace(columns=[column for (column,) in columns])
        order = np.arange(parts * len(cells.records)).reshape(parts, -1).T.reshape(-1)
        return Cells(
            [Column.join(each).take(order) for each in columns],
            cells.records.repeat(parts),
            cells.faults.repeat(parts),
        )

    def select(self, cells: Cells) -> list[FieldFaults]:
        """Mark the rows that a `where` of the input leaves out as skipped.

        Returns the faults of rows for which that could not be decided.
        """
        selected, problems = self._where.holds(cells.columns)
        part_of_row = np.arange(len(selected)) % len(self._part_wheres)
        for part, where in enumerate(self._part_wheres):
            holds, unsure = where.holds(cells.columns)
            is_own = part_of_row == part
            selected &= holds | ~is_own
            problems += [problem._replace(faults=problem.faults * is_own) for problem in unsure]
        cells.faults[~selected & (cells.faults == faults.OK)] = faults.SKIPPED
        return problems

    def _of_part(self, name: str, part: EventPart) -> _Recipe | str:
        def outer(source: str) -> _Recipe | str:
            if part.under and self._canonical(source) not in self._definitions:
                return _Recipe([f"{path}.{source}" for path in part.under])
            return self._of_input(source, ())

        for defined, definition in part.fields.items():
            if self._canonical(defined) == name:
                minus = outer(definition.minus) if definition.minus else None
                return self._recipe(definition, [outer(n) for n in definition.first_of], minus)
        return outer(name)

    def _of_input(self, name: str, users: tuple[str, ...]) -> _Recipe | str:
        """`users` are the definitions that led here. A definition's own name is the record's."""
        name = self._canonical(name)
        definition = self._definitions.get(name)
        if definition is None or users[-1:] == (name,):
            return name
        if name in users or len(users) == _MOST_NESTED_DEFINITIONS:
            raise UsageError(
                f"input.fields: {' needs '.join([*users, name])}. Definitions must not form a "
                f"circle, or a chain of more than {_MOST_NESTED_DEFINITIONS}"
            )
        if name not in self._shared:
            users = (*users, name)
            sources = [self._of_input(source, users) for source in definition.first_of]
            minus = self._of_input(definition.minus, users) if definition.minus else None
            self._shared[name] = self._recipe(definition, sources, minus)
        return self._shared[name]

    def _recipe(
        self, definition: DerivedField, sources: list[_Recipe | str], minus: _Recipe | str | None
    ) -> _Recipe:
        unset = ValueSet(definition.unset, self._mark) if definition.unset else None
        return _Recipe(sources, unset, minus, definition.modulo, definition.default)

    def _make(self, recipe: _Recipe | str, made: dict[_Recipe | str, Column]) -> Column:
        if isinstance(recipe, str) or recipe in made:
            return made[recipe]
        column = self._source(recipe, 0, made)
        for number in range(1, len(recipe.first_of)):
            if column.kinds.all():
                break
            column = _fill(column, self._source(recipe, number, made))
        if recipe.minus is not None:
            column = _difference(column, self._make(recipe.minus, made), self._mark)
        if recipe.modulo is not None:
            values, codes = to_numbers(column, self._mark)
            column = _with_bad_cells(_of_numbers(values % recipe.modulo), column, codes)
        if recipe.default is not None:
            column = _fill(column, _constant(recipe.default, len(column.kinds)))
        made[recipe] = column
        return column

    def _source(self, recipe: _Recipe, number: int, made: dict[_Recipe | str, Column]) -> Column:
        """One of a recipe's `first_of`, with the cells that are not set made ABSENT."""
        column = self._make(recipe.first_of[number], made)
        is_unset = column.is_empty()
        if recipe.unset:
            is_unset |= recipe.unset.match(column)[0]
        return column._replace(kinds=column.kinds * ~is_unset)

    def _without_unset(self, column: Column) -> Column:
        for spelling in self._spellings:
            is_text = (column.kinds == kinds.TEXT) | (column.kinds == kinds.NUMERAL)
            rows = np.flatnonzero(is_text & (column.second - column.first == len(spelling)))
            for offset, byte in enumerate(spelling):
                rows = rows[column.data[column.first[rows] + offset] == byte]
            if len(rows):
                column = column._replace(kinds=column.kinds.copy())
                column.kinds[rows] = kinds.ABSENT
        return column


def _record_fields(recipes: Sequence[_Recipe | str | None]) -> Iterator[str]:
    """The fields of a record that these recipes read, in the order that they are tried."""
    seen = set()
    pending = list(reversed(recipes))
    while pending:
        recipe = pending.pop()
        if isinstance(recipe, str):
            yield recipe
        elif recipe is not None and recipe not in seen:
            seen.add(recipe)
            pending += [recipe.minus, *reversed(recipe.first_of)]


def _fill(column: Column, fallback: Column) -> Column:
    return column.replace_rows(column.kinds == kinds.ABSENT, fallback)


def _constant(value: int | float | str, count: int) -> Column:
    text = value.encode() if isinstance(value, str) else b""
    if isinstance(value, float):
        return _of_numbers(np.full(count, value))
    return Column(
        np.frombuffer(bytearray(text), np.uint8),
        np.full(count, kinds.TEXT if isinstance(value, str) else kinds.INTEGER, np.uint8),
        np.full(count, 0 if isinstance(value, str) else value, np.int64),
        np.full(count, len(text), np.int64),
    )


def _of_numbers(values: Array) -> Column:
    bits = values.view(np.int64)
    return Column(np.empty(0, np.uint8), np.full(len(values), kinds.REAL, np.uint8), bits, bits)


def _difference(left: Column, right: Column, mark: int) -> Column:
    minuends, left_faults = to_numbers(left, mark)
    subtrahends, right_faults = to_numbers(right, mark)
    result = _with_bad_cells(_of_numbers(minuends - subtrahends), right, right_faults)
    return _with_bad_cells(result, left, left_faults)


def _with_bad_cells(result: Column, operand: Column, codes: Array | None) -> Column:
    """Pass on an operand's cells that are missing or not numbers, so that they are reported."""
    return result if codes is None else result.replace_rows(codes != faults.OK, operand)
