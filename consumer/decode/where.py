"""Which events a matrix's `where` selects."""

import contextlib
import re
from collections.abc import Iterable
from unicodedata import normalize

import numpy as np

from consumer.config.groups import Prefix, parse_prefix
from consumer.config.matrices import Wanted
from consumer.decode import cells, faults
from consumer.decode.cells import Column
from consumer.decode.fields import Fields
from consumer.decode.readings import Problem, Reading
from consumer.decode.values.addresses import to_addresses
from consumer.decode.values.labels import LabelTable, to_labels
from consumer.decode.values.numbers import to_numbers
from consumer.decode.values.prefixes import PrefixTable
from sketches.core import Array

#: Beyond this, neighbouring integers share a float64, so they are compared as text.
_EXACT_INTEGERS = 2**53


class Condition:
    """One field has one of several values: numbers, texts, addresses and prefixes, or none."""

    def __init__(self, name: str, wanted: Iterable[Wanted], fields: Fields, mark: int) -> None:
        self._field, self._mark = fields.column(name), mark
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

    def holds(self, columns: list[Column]) -> Reading[Array]:
        """A row whose number can be read two ways is selected, so as to be rejected."""
        column, problems = columns[self._field], []
        holds = np.zeros(len(column.kinds), bool)
        if self._absent:
            empty = (column.kinds == cells.TEXT) & (column.first == column.second)
            holds |= empty | (column.kinds == cells.ABSENT)
        if self._texts:
            labels, found = to_labels(column)
            holds |= _sound(self._texts.match(labels) >= 0, found)
        if self._prefixes:
            table, found = to_addresses(column)
            holds |= _sound(self._prefixes.match(table) >= 0, found)
        if self._numbers:
            values, found = to_numbers(column, self._mark)
            equal = values == self._numbers[0]
            holds |= _sound(np.isin(values, self._numbers) if self._numbers[1:] else equal, found)
            if found is not None and (unsure := (found == faults.WHICH_DECIMAL) & ~holds).any():
                problems.append(Problem(self._field, found * unsure))
                holds |= unsure
        return Reading(holds, problems)


def _sound(matches: Array, found: Array | None) -> Array:
    return matches if found is None else matches & (found == faults.OK)
