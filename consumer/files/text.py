"""Text in any encoding, as UTF-8."""

import codecs
import itertools
from collections.abc import Callable

from consumer.common.charsets import evident_encoding
from consumer.common.errors import UsageError
from consumer.common.logs import log
from consumer.files.source import Chunks, peek

_WESTERN = "windows-1252"


def as_utf8(chunks: Chunks, configured: str | None) -> tuple[Chunks, bool]:
    """The text without its byte-order mark, and whether its encoding is known."""
    head, chunks = peek(chunks, 512)
    evident, mark = evident_encoding(head)
    chunks = itertools.chain([next(chunks)[mark:]], chunks)
    encoding = evident or configured
    if encoding and codecs.lookup(encoding).name not in ("utf-8", "utf-8-sig"):
        chunks = _recoded(chunks, encoding)
    return chunks, encoding is not None


def with_legacy_fallback(chunks: Chunks, name: str) -> Chunks:
    """UTF-8 as it is, and anything else as Windows-1252."""

    def fall_back(rest: Chunks) -> Chunks:
        advice = "For another code page, set input.encoding"
        log.warning("%s is not UTF-8, so it is read as %s. %s", name, _WESTERN, advice)
        return _recoded(rest, _WESTERN)

    return _unless_utf8(chunks, fall_back)


def with_legacy_warning(chunks: Chunks, name: str) -> Chunks:
    """JSON is UTF-8 by definition, so other bytes may as well be damage as a code page."""

    def warn(rest: Chunks) -> Chunks:
        log.warning("%s has text that is not UTF-8. For a code page, set input.encoding", name)
        return rest

    return _unless_utf8(chunks, warn)


def _unless_utf8(chunks: Chunks, treat: Callable[[Chunks], Chunks]) -> Chunks:
    """The first text past ASCII decides."""
    for chunk in chunks:
        if chunk.isascii():
            yield chunk
            continue
        # With what follows, so that a character cut by the chunk's end is whole.
        chunk += next(chunks, b"")
        rest = itertools.chain([chunk], chunks)
        text = chunk.decode(errors="replace")
        broken = text.count("\ufffd") - chunk.count("\ufffd".encode())
        sound = len(text) - len(text.encode("ascii", "ignore")) - broken
        yield from treat(rest) if broken > sound else rest
        return


def _recoded(chunks: Chunks, encoding: str) -> Chunks:
    decoder, line = codecs.getincrementaldecoder(encoding)(), 1
    try:
        for chunk in chunks:
            recoded = decoder.decode(chunk).encode()
            line += recoded.count(b"\n")
            yield recoded
        yield decoder.decode(b"", final=True).encode()
    except UnicodeError as error:
        if isinstance(error, UnicodeDecodeError):
            line += error.object[: error.start].decode(encoding, "replace").count("\n")
        raise UsageError(
            f"line {line} is not {encoding} text. Set input.encoding to the file's encoding, "
            "or save it as UTF-8"
        ) from None
