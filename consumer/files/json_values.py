"""JSON files: one event a line, an array of events, or pretty-printed objects."""

import re
from collections.abc import Iterator
from functools import partial

import numpy as np

from consumer.files.batch import FileBatch, cut
from consumer.files.rows import rows
from consumer.files.source import Chunks, UnreadableError
from sketches.core import Array, kernel, subroutine

_LF, _CR, _SPACE, _QUOTE, _COMMA, _BACKSLASH = b'\n\r ",\\'
_OPEN_ARRAY, _CLOSE_ARRAY, _OPEN_OBJECT, _CLOSE_OBJECT = b"[]{}"
_START = re.compile(rb'\s*(?:\[\s*(?:[\[\]]|$)|(?:\[\s*)?\{\s*(?:["}]|$))')
_SAMPLE_LINES = 50


def is_json(head: bytes) -> bool:
    """Whether a file starts like JSON, or at least half of its first lines are JSON objects.

    The second test accepts logs that begin with a few lines of other text.
    """
    lines = _sample(head)
    objects = sum(line.startswith(b"{") and line.endswith(b"}") for line in lines)
    return bool(_START.match(head)) or 2 * objects >= len(lines) > 0


def json_records(head: bytes, chunks: Chunks) -> Iterator[FileBatch]:
    """Cut JSON into records. Raises UnreadableError if the file ends inside a value."""
    # If each line is one event, cut at line ends. A broken line then cannot affect the next.
    lines = _sample(head)
    whole = sum(line.startswith(b"{") and line.endswith(b"}") for line in lines)
    parts = sum(line.endswith((b"{", b"[", b",")) for line in lines)
    opening = lines[0] if lines else b""
    if whole > parts and len(lines) > 1 and not opening.startswith(b"["):
        yield from rows(chunks)
        return
    in_array = np.zeros(1, np.bool_)
    yield from cut(chunks, partial(_cut_values, in_array), "JSON record")
    if in_array[0]:
        raise UnreadableError("it is truncated: the JSON array is never closed")


def _sample(head: bytes) -> list[bytes]:
    return [line.strip() for line in head.splitlines() if line.strip()][:_SAMPLE_LINES]


@subroutine
def _value_end(data: Array, at: int) -> int:
    """Where the object or array that opens here ends, or -1."""
    depth = 0
    in_string = False
    while at < len(data):
        byte = data[at]
        at += 1
        if in_string:
            # A JSON string cannot hold a line break, so a missing quote affects only its line.
            in_string = byte != _QUOTE and byte != _LF
            at += byte == _BACKSLASH
        elif byte == _QUOTE:
            in_string = True
        elif byte | 0x20 == _OPEN_OBJECT:
            depth += 1
        elif byte | 0x20 == _CLOSE_OBJECT:
            depth -= 1
            if depth == 0:
                return at
    return -1


@subroutine
def _junk_end(data: Array, at: int, in_array: bool, final: bool) -> int:
    """Where some text that is not an object or array ends, or -1 if more data is needed."""
    for end in range(at + 1, len(data)):
        byte = data[end]
        if byte == _LF or (in_array and (byte == _COMMA or byte == _CLOSE_ARRAY)):  # noqa: SIM109
            return end
    return len(data) if final else -1


@kernel
def _cut_values(
    in_array: Array, data: Array, final: bool, starts: Array, ends: Array, lines: Array
) -> tuple[int, int, int]:
    """A `Cutter` that makes a record of each top-level value, or each item of a top-level array.

    Line breaks inside a value become spaces. `in_array[0]` keeps its state between calls.
    """
    count = 0
    at = 0
    line = 0
    while at < len(data) and count < len(starts):
        byte = data[at]
        if byte <= _SPACE or byte == _COMMA:
            line += byte == _LF
            at += 1
        elif byte == (_CLOSE_ARRAY if in_array[0] else _OPEN_ARRAY):
            in_array[0] = not in_array[0]
            at += 1
        else:
            opens = byte | 0x20 == _OPEN_OBJECT
            end = _value_end(data, at) if opens else _junk_end(data, at, in_array[0], final)
            if end < 0:
                break
            starts[count], ends[count], lines[count] = at, end, line
            for inside in range(at, end):
                if data[inside] == _LF or data[inside] == _CR:
                    line += data[inside] == _LF
                    data[inside] = _SPACE
            count += 1
            at = end
    return count, at, line
