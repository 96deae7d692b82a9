"""Finds a table's header and delimiter, by looking for the fields that the config names."""

import csv
import difflib
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

from consumer.common.errors import UsageError
from consumer.decode.headers import find_columns
from consumer.decode.producers import preset_hint

#: This delimiter stands for any run of spaces and tabs.
BLANKS = " "
MAX_LINES_ABOVE_HEADER = 200

_DELIMITERS = (",", ";", "\t", "|", BLANKS)
_DECLARATION = re.compile(r'"?sep=(.)"?[,;\t ]*', re.IGNORECASE)
_SHOWN_NAMES = 40


@dataclass(frozen=True)
class TableHeader:
    """A row that may be a table's header."""

    delimiter: str
    cells: list[str]
    #: The number of the line on which it ends.
    line: int
    #: For each wanted field that it names, the matching columns.
    places: dict[str, list[int]]
    #: Whether it is as wide as most rows.
    fits: bool

    def columns(self, required: Sequence[str]) -> tuple[str, ...]:
        """The column names, with those of configured fields spelled as in the config.

        Raises UsageError if a required field is missing, or if two columns match one field.
        """
        if missing := [name for name in required if name not in self.places]:
            raise UsageError(missing_fields(missing, self.cells, f"line {self.line} has"))
        names = [cell.strip() or f"(column {n})" for n, cell in enumerate(self.cells, 1)]
        for name, places in self.places.items():
            if len(places) > 1:
                raise UsageError(
                    f"columns {places[0] + 1} and {places[1] + 1} are both named {name!r}: "
                    "rename one"
                )
            names[places[0]] = name
        return tuple(names)


def missing_fields(missing: Sequence[str], found: Sequence[str], holder: str) -> str:
    """An error message that lists the names found, after the words in `holder`."""
    names = [name.strip()[:60] for name in found if name.strip()]
    listed = ", ".join(names[:_SHOWN_NAMES]) + (", …" if len(names) > _SHOWN_NAMES else "")
    close = difflib.get_close_matches(missing[0], names[:1000], 1)
    return (
        f"the config reads the field {' and '.join(map(repr, missing[:5]))}, but {holder} {listed}"
        + (preset_hint(found) or (f". Did you mean {close[0]!r}?" if close else ""))
    )


def delimiters_for(lines: Sequence[str], configured: str | None) -> Sequence[str]:
    """The delimiters to try, most likely first. A first line such as `sep=;` leaves only one."""
    if lines and (declared := _DECLARATION.fullmatch(lines[0].rstrip("\r\n"))):
        return [declared[1]]
    first = [configured] if configured and configured != BLANKS else []
    return list(dict.fromkeys([*first, *_DELIMITERS]))


def is_declaration(line: str) -> bool:
    """Whether this is a line such as `sep=;`, with which Excel declares the delimiter."""
    return bool(_DECLARATION.fullmatch(line.rstrip("\r\n")))


def table_rows(lines: Sequence[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """For each row of a sample, the number of its last line, and its cells."""
    if delimiter == BLANKS:
        lines = [line.lstrip("#% \t").replace("\t", " ").rstrip() for line in lines]
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    with suppress(csv.Error):
        for cells in reader:
            yield reader.line_num, cells


def find_header(
    lines: Sequence[str], wanted: Sequence[str], delimiters: Sequence[str]
) -> TableHeader | None:
    """The row that names most of the wanted fields, or None if no row names any."""
    best = None
    best_score = (0, False)
    for delimiter in delimiters:
        rows = list(islice(table_rows(lines, delimiter), MAX_LINES_ABOVE_HEADER + 1))
        widths = [len(cells) for _, cells in rows if any(cells)]
        usual = max(set(widths), key=lambda width: (widths.count(width), width), default=0)
        for line, cells in rows:
            while len(cells) > usual and not cells[-1].strip():
                cells.pop()
            places = find_columns(cells, wanted)
            # A title or a comment may mention the fields too, but is not as wide as the data.
            score = len(places), len(cells) == usual > 1
            if places and score > best_score and (delimiter != BLANKS or len(cells) == usual):
                best = TableHeader(delimiter, cells, line, places, score[1])
                best_score = score
                if score == (len(wanted), True):
                    return best
    return best
