"""What the first bytes of a text file say about its encoding."""

import codecs

# UTF-32 comes first, because its little-endian byte-order mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}


def evident_encoding(head: bytes) -> tuple[str | None, int]:
    """The encoding that a file's first bytes show, or None, and its byte-order mark's length."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding, len(mark)
    # Without a mark, UTF-16 shows in mostly ASCII text as a zero in every second byte.
    even, odd = head[0:512:2], head[1:512:2]
    for encoding, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if high.count(0) > len(high) / 2 and low.count(0) <= len(low) / 20:
            return encoding, 0
    return None, 0
