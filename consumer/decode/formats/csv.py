"""CSV records. Their columns are named by `input.columns`, or by a header line in the record."""

from codecs import BOM_UTF8

import numpy as np

from consumer.common.events import Records
from consumer.config.input import InputConfig
from consumer.decode import ascii, faults
from consumer.decode.cells import ABSENT, CellBuffer, Cells, Column, unescaped
from consumer.decode.fields import Fields
from consumer.decode.formats.csv_cells import ends_line, read_cell, split_row, undouble_quotes
from consumer.decode.formats.reader import RecordReader
from consumer.decode.headers import HeaderTables, first_bytes, match_header
from consumer.decode.intrinsics import byte, peek, smaller
from consumer.decode.limits import MAX_RECORD_BYTES
from consumer.decode.name_table import UNKNOWN
from sketches.core import Array, kernel, subroutine

# The table `places` maps each CSV column to a field. It has one row for `input.columns`, and one
# for the header line of the record that is being read.
_CONFIGURED, _OWN = range(2)
_MOST_COLUMNS = 1 << 16


class CsvReader(RecordReader):
    """Reads CSV. A header line applies to the rows of its own record only."""

    def __init__(self, fields: Fields, config: InputConfig) -> None:
        self._delimiter = config.delimiter or ","
        self._columns = config.columns or ()
        places = np.full((2, max(_MOST_COLUMNS, len(self._columns))), UNKNOWN, np.int32)
        width = len(self._columns)
        for field, columns in enumerate(fields.find(self._columns)):
            places[_CONFIGURED, columns] = field
            if len(columns) > 1:
                width = -1
        numbers = {name: i for i, names in enumerate(fields.aliases) for name in names}
        self._settings = (
            ord(self._delimiter),
            width,
            len(fields.required),
            fields.named_in_header,
            first_bytes(self._columns[0] if self._columns else ""),
            places,
            *HeaderTables.of(numbers, self._columns),
            np.empty(len(fields), np.int64),
        )
        self._table = CellBuffer(len(fields))

    def read(self, records: Records) -> Cells:
        return unescaped(self._table.fill(_scan, records, *self._settings), undouble_quotes)

    def warm_up(self) -> None:
        undouble_quotes(*Column.blank(0))
        split_row(b"", self._delimiter)

    def names_in(self, record: bytes) -> list[str]:
        if self._columns:
            return list(self._columns)
        text = record.removeprefix(BOM_UTF8).strip()
        return [name.strip() for name in split_row(text, self._delimiter)] if text else []


READER = CsvReader


@subroutine
def _read_header(
    data: Array, at: int, end: int, delimiter: int, places: Array,
    entries: Array, spellings: Array, replacements: Array, scratch: Array, claims: Array,
) -> tuple[int, bool]:  # fmt: skip
    """Read a line as if it were a header, and fill `places[_OWN]`.

    Returns the header's width, which is negated if it names a field twice, and whether it only
    repeats `input.columns`. For each field, `claims` gets its best match so far, packed as
    column << 3 | is_tied << 2 | distance.
    """
    for field in range(len(claims)):
        claims[field] = UNKNOWN
    column = width = 0
    repeats = True
    while column < places.shape[1]:
        start, stop, _, at = read_cell(data, at, end, delimiter)
        start, stop = ascii.trim(data, start, stop)
        field, distance, configured = match_header(
            data, start, stop, repeats, entries, spellings, replacements, scratch
        )
        repeats &= configured == column or start == stop
        places[_OWN, column] = UNKNOWN
        if field != UNKNOWN:
            claim = claims[field]
            if claim == UNKNOWN or distance < claim & 3:
                if claim != UNKNOWN:
                    places[_OWN, claim >> 3] = UNKNOWN
                places[_OWN, column] = field
                claims[field] = column << 3 | distance
            elif distance == claim & 3:
                claims[field] |= 4
        column += 1
        width = column if start < stop else width
        if ends_line(peek(data, at, end)):
            break
        at += 1
    for field in range(len(claims)):
        if claims[field] != UNKNOWN and claims[field] & 4:
            return -width, repeats
    return width, repeats


@kernel
def _scan(
    data: Array, starts: Array, ends: Array,
    kinds: Array, first: Array, second: Array, owners: Array, codes: Array, limit: int,
    delimiter: int, configured: int, required: int, needed: int, initials: Array, places: Array,
    entries: Array, spellings: Array, replacements: Array, scratch: Array, claims: Array,
) -> int:  # fmt: skip
    """The scanner for `CellBuffer.fill`.

    `configured` is the number of `input.columns`, or -1 if two of them name one field. `required`
    is the number of required fields, and a header must name `needed` of them. `initials` masks the
    bytes that the first configured column's name can start with.
    """
    count = 0
    spare = len(owners) - 1
    for record in range(len(starts)):
        end = ends[record]
        first_row = count
        at = ascii.skip_bom(data, starts[record], end)
        record_fault = faults.TOO_LARGE if end - starts[record] > MAX_RECORD_BYTES else faults.OK
        layout = _CONFIGURED
        width = configured
        opening = True
        while at < end and record_fault == faults.OK:
            row = smaller(count, spare)
            line = at
            column = 0
            used = 0
            fault = faults.OK
            lead = 0
            for field in range(len(kinds)):
                kinds[field, np.uint64(row)] = ABSENT
            while True:
                start, stop, kind, at = read_cell(data, at, end, delimiter)
                if kind < 0:
                    fault = faults.BAD_QUOTES
                elif start < stop:
                    used = column + 1
                    lead = lead if column else byte(data, start)
                    if column < width and places[layout, column] != UNKNOWN:
                        cell = np.uint64(places[layout, column]), np.uint64(row)
                        kinds[cell], first[cell], second[cell] = kind, start, stop
                column += 1
                at += 1
                if ends_line(peek(data, at - 1, end)):
                    break
            # `used` counts the columns up to the last one that is not empty.
            if used == 0 and fault == faults.OK:
                continue
            at += peek(data, at, end) == ascii.NEWLINE
            if fault == faults.OK and layout == _CONFIGURED:
                # A record's first line may be its own header. Any line may repeat the configured
                # columns, but its first byte rules that out for most lines.
                may_open = opening and (at < end or width == 0)
                if may_open or initials[lead]:
                    own, repeats = _read_header(
                        data, line, end, delimiter, places,
                        entries, spellings, replacements, scratch, claims,
                    )  # fmt: skip
                    named = 0
                    for field in range(required):
                        named += claims[field] != UNKNOWN
                    if repeats and own == width:
                        continue
                    if may_open and named >= (needed if width else smaller(needed, 1)):
                        layout = _OWN
                        width = own
                        continue
            opening = False
            if width <= 0:
                record_fault = faults.REPEATED_COLUMN if width else faults.NO_HEADER
            if fault == faults.OK and not used <= width <= (
                used if delimiter == ascii.SPACE else column
            ):
                fault = faults.BAD_WIDTH
            owners[row] = record
            codes[row] = fault
            count += 1
            if count - first_row > limit:
                record_fault = faults.TOO_MANY
        if record_fault != faults.OK or count == first_row:
            row = smaller(first_row, spare)
            count = first_row + 1
            owners[row] = record
            codes[row] = record_fault if record_fault else faults.SKIPPED
            for field in range(len(kinds)):
                kinds[field, row] = ABSENT
    return count
