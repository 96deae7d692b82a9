"""Files of protobuf messages, each after its length, as `goflow2 -format=bin` writes them."""

import re
from collections.abc import Iterator
from functools import partial

from consumer.files.batch import Batch, cut
from consumer.files.source import Chunks
from sketches.core import Array, kernel

_NEWLINE = ord("\n")
_FIXED_BYTES = {1: 8, 5: 4}
_SAMPLE_MESSAGES = 8
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19\x1c-\x1f]")


def separator_of(head: bytes) -> bytes | None:
    """What follows each message, or None if this is not such a file.

    goflow2 writes a line break after each unless it is told `-transport.file.sep=`.
    """
    if not _CONTROL.search(head, 0, 512):
        return None
    return next((after for after in (b"\n", b"") if _is_framed(head, after)), None)


def messages(chunks: Chunks, separator: bytes) -> Iterator[Batch]:
    """Each message with its length prefix. Their numbers stand in for lines."""
    return cut(chunks, partial(_cut_messages, len(separator)), "protobuf record", "message")


def _is_framed(head: bytes, separator: bytes) -> bool:
    at = 0
    for sound in range(_SAMPLE_MESSAGES):
        try:
            length, start = _varint(head, at)
            at = start + length
            if not _is_message(head, start, at) or head[at : at + len(separator)] != separator:
                return sound > 1
        except IndexError:
            return sound > 0
        at += len(separator)
    return True


def _is_message(data: bytes, at: int, end: int) -> bool:
    integers = 0
    while at < end:
        tag, at = _varint(data, at)
        if tag < 8 or tag & 7 not in (0, 2, *_FIXED_BYTES):
            return False
        if tag & 7 in _FIXED_BYTES:
            at += _FIXED_BYTES[tag & 7]
        else:
            number, at = _varint(data, at)
            at += number if tag & 7 == 2 else 0
            integers += tag & 7 == 0
    return at == end and integers > 0


def _varint(data: bytes, at: int) -> tuple[int, int]:
    number = 0
    for place in range(10):
        number |= (data[at + place] & 0x7F) << 7 * place
        if data[at + place] < 0x80:
            break
    return number, at + place + 1


@kernel
def _cut_messages(
    separator: int, data: Array, final: bool, starts: Array, ends: Array, lines: Array
) -> tuple[int, int, int]:
    count, taken = 0, 0
    while count < len(starts):
        at, length, whole = taken, 0, False
        while not whole and at < min(len(data), taken + 5):
            length |= (data[at] & 0x7F) << 7 * (at - taken)
            whole = data[at] < 0x80
            at += 1
        end = at + length
        if not whole or end + (0 if final else separator) > len(data):
            break
        if separator and end < len(data) and data[end] != _NEWLINE:
            break
        starts[count], ends[count], lines[count] = taken, end, count
        count, taken = count + 1, min(end + separator, len(data))
    return count, taken, count
