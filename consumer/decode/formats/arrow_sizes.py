"""Reads the sizes that an Arrow stream declares, without unpacking it.

pyarrow allocates whatever a stream declares, so the sizes must be checked before it reads one.
"""

import struct
from typing import Any

import pyarrow as pa

from consumer.decode.formats.arrow_columns import OverLimitError
from consumer.decode.limits import MAX_ARROW_BATCHES

# Field numbers in the flatbuffer tables of Arrow's Message.fbs.
_MESSAGE_HEADER = 2
_DICTIONARY_DATA = 1
_BATCH_LENGTH, _BATCH_BUFFERS, _BATCH_COMPRESSION = 0, 2, 3


def declared_sizes(stream: Any) -> tuple[int, int]:
    """The number of rows, and the size of the compressed buffers once they are unpacked.

    Raises OverLimitError for too many batches, and ValueError or pyarrow's errors for damage.
    """
    rows = unpacked = 0
    try:
        for count, message in enumerate(pa.ipc.MessageReader.open_stream(stream)):
            if count > MAX_ARROW_BATCHES:
                raise OverLimitError
            if message.type not in ("record batch", "dictionary"):
                continue
            metadata = memoryview(message.metadata)
            root = _follow(metadata, 0)
            batch = _follow(metadata, _field(metadata, root, _MESSAGE_HEADER))
            if message.type == "dictionary":
                batch = _follow(metadata, _field(metadata, batch, _DICTIONARY_DATA))
            elif length := _field(metadata, batch, _BATCH_LENGTH):
                rows += struct.unpack_from("<Q", metadata, length)[0]
            # Version 4 announced compression by name, among the message's own keys.
            named = b"experimental_compression" in metadata.tobytes()
            if named or _field(metadata, batch, _BATCH_COMPRESSION):
                unpacked += _unpacked_bytes(metadata, batch, memoryview(message.body or b""))
    except struct.error as error:
        raise ValueError("broken Arrow metadata") from error
    return rows, unpacked


def _unpacked_bytes(metadata: memoryview, batch: int, body: memoryview) -> int:
    """Add up a batch's buffers. Each starts with its unpacked length, or -1 if not compressed."""
    vector = _follow(metadata, _field(metadata, batch, _BATCH_BUFFERS))
    (count,) = struct.unpack_from("<I", metadata, vector)
    buffers = struct.iter_unpack("<qq", metadata[vector + 4 : vector + 4 + 16 * count])
    return sum(max(struct.unpack_from("<q", body, at)[0], 0) for at, length in buffers if length)


def _follow(metadata: memoryview, at: int) -> int:
    """The position that the flatbuffer offset at `at` points to."""
    return at + int(struct.unpack_from("<I", metadata, at)[0])


def _field(metadata: memoryview, table: int, number: int) -> int:
    """Where a table's field lies, or 0 if it is left out."""
    layout = table - struct.unpack_from("<i", metadata, table)[0]
    if 4 + 2 * number >= struct.unpack_from("<H", metadata, layout)[0]:
        return 0
    offset: int = struct.unpack_from("<H", metadata, layout + 4 + 2 * number)[0]
    return offset and table + offset
