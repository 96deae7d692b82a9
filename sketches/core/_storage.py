"""The stored form of named arrays. It has a version and a checksum, and never holds a pickle.

docs/sketch-format.md describes the layout.
"""

import json
import math
import struct
import zlib
from typing import Any

import numpy as np
import zstandard

from sketches.core._errors import CorruptSketchError, NewerFormatError
from sketches.core._kernels import Array

VERSION = 1
MAX_BYTES = 1 << 30

_MAGIC = b"MSKA"
_PREFIX = struct.Struct("<4sHI")  # magic, version, header length
_CHECKSUM = struct.Struct("<I")
_MAX_AXES = 8
_BEST_RATIO = 1 << 15  # Zstandard needs 4 bytes for a block of 128 KiB
_DTYPES = {name: np.dtype(name) for name in ("|u1", "<i4", "<i8", "<u8", "<f4", "<f8")}


def pack_arrays(meta: Any, arrays: dict[str, Array]) -> bytes:
    """Compress the arrays, and `meta`, which is any JSON data, into bytes.

    The dtypes that can be read back are uint8, int32, int64, uint64, float32 and float64.
    """
    size = sum(array.nbytes for array in arrays.values())
    if size > MAX_BYTES:
        raise ValueError(f"{size} bytes of arrays exceed the stored form's limit of {MAX_BYTES}")
    listing = [[name, array.dtype.str, array.shape] for name, array in arrays.items()]
    header = json.dumps({"meta": meta, "arrays": listing}, separators=(",", ":")).encode()
    planes = np.empty(size, np.uint8)
    at = 0
    for array in arrays.values():
        # Store the first byte of every element, then every second byte, and so on. That compresses
        # better, because most of a counter's eight bytes are the same in all counters.
        cells = np.ascontiguousarray(array).reshape(-1).view(np.uint8).reshape(-1, array.itemsize)
        planes[at : at + array.nbytes].reshape(array.itemsize, array.size)[:] = cells.T
        at += array.nbytes
    body = zstandard.ZstdCompressor(level=1).compress(planes.data)
    content = _PREFIX.pack(_MAGIC, VERSION, len(header)) + header + body
    return content + _CHECKSUM.pack(zlib.crc32(content))


def unpack_arrays(data: bytes, max_bytes: int = MAX_BYTES) -> tuple[Any, dict[str, Array]]:
    """The `meta` and arrays that `pack_arrays` stored.

    Raises CorruptSketchError if the bytes are damaged or the arrays exceed `max_bytes`, and
    NewerFormatError for a later format. It allocates at most a small multiple of `max_bytes`.
    """
    if len(data) < _PREFIX.size + _CHECKSUM.size or data[:4] != _MAGIC:
        raise CorruptSketchError("not a stored sketch")
    content = memoryview(data)[: -_CHECKSUM.size]
    if _CHECKSUM.pack(zlib.crc32(content)) != data[-_CHECKSUM.size :]:
        raise CorruptSketchError("the checksum does not match: the sketch is cut short or altered")
    _, version, header_size = _PREFIX.unpack_from(content)
    if version > VERSION:
        raise NewerFormatError(f"sketch format {version} is newer than this version's {VERSION}")
    body_start = _PREFIX.size + header_size
    try:
        header = json.loads(bytes(content[_PREFIX.size : body_start]))
        return header["meta"], _read_arrays(header["arrays"], content[body_start:], max_bytes)
    except (
        ValueError,
        KeyError,
        TypeError,
        RecursionError,
        zstandard.ZstdError,
    ) as error:
        raise CorruptSketchError(f"the stored sketch is malformed: {error}") from error


def _read_arrays(listing: list[Any], body: memoryview, max_bytes: int) -> dict[str, Array]:
    if not all(type(n) is int and 0 <= n <= MAX_BYTES for _, _, shape in listing for n in shape):
        raise ValueError("an array has an impossible shape")
    if not all(type(name) is str and len(shape) <= _MAX_AXES for name, _, shape in listing):
        raise ValueError("an array has no name, or too many axes")
    sizes = [_DTYPES[dtype].itemsize * math.prod(shape) for _, dtype, shape in listing]
    if sum(sizes) > max_bytes:
        raise ValueError(f"its arrays take {sum(sizes):,} bytes, over the limit of {max_bytes:,}")
    if not zstandard.frame_content_size(body) == sum(sizes) <= _BEST_RATIO * len(body):
        raise ValueError("the arrays are not of the size declared")
    planes = np.frombuffer(zstandard.ZstdDecompressor().decompress(body), np.uint8)
    arrays = {}
    at = 0
    for (name, dtype, shape), size in zip(listing, sizes, strict=True):
        array = np.empty(shape, _DTYPES[dtype])
        cells = array.reshape(-1).view(np.uint8).reshape(-1, array.itemsize)
        for byte, plane in enumerate(planes[at : at + size].reshape(array.itemsize, array.size)):
            cells[:, byte] = plane
        arrays[name] = array
        at += size
    return arrays
