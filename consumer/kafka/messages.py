"""Fetched messages as columns. They are copies, and refer to nothing that librdkafka owns."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from consumer.decode import kafka_positions
from consumer.decode.batch import NO_TIME, Records
from consumer.kafka.librdkafka import (
    Message,
    address_of,
    call,
    copy_memory,
    read_byte,
    read_int32,
    read_int64,
)
from consumer.state.position import PartitionId
from sketches._jit import Array, kernel, subroutine

# The rows of a survey: one column per message.
ADDRESS, ERROR, TOPIC, PARTITION, OFFSET, TIME, VALUE_BYTES, EXTRA_BYTES = range(8)

_ERR, _RKT, _PARTITION, _PAYLOAD, _LEN, _KEY, _KEY_LEN, _OFFSET = (
    getattr(Message, name).offset for name, *_ in Message._fields_
)
_TIMESTAMP, _HEADERS, _HEADER, _DESTROY = range(4)
_FUNCTIONS = np.array(
    [
        address_of(name)
        for name in ("message_timestamp", "message_headers", "header_get_all", "message_destroy")
    ]
)
_MAX_MILLISECONDS = (2**63 - 1) // 10**6
_INT = 0xFFFFFFFF
_NULL = -1


@dataclass(slots=True)
class Messages:
    """Some of one partition's messages, in order. A tombstone is an empty record."""

    source: PartitionId
    offsets: Array
    records: Records
    #: For each message that has a key or headers: the key, then each header's name and value,
    #: each as an int64 length (-1 for none) and its bytes.
    _extras: Array
    _extra_starts: Array
    _extra_ends: Array

    def __len__(self) -> int:
        return len(self.offsets)

    def take(self, which: Array | slice) -> "Messages":
        spans = self._extra_starts[which], self._extra_ends[which]
        offsets, records = self.offsets[which], self.records.take(which)
        return Messages(self.source, offsets, records, self._extras, *spans)

    def original(self, n: int) -> tuple[bytes | None, bytes, list[tuple[str, Any]]]:
        """A message's key, value and headers."""
        value = self.records.data[self.records.starts[n] : self.records.ends[n]].tobytes()
        parts: list[bytes | None] = []
        at, end = self._extra_starts.item(n), self._extra_ends.item(n)
        while at < end:
            size, at = int.from_bytes(self._extras[at : at + 8], "little", signed=True), at + 8
            parts.append(None if size == _NULL else self._extras[at : at + size].tobytes())
            at += max(size, 0)
        names = ((name or b"").decode(errors="replace") for name in parts[1::2])
        return parts[0] if parts else None, value, list(zip(names, parts[2::2], strict=True))


def survey(addresses: Array) -> Array:
    """The facts of each message, from its address."""
    facts = np.empty((EXTRA_BYTES + 1, len(addresses)), np.int64)
    _survey(addresses, _FUNCTIONS, np.empty(5, np.int64), facts)
    return facts


def take_over(source: PartitionId, facts: Array) -> Messages:
    """Copy these surveyed messages, which must be no errors, and destroy them."""
    ends, extra_ends = facts[VALUE_BYTES].cumsum(), facts[EXTRA_BYTES].cumsum()
    data, extras = (np.empty(e[-1] if len(e) else 0, np.uint8) for e in (ends, extra_ends))
    _take_over(facts[ADDRESS], facts[EXTRA_BYTES], _FUNCTIONS, np.empty(5, np.int64), data, extras)
    offsets = facts[OFFSET]
    positions = kafka_positions(source.topic, source.partition, offsets)
    records = Records(data, ends - facts[VALUE_BYTES], ends, facts[TIME], positions)
    return Messages(source, offsets, records, extras, extra_ends - facts[EXTRA_BYTES], extra_ends)


def warm_up() -> None:
    take_over(PartitionId("", 0), survey(np.empty(0, np.int64)))


@kernel
def _survey(addresses: Array, functions: Array, scratch: Array, facts: Array) -> None:
    for n in range(len(addresses)):
        message = facts[ADDRESS, n] = addresses[n]
        facts[ERROR, n] = read_int32(message + _ERR)
        facts[TOPIC, n] = read_int64(message + _RKT)
        facts[PARTITION, n] = read_int32(message + _PARTITION)
        facts[OFFSET, n] = read_int64(message + _OFFSET)
        if not facts[ERROR, n]:
            stamp = call(functions[_TIMESTAMP], (message, 0))
            facts[TIME, n] = stamp * 10**6 if 0 < stamp <= _MAX_MILLISECONDS else NO_TIME
            facts[VALUE_BYTES, n] = read_int64(message + _LEN)
            facts[EXTRA_BYTES, n] = _copy_extras(message, functions, scratch, 0)


@kernel
def _take_over(
    addresses: Array,
    extra_bytes: Array,
    functions: Array,
    scratch: Array,
    data: Array,
    extras: Array,
) -> None:
    value_place, extra_place = np.int64(data.ctypes.data), np.int64(extras.ctypes.data)
    for n in range(len(addresses)):
        message = addresses[n]
        size = read_int64(message + _LEN)
        copy_memory(int(value_place), read_int64(message + _PAYLOAD), size)
        value_place += size
        if extra_bytes[n]:
            extra_place += _copy_extras(message, functions, scratch, int(extra_place))
        call(functions[_DESTROY], (message,))


@subroutine
def _copy_extras(message: int, functions: Array, scratch: Array, place: int) -> int:
    """Return the size of a message's key and headers, and copy them unless `place` is 0."""
    out, key = int(np.int64(scratch.ctypes.data)), read_int64(message + _KEY)
    has_headers = call(functions[_HEADERS], (message, out)) & _INT == 0
    if not key and not has_headers:
        return 0
    size, index = _copy_part(key, read_int64(message + _KEY_LEN), scratch, place), 0
    name, value, length = out + 8, out + 16, out + 24
    while has_headers and not (
        call(functions[_HEADER], (read_int64(out), index, name, value, length)) & _INT
    ):
        text = read_int64(name)
        letters = 0
        while read_byte(text + letters):
            letters += 1
        size += _copy_part(text, letters, scratch, place and place + size)
        size += _copy_part(read_int64(value), read_int64(length), scratch, place and place + size)
        index += 1
    return size


@subroutine
def _copy_part(source: int, size: int, scratch: Array, place: int) -> int:
    size = size if source else 0
    if place:
        scratch[4] = size if source else _NULL
        copy_memory(place, int(np.int64(scratch.ctypes.data)) + 32, 8)
        copy_memory(place + 8, source, size)
    return 8 + size
