"""Fetched messages as columns."""

from bisect import bisect_right
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from consumer.common.events import NO_TIME, Records
from consumer.decode import kafka_positions
from consumer.kafka.librdkafka import (
    BINDING_ERROR,
    Message,
    address_of,
    call,
    copy_memory,
    key_and_headers,
    library,
    prefetch,
    read_int32,
    read_int64,
)
from consumer.state.position import PartitionId
from sketches.core import Array, kernel, subroutine

# The rows of the array that `MessageBuffer.read_metadata` returns. It has a column per message.
ADDRESS, ERROR, TOPIC, PARTITION, OFFSET, TIME, VALUE_BYTES = range(7)

_ERR, _RKT, _PARTITION, _PAYLOAD, _LEN, _OFFSET = (
    getattr(Message, name).offset
    for name in ("err", "rkt", "partition", "payload", "len", "offset")
)
_TIMESTAMP = address_of("message_timestamp")
_DESTROY = address_of("message_destroy")
#: The latest record time that fits an int64 of nanoseconds.
MAX_MILLISECONDS = (2**63 - 1) // 10**6
# Another core wrote the messages, so they are not in this core's cache. Each is prefetched this
# many messages before it is read.
_AHEAD = 8
# The bytes in a cache line.
_LINE = 64


class Originals(Protocol):
    """The messages of one batch as they were fetched, kept for their keys and headers."""

    has_ended: bool

    def key_and_headers(self, handle: int) -> tuple[bytes | None, list[tuple[str, Any]]]: ...


class MessageBuffer:
    """A batch of messages in librdkafka's memory. `end` frees them.

    They are kept after their values are copied, because a rejected record needs its key and
    headers. Reading every message's headers would cost as much as sketching it, even if it has
    none.
    """

    def __init__(self, addresses: Array) -> None:
        self._addresses = addresses
        self.has_ended = False

    def read_metadata(self) -> Array:
        metadata = np.empty((VALUE_BYTES + 1, len(self._addresses)), np.int64)
        _read_metadata(self._addresses, _TIMESTAMP, metadata)
        return metadata

    def messages(self, source: PartitionId, metadata: Array) -> "Messages":
        """Copy the messages in these columns of metadata. None of them may be an error."""
        sizes = metadata[VALUE_BYTES]
        offsets = metadata[OFFSET]
        ends = sizes.cumsum()
        data = np.empty(ends[-1] if len(ends) else 0, np.uint8)
        _copy_values(metadata[ADDRESS], data)
        positions = kafka_positions(source.topic, source.partition, offsets)
        records = Records(data, ends - sizes, ends, metadata[TIME], positions)
        epochs = _leader_epochs(metadata[ADDRESS])
        return Messages(source, offsets, epochs, records, metadata[ADDRESS], self)

    def key_and_headers(self, handle: int) -> tuple[bytes | None, list[tuple[str, Any]]]:
        return key_and_headers(handle)

    def end(self) -> None:
        if not self.has_ended:
            self.has_ended = True
            _destroy(self._addresses, _DESTROY)


@dataclass(slots=True)
class Messages:
    """A copy of some of one partition's messages, in order. A tombstone is an empty record."""

    source: PartitionId
    offsets: Array
    #: The leader epoch in which each was written, or -1 if the broker gives none.
    epochs: Array
    records: Records
    #: What `_originals` knows each message by.
    _handles: Array
    _originals: Originals

    def __len__(self) -> int:
        return len(self.offsets)

    def take(self, which: Array | slice) -> "Messages":
        return Messages(
            self.source,
            self.offsets[which],
            self.epochs[which],
            self.records.take(which),
            self._handles[which],
            self._originals,
        )

    def original(self, n: int) -> tuple[bytes | None, bytes, list[tuple[str, Any]]]:
        """The key, value and headers of message `n`. Valid only until the reader's next batch."""
        if self._originals.has_ended:
            raise RuntimeError("these messages were given back")
        key, headers = self._originals.key_and_headers(self._handles.item(n))
        value = self.records.data[self.records.starts[n] : self.records.ends[n]].tobytes()
        return key, value, headers


def warm_up() -> None:
    if BINDING_ERROR:
        return
    buffer = MessageBuffer(np.empty(0, np.int64))
    buffer.messages(PartitionId("", 0), buffer.read_metadata())
    buffer.end()


def _leader_epochs(addresses: Array) -> Array:
    """Each message's leader epoch. Epochs only rise, and seldom, so a binary search is enough."""

    def epoch_of(n: int) -> int:
        epoch: int = library.rd_kafka_message_leader_epoch(addresses.item(n))
        return epoch

    count = len(addresses)
    epochs = np.empty(count, np.int64)
    start = 0
    while start < count:
        epoch = epoch_of(start)
        if epoch == epoch_of(count - 1):
            end = count
        else:
            end = bisect_right(range(count), epoch, lo=start + 1, key=epoch_of)
        epochs[start:end] = epoch
        start = end
    return epochs


@kernel
def _read_metadata(addresses: Array, timestamp: int, metadata: Array) -> None:
    for n in range(len(addresses)):
        _prefetch(_ahead(addresses, n), 3 * _LINE)
        message = metadata[ADDRESS, n] = addresses[n]
        metadata[ERROR, n] = read_int32(message + _ERR)
        metadata[TOPIC, n] = read_int64(message + _RKT)
        metadata[PARTITION, n] = read_int32(message + _PARTITION)
        metadata[OFFSET, n] = read_int64(message + _OFFSET)
        if not metadata[ERROR, n]:
            stamp = call(timestamp, (message, 0))
            metadata[TIME, n] = stamp * 10**6 if 0 < stamp <= MAX_MILLISECONDS else NO_TIME
            metadata[VALUE_BYTES, n] = read_int64(message + _LEN)


@kernel
def _copy_values(addresses: Array, data: Array) -> None:
    place = np.int64(data.ctypes.data)
    for n in range(len(addresses)):
        _prefetch(_ahead(addresses, n + _AHEAD), _LINE)
        _prefetch(read_int64(_ahead(addresses, n) + _PAYLOAD), 2 * _LINE)
        size = read_int64(addresses[n] + _LEN)
        copy_memory(int(place), read_int64(addresses[n] + _PAYLOAD), size)
        place += size


@kernel
def _destroy(addresses: Array, destroy: int) -> None:
    for n in range(len(addresses)):
        # A message lies inside a larger structure, which is what gets freed.
        _prefetch(_ahead(addresses, n) - 2 * _LINE, 5 * _LINE)
        call(destroy, (addresses[n],))


@subroutine
def _ahead(addresses: Array, n: int) -> int:
    address: int = addresses[min(n + _AHEAD, len(addresses) - 1)]
    return address


@subroutine
def _prefetch(start: int, size: int) -> None:
    for step in range(0, size, _LINE):
        prefetch(start + step)
