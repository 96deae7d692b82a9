"""goflow2 records: protobuf messages with or without length prefixes, or JSON."""

import numpy as np

from consumer.common.events import Records
from consumer.config.input import InputConfig
from consumer.decode import ascii, faults
from consumer.decode.cells import ABSENT, BINARY, INTEGER, TEXT, UNSIGNED, CellBuffer, Cells, Column
from consumer.decode.collectors import goflow2
from consumer.decode.fields import Fields
from consumer.decode.formats.json import JsonReader
from consumer.decode.formats.json_tokens import skip_space
from consumer.decode.formats.reader import RecordReader
from consumer.decode.intrinsics import byte, peek, smaller
from consumer.decode.limits import MAX_RECORD_BYTES
from sketches.core import Array, inlined, kernel, load_word, subroutine, trailing_zeros

_VARINT, _FIXED64, _BYTES, _FIXED32 = 0, 1, 2, 5
_TAGS = 1024
# The table of tags holds a field's column, or one of these: a tag that goflow2 does not define, a
# field that the config does not read, or a known field with the wrong wire type.
_FOREIGN, _UNUSED, _WRONG_TYPE = -1, -2, -3
_TYPE_TAG = goflow2.INTEGERS["type"] << 3
_V1_TIME_TAG = goflow2.V1_TIMES["time_received_ns"] << 3
_BROKEN = -1
#: Not a fault: this code marks the records that the JSON reader must read.
_IS_JSON = 255


class Goflow2Reader(RecordReader):
    """Reads goflow2's flows. Each record's content tells whether it is protobuf or JSON."""

    def __init__(self, fields: Fields, config: InputConfig) -> None:
        self._json = JsonReader(fields, config)
        self._table = CellBuffer(len(fields))
        self._macs = [i for i, name in enumerate(fields.names) if name in goflow2.MAC_ADDRESSES]
        # The tags of version 2, and after them those of version 1.
        self._tags = np.full(2 * _TAGS, _FOREIGN, np.int64)
        for offset, integers in ((0, {}), (_TAGS, goflow2.V1_TIMES)):
            for numbers, wire in (
                (goflow2.INTEGERS, _VARINT),
                (goflow2.ADDRESSES, _BYTES),
                (integers, _VARINT),
            ):
                for name, number in numbers.items():
                    tag = offset + 8 * number
                    self._tags[tag : tag + 8] = _WRONG_TYPE
                    self._tags[tag + wire] = (
                        fields.column(name) if name in fields.names else _UNUSED
                    )
        # Protobuf leaves out a number that is zero.
        self._defaults = np.array(
            [INTEGER if name in goflow2.INTEGERS else ABSENT for name in fields.names], np.uint8
        )

    def read(self, records: Records) -> Cells:
        cells = self._table.fill(_scan, records, self._tags, self._defaults)
        for field in self._macs:
            cells.columns[field] = _mac_text(cells.columns[field])
        if _IS_JSON not in cells.faults.tobytes():
            return cells
        is_json = cells.faults == _IS_JSON
        if is_json.all():
            return self._json.read(records)
        which = cells.records[is_json]
        rest = np.flatnonzero(~is_json)
        more = self._json.read(records.take(which))
        owners = np.concatenate([cells.records[rest], which[more.records]])
        order = np.argsort(owners, kind="stable")
        pairs = zip(cells.columns, more.columns, strict=True)
        columns = [Column.join([one.take(rest), other]).take(order) for one, other in pairs]
        return Cells(
            columns, owners[order], np.concatenate([cells.faults[rest], more.faults])[order]
        )

    def warm_up(self) -> None:
        self._json.read(Records.of([], np.empty(0, np.int64), np.empty(0, np.int64)))
        self._json.warm_up()

    def names_in(self, record: bytes) -> list[str]:
        if not _is_text(record):
            return [*goflow2.ADDRESSES, *goflow2.INTEGERS]
        return self._json.names_in(record)


READER = Goflow2Reader


def _is_text(record: bytes) -> bool:
    return all(char >= ascii.SPACE or char in b"\t\r\n" for char in record[:200])


def _mac_text(column: Column) -> Column:
    """Write MAC addresses, which are numbers in protobuf, as JSON has them: 00:1b:21:3c:9d:f8."""
    text = np.full((len(column.kinds), 6, 3), ascii.COLON, np.uint8)
    digits = column.first[:, None] >> np.arange(44, -4, -4) & 15
    text[:, :, :2] = np.frombuffer(b"0123456789abcdef", np.uint8)[digits].reshape(-1, 6, 2)
    starts = np.arange(0, text.size, 18)
    return Column(text.reshape(-1), np.full_like(column.kinds, TEXT), starts, starts + 17)


@inlined
def _read_varint(data: Array, at: int, end: int) -> tuple[int, int]:
    """A varint's value, and where it ends. If it is broken, that position is beyond `end`."""
    if at + 9 <= len(data):
        word = load_word(data, at)
        if not word & 0x80:
            return word & 0x7F, at + 1
        last = ~word & -0x7F7F7F7F7F7F7F80  # the top bit of each byte that lacks it
        word &= last ^ (last - 1)
        word = word & 0x007F007F007F007F | (word & 0x7F007F007F007F00) >> 1
        word = word & 0x00003FFF00003FFF | (word & 0x3FFF00003FFF0000) >> 2
        word = word & 0xFFFFFFF | word >> 32 << 28
        if last:
            return word, at + 1 + (trailing_zeros(last) >> 3)
        if byte(data, at + 8) < 0x80:  # a time in nanoseconds
            return word | byte(data, at + 8) << 56, at + 9
    return _read_varint_slowly(data, at, end)


@subroutine
def _read_varint_slowly(data: Array, at: int, end: int) -> tuple[int, int]:
    value = shift = 0
    while at < end and shift < 64:
        char = byte(data, at)
        value = value | (char & 0x7F) << shift
        shift += 7
        at += 1
        if char < 0x80:
            return value, at
    return 0, end + 1


@inlined
def _read_message(
    data: Array, at: int, end: int,
    kinds: Array, first: Array, second: Array, row: int, tags: Array, defaults: Array,
) -> bool:  # fmt: skip
    """Write a message's cells. Returns whether it is valid and has at least one flow field."""
    for field in range(len(defaults)):
        kinds[field, np.uint64(row)] = defaults[field]
        first[field, np.uint64(row)] = 0
    version = 0
    known = False
    while at < end:
        tag = byte(data, at)
        at += 1
        if tag >= 0x80:
            if 0 < peek(data, at, end) < _TAGS >> 7:
                tag = tag - 0x80 + (byte(data, at) << 7)
                at += 1
            else:
                tag, at = _read_varint_slowly(data, at - 1, end)
        if not 8 <= tag < 1 << 32:
            return False
        version = _TAGS if tag == _V1_TIME_TAG else version
        field = tags[np.uint64(version + tag)] if tag < _TAGS else _FOREIGN
        known |= field != _FOREIGN
        wire = tag & 7
        if wire == _VARINT:
            value, at = _read_varint(data, at, end)
            if field >= 0:
                cell = np.uint64(field), np.uint64(row)
                kinds[cell], first[cell] = UNSIGNED if value < 0 else INTEGER, value
        elif wire == _BYTES:
            length = peek(data, at, end)
            at += 1
            if length >= 0x80:
                length, at = _read_varint_slowly(data, at - 1, end)
            if not 0 <= length <= end - at:
                return False
            if field >= 0:
                cell = np.uint64(field), np.uint64(row)
                kinds[cell], first[cell], second[cell] = BINARY, at, at + length
            at += length
        elif wire == _FIXED64 or wire == _FIXED32:  # noqa: SIM109
            at += 8 if wire == _FIXED64 else 4
        else:
            return False
        if field == _WRONG_TYPE:
            return False
    return known and at == end


@inlined
def _opens_json(data: Array, at: int, end: int) -> bool:
    """Whether a record is JSON, or blank.

    The bytes { and [ could also be the length prefixes 123 and 91, so the next byte decides.
    """
    at = skip_space(data, ascii.skip_bom(data, at, end), end)
    opener = peek(data, at, end)
    if opener | ascii.LOWER != ascii.OPEN_OBJECT:
        return at == end
    after = peek(data, skip_space(data, at + 1, end), end)
    return after == opener + 2 or after == (
        ascii.QUOTE if opener & ascii.LOWER else ascii.OPEN_OBJECT
    )


@inlined
def _opens_flow(data: Array, at: int, end: int) -> bool:
    """Whether a flow message starts here. Its first field is its type, from 1 to 4."""
    return peek(data, at, end) == _TYPE_TAG and 1 <= peek(data, at + 1, end) <= 4


@kernel
def _scan(
    data: Array, starts: Array, ends: Array,
    kinds: Array, first: Array, second: Array, owners: Array, codes: Array, limit: int,
    tags: Array, defaults: Array,
) -> int:  # fmt: skip
    """The scanner for `CellBuffer.fill`. It leaves JSON records to the JSON reader."""
    count = 0
    spare = len(owners) - 1
    for record in range(len(starts)):
        start = starts[record]
        end = ends[record]
        first_row = count
        record_fault = faults.OK
        if end - start > MAX_RECORD_BYTES:
            record_fault = faults.TOO_LARGE
        elif _opens_json(data, start, end):
            record_fault = _IS_JSON
        at = start
        bare = _opens_flow(data, start, end)
        prefixed = False
        while at < end and record_fault == faults.OK:
            stop = end
            if not bare:
                length, at = _read_varint(data, at, end)
                stop = at + length if 0 <= length <= end - at else _BROKEN
                prefixed |= _opens_flow(data, at, end)
            row = smaller(count, spare)
            good = _read_message(data, at, stop, kinds, first, second, row, tags, defaults)
            if good or prefixed or bare:
                owners[row] = record
                codes[row] = faults.OK if good else faults.BAD_PROTOBUF
                count += 1
                at = end if stop == _BROKEN else stop
                # In a file, goflow2 writes a newline after each message. That byte cannot be a
                # length prefix, because no flow is only 10 bytes long.
                at += peek(data, at, end) == ascii.NEWLINE
                if count - first_row > limit:
                    record_fault = faults.TOO_MANY
            else:  # what looked like a length may be the first tag of a message without a type
                count = first_row
                at = start
                bare = True
        if record_fault != faults.OK:
            row = smaller(first_row, spare)
            count = first_row + 1
            owners[row] = record
            codes[row] = record_fault
            for field in range(len(kinds)):
                kinds[field, row] = ABSENT
    return count
