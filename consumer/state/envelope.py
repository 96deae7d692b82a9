"""The stored form of snapshots and ledgers: a JSON header and some blobs, with a checksum."""

import struct
import zlib
from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import TypeVar

import msgspec

from consumer.common.errors import MatsketchError

#: The newest format that this release reads.
VERSION = 2

_PREFIX = struct.Struct("<4sHI")  # magic, version, number of parts
_CHECKSUM = struct.Struct("<I")
_Header = TypeVar("_Header")


class DamagedError(MatsketchError):
    """Stored bytes are cut short, altered, or were not written by matsketch."""


class NewerStateError(MatsketchError):
    """Stored bytes are valid, but in the format of a later release."""


def pack(magic: bytes, header: object, blobs: Sequence[bytes], version: int = 1) -> bytes:
    """The stored form of a header and its blobs.

    Give as `version` the oldest format whose readers understand these contents correctly.
    """
    parts = [msgspec.json.encode(header), *blobs]
    lengths = struct.pack(f"<{len(parts)}Q", *map(len, parts))
    pieces = [_PREFIX.pack(magic, version, len(parts)), lengths, *parts]
    checksum = 0
    for piece in pieces:
        checksum = zlib.crc32(piece, checksum)
    return b"".join([*pieces, _CHECKSUM.pack(checksum)])


def version_of(data: bytes) -> int:
    return int(_PREFIX.unpack_from(data)[1])


def unpack(magic: bytes, data: bytes, header_type: type[_Header]) -> tuple[_Header, list[bytes]]:
    """The header and the blobs. Raises DamagedError or NewerStateError."""
    if len(data) < _PREFIX.size + _CHECKSUM.size or not data.startswith(magic):
        raise DamagedError("it does not begin as matsketch's stored state does")
    content = memoryview(data)[: -_CHECKSUM.size]
    if _CHECKSUM.pack(zlib.crc32(content)) != data[-_CHECKSUM.size :]:
        raise DamagedError("its checksum does not match, so it is cut short or altered")
    _, version, count = _PREFIX.unpack_from(content)
    if version > VERSION:
        raise NewerStateError(
            f"the stored state has format version {version}, and this matsketch reads up to "
            f"{VERSION}: run the release that wrote it, or a later one"
        )
    first = _PREFIX.size + 8 * count
    if not count or first > len(content):
        raise DamagedError("its list of parts is cut short")
    lengths = struct.unpack_from(f"<{count}Q", content, _PREFIX.size)
    if first + sum(lengths) != len(content):
        raise DamagedError("its parts are not of the lengths declared")
    header, *blobs = (data[a:b] for a, b in pairwise(accumulate(lengths, initial=first)))
    try:
        return msgspec.json.decode(header, type=header_type), blobs
    except (ValueError, RecursionError) as error:
        raise DamagedError(f"its header is malformed: {error}") from None
