"""Which events a matrix's `where` selects."""

import contextlib
import re
from collections.abc import Iterable
from unicodedata import normalize

import numpy as np

from consumer.config.groups import Prefix, parse_prefix
from consumer.config.matrices import WhereValue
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


class Condition:
    """One entry of a `where`: a field must have one of the wanted values.

    A wanted value is a number, a text, an address, a prefix, or None for a missing field. `mark` is
    the decimal mark.
    """

    def __init__(self, name: str, wanted: Iterable[WhereValue], fields: Fields, mark: int) -> None:
        self._field = fields.column(name)
        self._mark = mark
        self._absent = False
        self._numbers: list[float] = []
        texts: set[str] = set()
        prefixes: list[Prefix] = []
        names = fields.collector.named_numbers.get(fields.names[self._field], {})
        for value in wanted:
            for number, text in names.items():
                if str(value).lower() in (str(number), text.lower()):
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

    def holds(self, columns: list[Column]) -> ColumnResult[Array]:
        """A mask of the rows that meet the condition.

        A row with an ambiguous number such as 1,200 is selected too, with a fault. It is then
        rejected with a message, and not silently left out.
        """
        column = columns[self._field]
        problems = []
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
            if codes is not None and (unsure := (codes == faults.WHICH_DECIMAL) & ~holds).any():
                problems.append(FieldFaults(self._field, codes * unsure))
                holds |= unsure
        return ColumnResult(holds, problems)


def _without_faults(matches: Array, codes: Array | None) -> Array:
    return matches if codes is None else matches & (codes == faults.OK)
