"""Files of length-prefixed protobuf messages, as `goflow2 -format=bin` writes them."""

import re
from collections.abc import Iterator
from functools import partial

from consumer.files.batch import FileBatch, cut
from consumer.files.source import Chunks
from sketches.core import Array, kernel

_NEWLINE = ord("\n")
_FIXED_BYTES = {1: 8, 5: 4}
_SAMPLE_MESSAGES = 8
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19\x1c-\x1f]")


def separator_of(head: bytes) -> bytes | None:
    """The bytes that follow each message, or None if this is not such a file.

    goflow2 writes a line break after each message, unless it is run with `-transport.file.sep=`.
    """
    if not _CONTROL.search(head, 0, 512):
        return None
    return next((after for after in (b"\n", b"") if _is_framed(head, after)), None)


def messages(chunks: Chunks, separator: bytes) -> Iterator[FileBatch]:
    """The messages, with their length prefixes. A message's number is used as its line number."""
    return cut(chunks, partial(_cut_messages, len(separator)), "protobuf record", "message")


def _is_framed(head: bytes, separator: bytes) -> bool:
    """Whether the file starts with length-prefixed messages, each followed by `separator`."""
    at = 0
    for valid_messages in range(_SAMPLE_MESSAGES):
        try:
            length, start = _varint(head, at)
            at = start + length
            if not _is_message(head, start, at) or head[at : at + len(separator)] != separator:
                return valid_messages > 1
        except IndexError:
            return valid_messages > 0
        at += len(separator)
    return True


def _is_message(data: bytes, at: int, end: int) -> bool:
    """Whether the bytes are valid protobuf with at least one integer field."""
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
    """A `Cutter` for messages that are each followed by `separator` bytes."""
    count = 0
    taken = 0
    while count < len(starts):
        at = taken
        length = 0
        whole = False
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
        count += 1
        taken = min(end + separator, len(data))
    return count, taken, count
