"""Which events a `where` selects."""

import contextlib
import re
from collections.abc import Iterable, Mapping, Sequence
from unicodedata import normalize

import numpy as np

from consumer.config.groups import Prefix, parse_prefix
from consumer.config.where import FieldTest, Wanted, Where, WhereValue
from consumer.decode import cells, faults
from consumer.decode.cells import Column
from consumer.decode.column_readers import ColumnResult, FieldFaults
from consumer.decode.fields import Fields
from consumer.decode.values.addresses import to_addresses
from consumer.decode.values.labels import LabelTable, to_labels
from consumer.decode.values.numbers import to_numbers
from consumer.decode.values.prefixes import PrefixTable
from sketches.core import Array

#: Larger integers are not exact in a float64, so they are compared as text.
_EXACT_INTEGERS = 2**53


class ValueSet:
    """Values to look for in a column.

    Each is a number, a text, an address, a prefix, or None for a missing field. `mark` is the
    decimal mark. `namings` give names to numbers, and a number then matches all of its names.
    """

    def __init__(
        self, wanted: Iterable[WhereValue], mark: int, namings: Sequence[Mapping[int, str]] = ()
    ) -> None:
        self._mark = mark
        self._absent = False
        self._numbers: list[float] = []
        texts: set[str] = set()
        prefixes: list[Prefix] = []
        named = [item for naming in namings for item in naming.items()]
        for value in wanted:
            meant = {n for n, text in named if str(value).lower() in (str(n), text.lower())}
            for number, text in named:
                if number in meant:
                    texts |= {str(number), text, text.lower(), text.upper()}
            if value is None:
                self._absent = True
            elif isinstance(value, bool):
                texts |= {str(value), str(value).lower(), str(value).upper()}
            elif isinstance(value, float) or (
                isinstance(value, int) and abs(value) < _EXACT_INTEGERS
            ):
                self._numbers.append(value)
            else:
                texts |= {str(value), normalize("NFC", str(value)), normalize("NFD", str(value))}
                if re.search("[.:]", str(value)):
                    with contextlib.suppress(ValueError):
                        prefixes.append(parse_prefix(str(value)))
        self._texts = LabelTable(dict.fromkeys(texts, 0)) if texts else None
        self._prefixes = PrefixTable(dict.fromkeys(prefixes, 0)) if prefixes else None

    def match(self, column: Column) -> tuple[Array, Array | None]:
        """A mask of the rows that have one of the values, and one of those that may have, if any.

        The second is for ambiguous numbers such as 1,200.
        """
        unsure = None
        holds = np.zeros(len(column.kinds), bool)
        if self._absent:
            empty = (column.kinds == cells.TEXT) & (column.first == column.second)
            holds |= empty | (column.kinds == cells.ABSENT)
        if self._texts:
            labels, codes = to_labels(column)
            holds |= _without_faults(self._texts.match(labels) >= 0, codes)
        if self._prefixes:
            table, codes = to_addresses(column)
            holds |= _without_faults(self._prefixes.match(table) >= 0, codes)
        if self._numbers:
            values, codes = to_numbers(column, self._mark)
            equal = values == self._numbers[0]
            holds |= _without_faults(
                np.isin(values, self._numbers) if self._numbers[1:] else equal, codes
            )
            if codes is not None:
                unsure = (codes == faults.WHICH_DECIMAL) & ~holds
        return holds, unsure


class Condition:
    """One entry of a `where`: what one field must be. `mark` is the decimal mark."""

    def __init__(self, name: str, wanted: Wanted, fields: Fields, mark: int) -> None:
        self._field = fields.column(name)
        self._mark = mark
        self._test = wanted if isinstance(wanted, FieldTest) else None
        name = fields.names[self._field]
        collector = fields.collector
        namings = [collector.named_numbers.get(name, {}), collector.other_names.get(name, {})]
        listed = wanted.excluded if isinstance(wanted, FieldTest) else wanted
        self._values = ValueSet(listed, mark, namings)

    def holds(self, columns: list[Column]) -> ColumnResult[Array]:
        """A mask of the rows that meet the condition.

        A row with an ambiguous number such as 1,200 is selected too, with a fault. It is then
        rejected with a message, and not silently left out.
        """
        column = columns[self._field]
        holds, unsure = self._values.match(column)
        if test := self._test:
            holds = ~holds
            if test.min is not None or test.max is not None:
                values, codes = to_numbers(column, self._mark)
                low = -np.inf if test.min is None else test.min
                high = np.inf if test.max is None else test.max
                if codes is not None:
                    unsure = holds & (codes == faults.WHICH_DECIMAL)
                holds &= _without_faults((low <= values) & (values <= high), codes)
        if unsure is None or not unsure.any():
            return ColumnResult(holds, [])
        problem = FieldFaults(self._field, unsure * np.uint8(faults.WHICH_DECIMAL))
        return ColumnResult(holds | unsure, [problem])


class Alternatives:
    """A whole `where`. It holds if all conditions of any one of its alternatives do."""

    def __init__(self, where: Where, fields: Fields, mark: int) -> None:
        self._options = [
            [Condition(name, wanted, fields, mark) for name, wanted in option.items()]
            for option in ([where] if isinstance(where, dict) else where)
        ]

    def holds(self, columns: list[Column]) -> ColumnResult[Array]:
        """Like `Condition.holds`."""
        count = len(columns[0].kinds)
        selected = np.zeros(count, bool)
        problems = []
        for option in self._options:
            results = [condition.holds(columns) for condition in option]
            holds = np.ones(count, bool)
            for result in results:
                holds &= result.values
            for result in results:
                problems += [each._replace(faults=each.faults * holds) for each in result.problems]
            selected |= holds
        return ColumnResult(selected, problems)


def _without_faults(matches: Array, codes: Array | None) -> Array:
    return matches if codes is None else matches & (codes == faults.OK)
