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

#: Stands for any run of spaces and tabs.
BLANKS = " "
MAX_LINES_ABOVE_HEADER = 200

_DELIMITERS = (",", ";", "\t", "|", BLANKS)
_DECLARATION = re.compile(r'"?sep=(.)"?[,;\t ]*', re.IGNORECASE)
_SHOWN_NAMES = 40


@dataclass(frozen=True)
class Header:
    delimiter: str
    cells: list[str]
    #: The number of the line on which it ends.
    line: int
    #: The column of each wanted field that it has.
    places: dict[str, list[int]]
    #: Whether it is as wide as most rows.
    fits: bool

    def columns(self, required: Sequence[str]) -> tuple[str, ...]:
        """Its names, with the wanted ones spelled as in the config."""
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
    names = [name.strip()[:60] for name in found if name.strip()]
    listed = ", ".join(names[:_SHOWN_NAMES]) + (", …" if len(names) > _SHOWN_NAMES else "")
    close = difflib.get_close_matches(missing[0], names[:1000], 1)
    return (
        f"the config reads the field {' and '.join(map(repr, missing[:5]))}, but {holder} {listed}"
        + (f". Did you mean {close[0]!r}?" if close else "")
    )


def delimiters_for(lines: Sequence[str], configured: str | None) -> Sequence[str]:
    """Those to try, likeliest first. A first line `sep=;` settles it."""
    if lines and (declared := _DECLARATION.fullmatch(lines[0].rstrip("\r\n"))):
        return [declared[1]]
    first = [configured] if configured and configured != BLANKS else []
    return list(dict.fromkeys([*first, *_DELIMITERS]))


def is_declaration(line: str) -> bool:
    return bool(_DECLARATION.fullmatch(line.rstrip("\r\n")))


def table_rows(lines: Sequence[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each row's last line number, and its cells."""
    if delimiter == BLANKS:
        lines = [line.lstrip("#% \t").replace("\t", " ").rstrip() for line in lines]
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    with suppress(csv.Error):
        for cells in reader:
            yield reader.line_num, cells


def find_header(
    lines: Sequence[str], wanted: Sequence[str], delimiters: Sequence[str]
) -> Header | None:
    """The row that names most of the wanted fields, if any row names one."""
    best, best_merit = None, (0, False)
    for delimiter in delimiters:
        rows = list(islice(table_rows(lines, delimiter), MAX_LINES_ABOVE_HEADER + 1))
        widths = [len(cells) for _, cells in rows if any(cells)]
        usual = max(set(widths), key=lambda width: (widths.count(width), width), default=0)
        for line, cells in rows:
            while len(cells) > usual and not cells[-1].strip():
                cells.pop()
            places = find_columns(cells, wanted)
            # A title or a comment may mention the fields too, but is not as wide as the data.
            merit = len(places), len(cells) == usual > 1
            if places and merit > best_merit and (delimiter != BLANKS or len(cells) == usual):
                best, best_merit = Header(delimiter, cells, line, places, merit[1]), merit
                if merit == (len(wanted), True):
                    return best
    return best
