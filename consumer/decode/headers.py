"""Which column of a table holds which field, for CSV and Arrow, from topics and from files.

A header may match a field in three ways, and the closest match wins:

1. exactly, apart from blanks around it;
2. in another case or Unicode form, as `ÚČET` matches `účet`;
3. loosely, as `# Src Addr` and `src-addr` match `src_addr`.

`find_columns` applies these rules in Python. A Kafka record may carry its own header line, and
Python is too slow to run for each record, so `match_header` applies them in compiled code. Its
tables are built from the Python functions, and a test checks that the two agree.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from functools import cache, lru_cache
from typing import NamedTuple
from unicodedata import normalize

import numpy as np

from consumer.decode import ascii
from consumer.decode.intrinsics import byte, smaller
from consumer.decode.name_table import UNKNOWN, NameTable, look_up
from sketches.core import Array, inlined, subroutine

#: In a loose match, a run of these characters counts as one underscore.
_SEPARATORS = " \t\r\n_-"
#: In a loose match, these characters are ignored at both ends of a name.
_DECORATIONS = " \t\r\n#%\"'"
_INVISIBLE = "\ufeff\u200b"
#: A header that is this much longer than the longest name is not matched in compiled code.
_SPARE_BYTES = 256
#: Above this code point there are no letters with a case or with a compatibility form in use.
_LAST_FOLDED = 0x1FFFF

# The scopes of the compiled name table. The first three are the ways to match, closest first.
_EXACT, _CASELESS, _LOOSE, _COLUMN, _CHARACTER = range(5)
_IS_SEPARATOR = np.isin(np.arange(256), list(_SEPARATORS.encode()))
_IS_DECORATION = np.isin(np.arange(256), list(_DECORATIONS.encode()))
_UNDERSCORE = ord("_")


def _fold_characters(text: str) -> str:
    folded = normalize("NFKD", normalize("NFKD", text).casefold())
    for invisible in _INVISIBLE:
        folded = folded.replace(invisible, "")
    return folded


@lru_cache(maxsize=4096)
def caseless(name: str) -> str:
    """A form that is the same for `ÚČET` and `účet`, whether or not accents are composed."""
    return _fold_characters(name).strip()


@lru_cache(maxsize=4096)
def loose(name: str) -> str:
    """A form that is the same for `Src Addr`, `# src_addr` and ` SRC-ADDR `."""
    return re.sub(f"[{_SEPARATORS}]+", "_", caseless(name).strip(_DECORATIONS))


_FORMS: dict[int, Callable[[str], str]] = {_EXACT: str.strip, _CASELESS: caseless, _LOOSE: loose}


def find_columns(headers: Sequence[str], names: Sequence[str]) -> dict[str, list[int]]:
    """For each name that has a matching header, that header's position.

    A name gets several positions if several headers match it equally well. Callers treat that as
    an error. No header is given to two names.
    """
    found: dict[str, list[int]] = {}
    free = dict(enumerate(headers))
    for form in _FORMS.values():
        places: dict[str, list[int]] = {}
        for place, header in free.items():
            places.setdefault(form(header), []).append(place)
        for name in names:
            if name not in found and form(name) in places:
                found[name] = places.pop(form(name))
                for place in found[name]:
                    del free[place]
    return {name: found[name] for name in names if name in found}


@cache
def _changed_characters() -> dict[str, str]:
    """Each character that folding changes, and what it becomes."""
    everything = np.arange(1, _LAST_FOLDED + 1, dtype="<u4").tobytes().decode("utf-32-le", "ignore")
    changed: dict[str, str] = {}
    # Most blocks of characters have nothing to fold, and testing a whole block is much quicker.
    for start in range(0, len(everything), 128):
        block = everything[start : start + 128]
        if _fold_characters(block) != block:
            pairs = zip(block, _fold_characters("\0".join(block)).split("\0"), strict=True)
            changed |= {char: folded for char, folded in pairs if folded != char}
    return changed


def first_bytes(name: str) -> Array:
    """A mask of the byte values that `name` can start with, in any case or Unicode form."""
    folded = caseless(name)
    chars = [c for c, to in _changed_characters().items() if to and folded.startswith(to)]
    mask = np.zeros(256, np.bool_)
    mask[[text.encode()[0] for text in (*chars, folded or "\0")]] = True
    return mask


class HeaderTables(NamedTuple):
    """The last arguments of `match_header`."""

    entries: Array
    spellings: Array
    #: The folded forms of characters, one after another.
    replacements: Array
    scratch: Array

    @classmethod
    def of(cls, fields: Mapping[str, int], columns: Sequence[str]) -> "HeaderTables":
        """`fields` maps each name to a field's number. `columns` is `input.columns`."""
        numbers: dict[tuple[int, bytes], int] = {}
        for name, field in fields.items():
            for scope, form in _FORMS.items():
                numbers.setdefault((scope, form(name).encode()), field)
        numbers |= {(_COLUMN, caseless(name).encode()): i for i, name in enumerate(columns)}
        longest = max((len(name) for _, name in numbers), default=0)

        # Only characters that can be part of a match are listed, which keeps the table small.
        alphabet = set("".join(map(caseless, [*fields, *columns])) + _SEPARATORS + _DECORATIONS)
        replacements = bytearray()
        for char, folded in ({c: c for c in alphabet} | _changed_characters()).items():
            if not char.isascii() and alphabet.issuperset(folded):
                numbers[_CHARACTER, char.encode()] = len(replacements) << 8 | len(folded.encode())
                replacements += folded.encode()
        scratch = np.empty(longest + _SPARE_BYTES, np.uint8)
        return cls(*NameTable.of(numbers), np.frombuffer(replacements, np.uint8), scratch)


@inlined
def match_header(
    data: Array, start: int, stop: int, needs_column: bool,
    entries: Array, spellings: Array, replacements: Array, scratch: Array,
) -> tuple[int, int, int]:  # fmt: skip
    """Match the header data[start:stop], which has no blanks around it.

    Returns the field that it names, how close the match is (0 is exact), and its position in
    `input.columns`. The first and the last may be UNKNOWN. Without `needs_column`, an exact
    match returns early, with no position.
    """
    field = look_up(entries, spellings, _EXACT, data, start, stop)
    distance = _EXACT
    if field != UNKNOWN and not needs_column:
        return field, distance, UNKNOWN
    length = _fold(data, start, stop, entries, spellings, replacements, scratch)
    if length <= 0:
        return field, distance, UNKNOWN
    start, stop = ascii.trim(scratch, 0, length)
    column = look_up(entries, spellings, _COLUMN, scratch, start, stop)
    if field == UNKNOWN:
        field = look_up(entries, spellings, _CASELESS, scratch, start, stop)
        distance = _CASELESS
    if field == UNKNOWN:
        field = look_up(entries, spellings, _LOOSE, scratch, 0, _loosen(scratch, start, stop))
        distance = _LOOSE
    return field, distance, column


@subroutine
def _fold(
    data: Array, at: int, stop: int,
    entries: Array, spellings: Array, replacements: Array, scratch: Array,
) -> int:  # fmt: skip
    """Write the folded text to `scratch`. Returns its length, or -1 if no name can match it."""
    length = 0
    while at < stop:
        char = byte(data, at)
        if char < 0x80:
            if length == len(scratch):
                return -1
            is_letter = 0 <= (char | ascii.LOWER) - ascii.LETTER_A < 26
            scratch[length] = char | ascii.LOWER if is_letter else char
            length += 1
            at += 1
            continue
        after = smaller(at + 2 + (char >= 0xE0) + (char >= 0xF0), stop)
        entry = look_up(entries, spellings, _CHARACTER, data, at, after)
        offset, size = entry >> 8, entry & 0xFF
        if entry == UNKNOWN or length + size > len(scratch):
            return -1
        for i in range(size):
            scratch[length + i] = replacements[offset + i]
        length += size
        at = after
    return length


@subroutine
def _loosen(text: Array, start: int, stop: int) -> int:
    """Move the loose form of text[start:stop] to the start of `text`, and return its length."""
    while start < stop and _IS_DECORATION[byte(text, start)]:
        start += 1
    while start < stop and _IS_DECORATION[byte(text, stop - 1)]:
        stop -= 1
    length = 0
    for at in range(start, stop):
        char = _UNDERSCORE if _IS_SEPARATOR[byte(text, at)] else byte(text, at)
        if char != _UNDERSCORE or length == 0 or byte(text, length - 1) != _UNDERSCORE:
            text[length] = char
            length += 1
    return length
