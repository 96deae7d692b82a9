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
from consumer.decode.cells import ABSENT, ESCAPED, NESTED, Cells, Column, Table, unescaped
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
from consumer.decode.names import UNKNOWN, NameTable, look_up
from sketches.core import Array, inlined, kernel, subroutine

_SAMPLED_EVENTS = 10
_LONGEST_ESCAPE = len(r"\u0041")
# Events of a stream mostly have the same keys in the same order. So the memo notes, for the text
# that leads up to each value, such as `, "src": `, where it was last seen and what it meant. Text
# that repeats it needs neither checking nor looking up.
_MEMO_SIZE = 256
_SEEN_AT, _LENGTH, _CONTEXT, _NODE = np.arange(4, dtype=np.uint64)


class JsonReader(RecordReader):
    """A dot in a field's name may step into an object, or be part of a key."""

    def __init__(self, fields: Fields, config: InputConfig) -> None:
        # Each path is a node. A field's node is its column, and the root comes after those.
        nodes = {
            tuple(name.split(".")): i for i, names in enumerate(fields.spellings) for name in names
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
        self._table = Table(len(fields))

    def read(self, records: Records) -> Cells:
        stack, key = np.empty(MAX_DEPTH, np.int64), np.empty(self._longest_key, np.uint8)
        memo = np.zeros(4 * _MEMO_SIZE, np.int64)
        cells = self._table.fill(_scan, records, *self._names, stack, key, memo)
        return unescaped(cells, unescape_cells)

    def warm_up(self) -> None:
        unescape_cells(*Column.blank(0))

    def names_in(self, record: bytes) -> list[str]:
        text, names = record.decode("utf-8-sig", "replace"), list[str]()
        with contextlib.suppress(ValueError, RecursionError):
            for _ in range(_SAMPLED_EVENTS):
                text = text.lstrip("[], \t\r\n")
                event, end = json.JSONDecoder().raw_decode(text)
                names += _paths(event)
                text = text[end:]
        return names


READER = JsonReader


def _paths(value: Any) -> Iterator[str]:
    for key, inner in value.items() if isinstance(value, dict) else ():
        yield from [f"{key}.{path}" for path in _paths(inner)] or [key]


@subroutine
def _read_key(
    data: Array, at: int, end: int, scope: int, entries: Array, spellings: Array, key: Array
) -> tuple[int, int]:
    """A key and its colon: the node that it leads to, and where its value starts."""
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
    """Check one value and note its fields. Returns where it ends, or a fault negated."""
    # The context is the open container's node and closing bracket.
    node, context, depth, step = len(kinds), 0, 0, 0
    while True:
        char, start = peek(data, at, end), at
        if char == ascii.QUOTE:
            start += 1
            stop, kind = read_string(data, start, end)
            at = stop + 1
        elif char | ascii.LOWER == ascii.OPEN_OBJECT:  # or OPEN_LIST
            stop, kind = at, NESTED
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
            context, depth = node << 8 | char + 2, depth + 1
            after = skip_space(data, at + 1, end)
            at = after if peek(data, after, end) == context & 0xFF else at
        while True:
            char = peek(data, at, end)
            if depth == 0:
                return at
            if char == context & 0xFF:
                depth, at, kind = depth - 1, at + 1, ABSENT
                context = stack[np.uint64(depth)]
            elif char == ascii.COMMA or kind == NESTED:
                break
            else:
                at, start = skip_space(data, at, end), at
                if at == start:
                    return -faults.BAD_JSON
        if context & 0xFF == ascii.CLOSE_LIST:
            node, at = UNKNOWN, skip_space(data, at + 1, end)
            continue

        note, step = np.uint64(4 * step), (step + 1) & (_MEMO_SIZE - 1)
        length = memo[note | _LENGTH]
        if (
            memo[note | _CONTEXT] == context
            and at + length < end
            and at + 2 * LANES <= len(data)
            and differences(data, at, memo[note | _SEEN_AT]) << (64 - length) == 0
        ):
            node, at = memo[note | _NODE], skip_space(data, at + length, end)
            continue
        start = at
        node, at = _read_key(data, at + 1, end, context >> 8, entries, spellings, key)
        if at == BROKEN:
            return -faults.BAD_JSON
        if at - start <= 2 * LANES and start + 2 * LANES <= len(data):
            memo[note | _SEEN_AT], memo[note | _LENGTH] = start, at - start
            memo[note | _CONTEXT], memo[note | _NODE] = context, node


@inlined
def _next_event(data: Array, at: int, end: int) -> int:
    """The next line with a bracket in its first column, which no inner value of an event has."""
    while at < end:
        at += 1
        opens = peek(data, at, end) | ascii.LOWER == ascii.OPEN_OBJECT  # or OPEN_LIST
        if opens and byte(data, at - 1) == ascii.NEWLINE:
            break
    return at


@kernel
def _scan(
    data: Array, starts: Array, ends: Array,
    kinds: Array, first: Array, second: Array, owners: Array, found: Array, most: int,
    entries: Array, spellings: Array, stack: Array, key: Array, memo: Array,
) -> int:  # fmt: skip
    count, spare = 0, len(owners) - 1
    for record in range(len(starts)):
        end, base = ends[record], count
        at = skip_space(data, ascii.skip_bom(data, starts[record], end), end)
        whole = faults.TOO_LARGE if end - starts[record] > MAX_RECORD_BYTES else faults.OK
        listed = -1  # the first row of the open array of events, if there is one
        while at < end and whole == faults.OK:
            if listed < 0 and byte(data, at) == ascii.OPEN_LIST:
                listed, at = count, skip_space(data, at + 1, end)
                if peek(data, at, end) == ascii.CLOSE_LIST:
                    listed, at = -1, skip_space(data, at + 1, end)
                    continue
            row, start = smaller(count, spare), at
            for field in range(len(kinds)):
                kinds[field, np.uint64(row)] = ABSENT
            at = _read_value(
                data, at, end, kinds, first, second, row, entries, spellings, stack, key, memo
            )
            fault = -at
            if at >= 0:
                fault = faults.NOT_AN_OBJECT * (byte(data, start) != ascii.OPEN_OBJECT)
                stop, at = at, skip_space(data, at, end)
                char = peek(data, at, end)
                if listed >= 0:
                    at = skip_space(data, at + 1, end)
                    if char == ascii.CLOSE_LIST:
                        listed = -1
                    elif char != ascii.COMMA or at == end:
                        fault, at = faults.BAD_JSON, BROKEN
                elif at < end and (fault or char | ascii.LOWER != ascii.OPEN_OBJECT):
                    while stop < at and byte(data, stop) != ascii.NEWLINE:
                        stop += 1
                    if stop == at:  # something else follows on the same line
                        fault, at = faults.BAD_JSON, BROKEN
            if at < 0 and listed >= 0:  # nothing tells where a broken array's events end
                count, row, at = listed, smaller(listed, spare), end
            elif at < 0:
                at = _next_event(data, start, end)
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
