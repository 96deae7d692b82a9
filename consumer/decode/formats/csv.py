"""CSV records: rows under the configured columns, or under a header line of their own."""

import csv

import numpy as np

from consumer.config.input import InputConfig
from consumer.decode import ascii, faults
from consumer.decode.batch import Records
from consumer.decode.cells import ABSENT, ESCAPED, TEXT, Cells, Column, Table, unescaped
from consumer.decode.fields import Fields
from consumer.decode.formats.reader import RecordReader
from consumer.decode.limits import MAX_RECORD_BYTES
from consumer.decode.machine import LANES, byte, find_any, inlined, kernel, peek, routine, smaller
from consumer.decode.names import UNKNOWN, NameTable, look_up
from sketches._jit import Array, trailing_zeros

# The scopes of the name table: fields as spelled, fields in lower case, and configured columns.
_EXACT, _FOLDED, _COLUMN = range(3)
# The rows of a scan's places: where each column goes under the config and under a header.
_CONFIGURED, _OWN = range(2)
_UNCLOSED = -1
_MOST_COLUMNS = 1 << 16


class CsvReader(RecordReader):
    def __init__(self, fields: Fields, config: InputConfig) -> None:
        self._delimiter, self._columns = config.delimiter or ",", config.columns or ()
        self._places = np.full((2, max(_MOST_COLUMNS, len(self._columns))), UNKNOWN, np.int32)
        width = len(self._columns)
        for field, places in enumerate(fields.find(self._columns)):
            self._places[_CONFIGURED, places] = field
            if len(places) > 1:
                width = -1
        names = {
            (_COLUMN, name.strip().encode().lower()): i for i, name in enumerate(self._columns)
        }
        for field, spellings in enumerate(fields.spellings):
            for name in map(str.encode, spellings):
                names[_EXACT, name] = names[_FOLDED, name.lower()] = field
        initial = self._columns[0].strip().encode()[:1] if self._columns else b""
        self._settings = (
            ord(self._delimiter),
            width,
            len(fields.required),
            ord(initial or b"\0") | ascii.LOWER,
            self._places,
            *NameTable.of(names),
            np.empty(max((len(name) for _, name in names), default=0), np.uint8),
            np.empty(len(fields), np.int64),
        )
        self._table = Table(len(fields))

    def read(self, records: Records) -> Cells:
        return unescaped(self._table.fill(_scan, records, *self._settings), _undouble_quotes)

    def warm_up(self) -> None:
        _undouble_quotes(*Column.blank(0))

    def names_in(self, record: bytes) -> list[str]:
        if self._columns:
            return list(self._columns)
        line = record.decode("utf-8-sig", "replace").strip().splitlines()[:1]
        try:
            return [name.strip() for name in next(csv.reader(line, delimiter=self._delimiter), [])]
        except csv.Error:
            return []


READER = CsvReader


@inlined
def _ends_line(char: int) -> bool:
    return char == ascii.NEWLINE or char == ascii.RETURN or char < 0


@inlined
def _skip_padding(data: Array, at: int, end: int, delimiter: int) -> int:
    while peek(data, at, end) == ascii.SPACE or peek(data, at, end) == ascii.TAB != delimiter:
        at += 1
    return at


@routine
def _read_quoted(data: Array, start: int, end: int, delimiter: int) -> tuple[int, int, int]:
    at, kind = start, TEXT
    while at < end:
        if byte(data, at) == ascii.QUOTE:
            if peek(data, at + 1, end) != ascii.QUOTE:
                after = _skip_padding(data, at + 1, end, delimiter)
                char = peek(data, after, end)
                if delimiter == ascii.SPACE and after > at + 1:
                    return at, kind, at + 1
                if char == delimiter or _ends_line(char):
                    return at, kind, after
                break
            at, kind = at + 1, ESCAPED
        at += 1
    at = start
    while not _ends_line(peek(data, at, end)):
        at += 1
    return start, _UNCLOSED, at


@inlined
def _read_cell(data: Array, at: int, end: int, delimiter: int) -> tuple[int, int, int, int]:
    """A cell's span and kind, and where the delimiter or line end after it is."""
    start = at = _skip_padding(data, at, end, delimiter)
    if peek(data, at, end) == ascii.QUOTE:
        stop, kind, at = _read_quoted(data, at + 1, end, delimiter)
        return start + 1, stop, kind, at
    other = ascii.TAB if delimiter == ascii.SPACE else delimiter
    while at < end:
        if at + LANES <= len(data):
            stops = find_any(data, at, delimiter, other, ascii.RETURN + 1)
            at = smaller(at + trailing_zeros(stops | 1 << LANES), end)
        char = peek(data, at, end)
        if char == delimiter or char == other or _ends_line(char):  # noqa: SIM109
            break
        at += 1
    stop = at
    while stop > start and (
        byte(data, stop - 1) == ascii.SPACE or byte(data, stop - 1) == ascii.TAB
    ):
        stop -= 1
    return start, stop, TEXT, at


@routine
def _read_header(
    data: Array, at: int, end: int, delimiter: int,
    places: Array, entries: Array, spellings: Array, folded: Array, claims: Array,
) -> tuple[int, bool]:  # fmt: skip
    """Take a line as a header. Returns its width, negated if it names a field twice, and whether
    it repeats the configured columns. `claims` gets each field's column and how well it matched."""
    for field in range(len(claims)):
        claims[field] = UNKNOWN
    column = width = 0
    repeats, twice = True, False
    while column < places.shape[1]:
        start, stop, _, at = _read_cell(data, at, end, delimiter)
        start, stop = ascii.trim(data, start, stop)
        length = stop - start if stop - start <= len(folded) else 0
        for i in range(length):
            char = byte(data, start + i)
            folded[i] = (
                char | ascii.LOWER if 0 <= (char | ascii.LOWER) - ascii.LETTER_A < 26 else char
            )
        field, loose = look_up(entries, spellings, _EXACT, data, start, stop), 0
        for scope in range(_FOLDED, _COLUMN + 1):
            number = look_up(entries, spellings, scope, folded, 0, length)
            if scope == _COLUMN:
                repeats &= number == column or start == stop
            elif field == UNKNOWN:
                field, loose = number, 1
        places[_OWN, column] = UNKNOWN
        if field != UNKNOWN:
            claim = claims[field]
            twice |= claim != UNKNOWN and claim & 1 == loose
            if claim != UNKNOWN and not loose:
                places[_OWN, claim >> 1] = UNKNOWN
            if claim == UNKNOWN or not loose:
                places[_OWN, column], claims[field] = field, column << 1 | loose
        column += 1
        width = column if start < stop else width
        if _ends_line(peek(data, at, end)):
            break
        at += 1
    return -width if twice else width, repeats


@kernel
def _scan(
    data: Array, starts: Array, ends: Array,
    kinds: Array, first: Array, second: Array, owners: Array, found: Array, most: int,
    delimiter: int, configured: int, required: int, initial: int,
    places: Array, entries: Array, spellings: Array, folded: Array, claims: Array,
) -> int:  # fmt: skip
    count, spare = 0, len(owners) - 1
    for record in range(len(starts)):
        end, base = ends[record], count
        at = ascii.skip_bom(data, starts[record], end)
        whole = faults.TOO_LARGE if end - starts[record] > MAX_RECORD_BYTES else faults.OK
        layout, width, opening = _CONFIGURED, configured, True
        while at < end and whole == faults.OK:
            row, line, column, used, fault, lead = smaller(count, spare), at, 0, 0, faults.OK, 0
            for field in range(len(kinds)):
                kinds[field, np.uint64(row)] = ABSENT
            while True:
                start, stop, kind, at = _read_cell(data, at, end, delimiter)
                if kind == _UNCLOSED:
                    fault = faults.BAD_QUOTES
                elif start < stop:
                    used, lead = column + 1, lead if column else byte(data, start) | ascii.LOWER
                    if column < width and places[layout, column] != UNKNOWN:
                        cell = np.uint64(places[layout, column]), np.uint64(row)
                        kinds[cell], first[cell], second[cell] = kind, start, stop
                column += 1
                at += 1
                if _ends_line(peek(data, at - 1, end)):
                    break
            if used == 0 and fault == faults.OK:
                continue
            at += peek(data, at, end) == ascii.NEWLINE
            if fault == faults.OK and layout == _CONFIGURED:
                may_open = opening and (at < end or width == 0)
                if may_open or lead == initial:
                    own, repeats = _read_header(
                        data, line, end, delimiter, places, entries, spellings, folded, claims
                    )
                    named = 0
                    for field in range(required):
                        named += claims[field] != UNKNOWN
                    if repeats and own == width:
                        continue
                    if may_open and named >= (required if width else smaller(required, 1)):
                        layout, width = _OWN, own
                        continue
            opening = False
            if width <= 0:
                whole = faults.REPEATED_COLUMN if width else faults.NO_HEADER
            if fault == faults.OK and not used <= width <= (
                used if delimiter == ascii.SPACE else column
            ):
                fault = faults.BAD_WIDTH
            owners[row], found[row] = record, fault
            count += 1
            if count - base > most:
                whole = faults.TOO_MANY
        if whole != faults.OK or count == base:
            row, count = smaller(base, spare), base + 1
            owners[row], found[row] = record, whole if whole else faults.SKIPPED
            for field in range(len(kinds)):
                kinds[field, row] = ABSENT
    return count


@kernel
def _undouble_quotes(data: Array, kinds: Array, first: Array, second: Array) -> None:
    for row in range(len(kinds)):
        if kinds[row] == ESCAPED:
            place = at = first[row]
            while at < second[row]:
                data[place] = char = byte(data, at)
                place, at = place + 1, at + 1 + (char == ascii.QUOTE)
            kinds[row], second[row] = TEXT, place
