"""Converts text in any encoding to UTF-8."""

import codecs
import itertools
from collections.abc import Callable

from consumer.common.charsets import evident_encoding
from consumer.common.errors import UsageError
from consumer.common.logs import log
from consumer.files.source import Chunks, peek

_WESTERN = "windows-1252"


def as_utf8(chunks: Chunks, configured: str | None) -> tuple[Chunks, bool]:
    """The text without its byte-order mark, and whether its encoding is known.

    If it is not known, the bytes are unchanged. Iterating raises UsageError for bytes that are not
    valid in an encoding other than UTF-8.
    """
    head, chunks = peek(chunks, 512)
    evident, mark = evident_encoding(head)
    chunks = itertools.chain([next(chunks)[mark:]], chunks)
    encoding = evident or configured
    if encoding and codecs.lookup(encoding).name not in ("utf-8", "utf-8-sig"):
        chunks = _recoded(chunks, encoding)
    return chunks, encoding is not None


def with_legacy_fallback(chunks: Chunks, name: str) -> Chunks:
    """Pass UTF-8 through. Read any other text as Windows-1252, with a warning."""

    def fall_back(rest: Chunks) -> Chunks:
        advice = "For another code page, set input.encoding"
        log.warning("%s is not UTF-8, so it is read as %s. %s", name, _WESTERN, advice)
        return _recoded(rest, _WESTERN)

    return _unless_utf8(chunks, fall_back)


def with_legacy_warning(chunks: Chunks, name: str) -> Chunks:
    """Warn about text that is not UTF-8, but do not convert it.

    JSON must be UTF-8, so other bytes are as likely to be damage as to be another encoding.
    """

    def warn(rest: Chunks) -> Chunks:
        log.warning("%s has text that is not UTF-8. For a code page, set input.encoding", name)
        return rest

    return _unless_utf8(chunks, warn)


def _unless_utf8(chunks: Chunks, treat: Callable[[Chunks], Chunks]) -> Chunks:
    """Pass the stream through `treat` if its first non-ASCII text is mostly not valid UTF-8."""
    for chunk in chunks:
        if chunk.isascii():
            yield chunk
            continue
        # Add the next chunk, in case this one ends in the middle of a character.
        chunk += next(chunks, b"")
        rest = itertools.chain([chunk], chunks)
        text = chunk.decode(errors="replace")
        broken = text.count("\ufffd") - chunk.count("\ufffd".encode())
        valid = len(text) - len(text.encode("ascii", "ignore")) - broken
        yield from treat(rest) if broken > valid else rest
        return


def _recoded(chunks: Chunks, encoding: str) -> Chunks:
    decoder = codecs.getincrementaldecoder(encoding)()
    line = 1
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
