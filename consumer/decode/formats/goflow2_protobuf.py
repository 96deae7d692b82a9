"""goflow2 records: protobuf messages with or without length prefixes, or JSON."""

import numpy as np

from consumer.common.events import Records
from consumer.config.input import InputConfig
from consumer.decode import ascii, faults
from consumer.decode.cells import ABSENT, BINARY, INTEGER, TEXT, UNSIGNED, Cells, Column, Table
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
# What a tag stands for, if not a column.
_FOREIGN, _UNUSED, _WRONG_TYPE = -1, -2, -3
_TYPE_TAG = goflow2.INTEGERS["type"] << 3
_V1_TIME_TAG = goflow2.V1_TIMES["time_received_ns"] << 3
_BROKEN = -1
#: Written where a fault goes.
_IS_JSON = 255


class Goflow2Reader(RecordReader):
    def __init__(self, fields: Fields, config: InputConfig) -> None:
        self._json = JsonReader(fields, config)
        self._table = Table(len(fields))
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
        which, rest = cells.records[is_json], np.flatnonzero(~is_json)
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
    """Numbers as goflow2's JSON shows them: 00:1b:21:3c:9d:f8."""
    text = np.full((len(column.kinds), 6, 3), ascii.COLON, np.uint8)
    digits = column.first[:, None] >> np.arange(44, -4, -4) & 15
    text[:, :, :2] = np.frombuffer(b"0123456789abcdef", np.uint8)[digits].reshape(-1, 6, 2)
    starts = np.arange(0, text.size, 18)
    return Column(text.reshape(-1), np.full_like(column.kinds, TEXT), starts, starts + 17)


@inlined
def _read_varint(data: Array, at: int, end: int) -> tuple[int, int]:
    """The value, and where it ends. A broken one ends beyond `end`."""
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
        value, shift, at = value | (char & 0x7F) << shift, shift + 7, at + 1
        if char < 0x80:
            return value, at
    return 0, end + 1


@inlined
def _read_message(
    data: Array, at: int, end: int,
    kinds: Array, first: Array, second: Array, row: int, tags: Array, defaults: Array,
) -> bool:  # fmt: skip
    """Whether the bytes are a whole message, with at least one field of a flow."""
    for field in range(len(defaults)):
        kinds[field, np.uint64(row)], first[field, np.uint64(row)] = defaults[field], 0
    version, known = 0, False
    while at < end:
        tag = byte(data, at)
        at += 1
        if tag >= 0x80:
            if 0 < peek(data, at, end) < _TAGS >> 7:
                tag, at = tag - 0x80 + (byte(data, at) << 7), at + 1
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
    """{ and [ are also the lengths 123 and 91, but no flow message goes on as JSON does."""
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
    """Every flow starts with its type, from 1 to 4."""
    return peek(data, at, end) == _TYPE_TAG and 1 <= peek(data, at + 1, end) <= 4


@kernel
def _scan(
    data: Array, starts: Array, ends: Array,
    kinds: Array, first: Array, second: Array, owners: Array, found: Array, most: int,
    tags: Array, defaults: Array,
) -> int:  # fmt: skip
    count, spare = 0, len(owners) - 1
    for record in range(len(starts)):
        start, end, base, whole = starts[record], ends[record], count, faults.OK
        if end - start > MAX_RECORD_BYTES:
            whole = faults.TOO_LARGE
        elif _opens_json(data, start, end):
            whole = _IS_JSON
        at, bare, prefixed = start, _opens_flow(data, start, end), False
        while at < end and whole == faults.OK:
            stop = end
            if not bare:
                length, at = _read_varint(data, at, end)
                stop = at + length if 0 <= length <= end - at else _BROKEN
                prefixed |= _opens_flow(data, at, end)
            row = smaller(count, spare)
            good = _read_message(data, at, stop, kinds, first, second, row, tags, defaults)
            if good or prefixed or bare:
                owners[row], found[row] = record, faults.OK if good else faults.BAD_PROTOBUF
                count, at = count + 1, end if stop == _BROKEN else stop
                # goflow2 ends each message in a file with a newline. No flow is 10 bytes long.
                at += peek(data, at, end) == ascii.NEWLINE
                if count - base > most:
                    whole = faults.TOO_MANY
            else:  # what looked like a length may be the first tag of a message without a type
                count, at, bare = base, start, True
        if whole != faults.OK:
            row, count = smaller(base, spare), base + 1
            owners[row], found[row] = record, whole
            for field in range(len(kinds)):
                kinds[field, row] = ABSENT
    return count
