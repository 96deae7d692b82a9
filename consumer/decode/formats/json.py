"""JSON records: one object, several of them, or an array of them."""

import contextlib
import json
from collections.abc import Iterator
from itertools import combinations
from typing import Any

import numpy as np

from consumer.common.events import Records
from consumer.config.input import InputConfig
from consumer.decode import ascii, faults
from consumer.decode.cells import ABSENT, ESCAPED, NESTED, CellBuffer, Cells, Column, unescaped
from consumer.decode.fields import Fields
from consumer.decode.formats.json_tokens import (
    BROKEN,
    read_bare,
    read_string,
    skip_space,
    unescape,
    unescape_cells,
)
from consumer.decode.formats.reader import RecordReader
from consumer.decode.intrinsics import LANES, byte, differences, peek, smaller
from consumer.decode.limits import MAX_DEPTH, MAX_RECORD_BYTES
from consumer.decode.name_table import UNKNOWN, NameTable, look_up
from sketches.core import Array, inlined, kernel, subroutine

_SAMPLED_EVENTS = 10
_LONGEST_ESCAPE = len(r"\u0041")
# The events of a stream mostly have the same keys in the same order. The memo is a cache that uses
# this. For the nth key of an event, it holds where the text before its value (such as `, "src": `)
# was last seen, and which node that text led to. If the next event has the same bytes there, the
# key does not have to be parsed or looked up.
_MEMO_SIZE = 256
_SEEN_AT, _LENGTH, _CONTEXT, _NODE = np.arange(4, dtype=np.uint64)


class JsonReader(RecordReader):
    """Reads JSON. The field `a.b` matches the key `b` inside the object `a`, or a key `a.b`."""

    def __init__(self, fields: Fields, config: InputConfig) -> None:
        # The dotted names form a tree, with a numbered node for each path. A field's node has the
        # number of its column, and the root has the next number after the fields.
        nodes = {
            tuple(name.split(".")): i for i, names in enumerate(fields.aliases) for name in names
        }
        paths = list(nodes)
        nodes[()] = len(fields)
        steps = {}
        for path in paths:
            for start, end in combinations(range(len(path) + 1), 2):
                node = nodes.setdefault(path[:end], len(fields) + len(nodes))
                steps[nodes[path[:start]], ".".join(path[start:end]).encode()] = node
        self._names = NameTable.of(steps)
        self._longest_key = _LONGEST_ESCAPE * max((len(key) for _, key in steps), default=0)
        self._table = CellBuffer(len(fields))

    def read(self, records: Records) -> Cells:
        stack = np.empty(MAX_DEPTH, np.int64)
        key = np.empty(self._longest_key, np.uint8)
        memo = np.zeros(4 * _MEMO_SIZE, np.int64)
        cells = self._table.fill(_scan, records, *self._names, stack, key, memo)
        return unescaped(cells, unescape_cells)

    def warm_up(self) -> None:
        unescape_cells(*Column.blank(0))

    def names_in(self, record: bytes, array: str | None = None) -> list[str]:
        """The names inside the first item of the array with the key `array` are listed too."""
        text = record.decode("utf-8-sig", "replace")
        names = list[str]()
        with contextlib.suppress(ValueError, RecursionError):
            for _ in range(_SAMPLED_EVENTS):
                text = text.lstrip("[], \t\r\n")
                event, end = json.JSONDecoder().raw_decode(text)
                names += _paths(event)
                names += _paths(_first_item(event, array)) if array else ()
                text = text[end:]
        return names


READER = JsonReader


def _first_item(event: Any, array: str) -> Any:
    for key in array.split("."):
        event = event.get(key) if isinstance(event, dict) else None
    return event[0] if isinstance(event, list) and event else event


def _paths(value: Any) -> Iterator[str]:
    """The dotted name of each value in an event."""
    for key, inner in value.items() if isinstance(value, dict) else ():
        yield from [f"{key}.{path}" for path in _paths(inner)] or [key]


@subroutine
def _read_key(
    data: Array, at: int, end: int, scope: int, entries: Array, spellings: Array, key: Array
) -> tuple[int, int]:
    """Read a key and its colon. Returns the key's node, and where its value starts or BROKEN."""
    start = skip_space(data, at, end) + 1
    stop, kind = read_string(data, start, end)
    if peek(data, start - 1, end) != ascii.QUOTE or stop == BROKEN:
        return UNKNOWN, BROKEN
    at = skip_space(data, stop + 1, end)
    at = skip_space(data, at + 1, end) if peek(data, at, end) == ascii.COLON else BROKEN
    if scope == UNKNOWN or stop - start > len(key):
        return UNKNOWN, at
    if kind == ESCAPED:
        data, start, stop = key, 0, unescape(data, start, stop, key, 0)
    return look_up(entries, spellings, scope, data, start, stop), at


@inlined
def _read_value(
    data: Array, at: int, end: int,
    kinds: Array, first: Array, second: Array, row: int,
    entries: Array, spellings: Array, stack: Array, key: Array, memo: Array,
) -> int:  # fmt: skip
    """Check the syntax of one value, and write the cells of the configured fields in it.

    Returns where the value ends, or a negated fault code.
    """
    # `context` describes the innermost open object or list: its node << 8 | its closing bracket. In
    # ASCII, a closing bracket is the opening one plus 2.
    node = len(kinds)
    context = 0
    depth = 0
    step = 0
    while True:
        char = peek(data, at, end)
        start = at
        if char == ascii.QUOTE:
            start += 1
            stop, kind = read_string(data, start, end)
            at = stop + 1
        elif char | ascii.LOWER == ascii.OPEN_OBJECT:  # or OPEN_LIST
            stop = at
            kind = NESTED
        else:
            stop, kind = read_bare(data, at, end)
            at = stop
        if stop == BROKEN:
            return -faults.BAD_JSON
        if 0 <= node < len(kinds):
            cell = np.uint64(node), np.uint64(row)
            kinds[cell], first[cell], second[cell] = kind, start, stop

        if kind == NESTED:
            if depth == MAX_DEPTH:
                return -faults.TOO_DEEP
            stack[np.uint64(depth)] = context
            context = node << 8 | char + 2
            depth += 1
            after = skip_space(data, at + 1, end)
            at = after if peek(data, after, end) == context & 0xFF else at
        while True:
            char = peek(data, at, end)
            if depth == 0:
                return at
            if char == context & 0xFF:
                depth -= 1
                at += 1
                kind = ABSENT
                context = stack[np.uint64(depth)]
            elif char == ascii.COMMA or kind == NESTED:
                break
            else:
                start = at
                at = skip_space(data, at, end)
                if at == start:
                    return -faults.BAD_JSON
        if context & 0xFF == ascii.CLOSE_LIST:
            node = UNKNOWN
            at = skip_space(data, at + 1, end)
            continue

        note = np.uint64(4 * step)
        step = (step + 1) & (_MEMO_SIZE - 1)
        length = memo[note | _LENGTH]
        if (
            memo[note | _CONTEXT] == context
            and at + length < end
            and at + 2 * LANES <= len(data)
            and differences(data, at, memo[note | _SEEN_AT]) << (64 - length) == 0
        ):
            node = memo[note | _NODE]
            at = skip_space(data, at + length, end)
            continue
        start = at
        node, at = _read_key(data, at + 1, end, context >> 8, entries, spellings, key)
        if at == BROKEN:
            return -faults.BAD_JSON
        if at - start <= 2 * LANES and start + 2 * LANES <= len(data):
            memo[note | _SEEN_AT] = start
            memo[note | _LENGTH] = at - start
            memo[note | _CONTEXT] = context
            memo[note | _NODE] = node


@inlined
def _next_event(data: Array, at: int, end: int) -> int:
    """Where to resume after a broken event: the next line that starts with { or [.

    In pretty-printed JSON the inner values are indented, so such a line starts a new event.
    """
    while at < end:
        at += 1
        opens = peek(data, at, end) | ascii.LOWER == ascii.OPEN_OBJECT  # or OPEN_LIST
        if opens and byte(data, at - 1) == ascii.NEWLINE:
            break
    return at


@kernel
def _scan(
    data: Array, starts: Array, ends: Array,
    kinds: Array, first: Array, second: Array, owners: Array, codes: Array, limit: int,
    entries: Array, spellings: Array, stack: Array, key: Array, memo: Array,
) -> int:  # fmt: skip
    """The scanner for `CellBuffer.fill`."""
    count = 0
    spare = len(owners) - 1
    for record in range(len(starts)):
        end = ends[record]
        first_row = count
        at = skip_space(data, ascii.skip_bom(data, starts[record], end), end)
        record_fault = faults.TOO_LARGE if end - starts[record] > MAX_RECORD_BYTES else faults.OK
        array_row = -1  # inside an array of events, the row of its first event
        while at < end and record_fault == faults.OK:
            if array_row < 0 and byte(data, at) == ascii.OPEN_LIST:
                array_row = count
                at = skip_space(data, at + 1, end)
                if peek(data, at, end) == ascii.CLOSE_LIST:
                    array_row = -1
                    at = skip_space(data, at + 1, end)
                    continue
            row = smaller(count, spare)
            start = at
            for field in range(len(kinds)):
                kinds[field, np.uint64(row)] = ABSENT
            at = _read_value(
                data, at, end, kinds, first, second, row, entries, spellings, stack, key, memo
            )
            fault = -at
            if at >= 0:
                fault = faults.NOT_AN_OBJECT * (byte(data, start) != ascii.OPEN_OBJECT)
                stop = at
                at = skip_space(data, at, end)
                char = peek(data, at, end)
                if array_row >= 0:
                    at = skip_space(data, at + 1, end)
                    if char == ascii.CLOSE_LIST:
                        array_row = -1
                    elif char != ascii.COMMA or at == end:
                        fault = faults.BAD_JSON
                        at = BROKEN
                elif at < end and (fault or char | ascii.LOWER != ascii.OPEN_OBJECT):
                    while stop < at and byte(data, stop) != ascii.NEWLINE:
                        stop += 1
                    if stop == at:  # something else follows on the same line
                        fault = faults.BAD_JSON
                        at = BROKEN
            if at < 0 and array_row >= 0:  # a broken array is rejected as a whole
                count = array_row
                row = smaller(array_row, spare)
                at = end
            elif at < 0:
                at = _next_event(data, start, end)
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
