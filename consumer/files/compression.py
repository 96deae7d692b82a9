"""Decompresses input. The kind of compression is recognised from the first bytes."""

import bz2
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import zstandard

from consumer.files.source import CHUNK_BYTES, Chunks, UnreadableError, peek

#: Protection from compression bombs: output beyond ALLOWANCE bytes may be at most MAX_RATIO times
#: the size of its input. Real flow logs expand 5 to 50 times.
MAX_RATIO = 250
ALLOWANCE = 64 << 20

_MAX_LAYERS = 2
# Zstandard can expand 32,000 times, and its decoder has no limit on output. So it is given only
# this many bytes at a time.
_ZSTD_STEP = 512


class _ChunkFile(io.RawIOBase):
    """Presents chunks as a readable file. `taken` counts the bytes that were read."""

    def __init__(self, chunks: Chunks) -> None:
        self._chunks = chunks
        self._rest = memoryview(b"")
        self.taken = 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while not self._rest:
            if (chunk := next(self._chunks, None)) is None:
                return 0
            self._rest = memoryview(chunk)
        count = min(len(buffer), len(self._rest))
        buffer[:count] = self._rest[:count]
        self._rest = self._rest[count:]
        self.taken += count
        return count


def _through(opener: Callable[[Any], Any]) -> Callable[[_ChunkFile], Chunks]:
    """Adapt a function such as `gzip.open` to give chunks."""

    def expand(reader: _ChunkFile) -> Chunks:
        with opener(reader) as file:
            while chunk := file.read(CHUNK_BYTES):
                yield chunk

    return expand


def _unzstd(reader: _ChunkFile) -> Chunks:
    decompressor = zstandard.ZstdDecompressor()
    output = bytearray()
    rest = b""
    frame = decompressor.decompressobj()
    while step := rest or reader.read(_ZSTD_STEP):
        frame = decompressor.decompressobj() if frame.eof else frame
        output += frame.decompress(step)
        rest = frame.unused_data if frame.eof else b""
        if len(output) >= CHUNK_BYTES:
            yield bytes(output)
            output.clear()
    if not frame.eof:
        raise EOFError
    yield bytes(output)


_FORMATS = {
    "gzip": (rb"\x1f\x8b", _through(gzip.open)),
    "bzip2": (rb"BZh[1-9](1AY&SY|\x17rE8P\x90)", _through(bz2.open)),
    "xz": (rb"\xfd7zXZ\x00", _through(lzma.open)),
    "Zstandard": (rb"\x28\xb5\x2f\xfd", _unzstd),
}
_DAMAGE = (OSError, zlib.error, lzma.LZMAError, zstandard.ZstdError)


def compression_of(head: bytes) -> str | None:
    """The name of the compression that a file's first bytes show, if any."""
    return next((name for name, (magic, _) in _FORMATS.items() if re.match(magic, head)), None)


def decompressed(chunks: Chunks) -> Chunks:
    """The stream without its compression, if it has any.

    This call or the iteration raises UnreadableError for damaged or truncated data, and for data
    that expands too much.
    """
    head, chunks = peek(chunks, ALLOWANCE // MAX_RATIO)
    if not compression_of(head):
        return chunks
    # Decompress the first bytes once as a trial, to refuse a bomb before time is spent on decoding
    # its records.
    with suppress(EOFError, *_DAMAGE):
        for _ in _expand(iter([head])):
            pass
    return _named_errors(_expand(chunks), compression_of(head))


def _expand(chunks: Chunks) -> Chunks:
    head, chunks = peek(chunks, 16)
    readers: list[_ChunkFile] = []
    while name := compression_of(head):
        if len(readers) == _MAX_LAYERS:
            raise UnreadableError(
                f"it is compressed more often than the limit of {_MAX_LAYERS} times"
            )
        readers.append(_ChunkFile(chunks))
        head, chunks = peek(_bounded(_FORMATS[name][1](readers[-1]), readers[0]), 16)
    yield from chunks


def _bounded(chunks: Chunks, compressed: _ChunkFile) -> Chunks:
    size = 0
    for chunk in chunks:
        size += len(chunk)
        if size > max(ALLOWANCE, MAX_RATIO * compressed.taken):
            raise UnreadableError(
                f"it expands by more than the limit of {MAX_RATIO} times, as a compression bomb "
                "does. If it is real data, decompress it into standard input"
            )
        yield chunk


def _named_errors(chunks: Chunks, name: str | None) -> Chunks:
    try:
        yield from chunks
    except EOFError:
        raise UnreadableError(
            f"the {name} data is truncated: it stops before its end mark"
        ) from None
    except _DAMAGE as error:
        raise UnreadableError(f"the {name} data is damaged: {error}") from None
