"""Matrix Market files, rewritten as rows of row, column and value."""

import itertools
from collections.abc import Iterator

import numpy as np

from consumer.files.batch import Batch, Refusal
from consumer.files.rows import rows
from consumer.files.source import Chunks, Unreadable
from sketches._jit import Array, kernel, subroutine

_TAB, _SPACE, _ZERO, _ONE, _NINE, _PLUS, _MINUS, _POINT, _PERCENT, _D, _E = b"\t 019+-.%de"
#: The sign of an entry's mirror image.
_MIRRORS = {"general": 0, "symmetric": 1, "hermitian": 1, "skew-symmetric": -1}
_FIELDS = ("real", "double", "integer", "unsigned-integer", "pattern")
_MAX_DIGITS = 18
# What became of a line.
_BELOW, _ABOVE, _DIAGONAL, _MALFORMED, _OUTSIDE, _INDEX_ZERO = range(6)


def is_matrix_market(head: bytes) -> bool:
    return head.lstrip().lstrip(b"%")[:12].lower() == b"matrixmarket"


def entries(chunks: Chunks, bases: tuple[int, int]) -> Iterator[Batch]:
    """Tab-separated, and counted from `bases`. Mirror images are added, dense zeros left out."""
    batches = rows(chunks)
    first = next(batches)
    dense, pattern, mirror = _banner(first.text(0))
    batches = (_without_comments(batch) for batch in itertools.chain([first], batches))
    sized = next((batch for batch in batches if len(batch)), None)
    if sized is None:
        raise Unreadable("it is truncated: the line that gives the matrix's size is missing")
    shape, promised = _size(sized, dense, mirror)
    # The next entry of a dense file, which goes down each column.
    cursor = np.array([mirror < 0, 0], np.int64)
    seen = np.zeros(_INDEX_ZERO + 1, np.int64)
    for batch in itertools.chain([sized.take(slice(1, None))], batches):
        rewritten, outcomes = _rewrite(batch, (dense, pattern, mirror, *shape, *bases), cursor)
        seen += np.bincount(outcomes, minlength=len(seen))
        if seen[_INDEX_ZERO]:
            line = batch.lines[outcomes == _INDEX_ZERO][0]
            raise Unreadable(f"line {line} has the index 0, but Matrix Market counts from 1")
        if dense and seen[_MALFORMED]:
            line = batch.lines[outcomes == _MALFORMED][0]
            raise Unreadable(f"line {line} does not hold one number, as each line of an array must")
        if mirror and seen[_BELOW] and seen[_ABOVE]:
            raise Unreadable(
                "it is marked as symmetric but has entries on both sides of the diagonal, which "
                "may count twice. Keep one side, or mark it as general"
            )
        yield rewritten
    if (count := seen.sum()) != promised:
        cause = "it is truncated: " if count < promised else ""
        raise Unreadable(f"{cause}its size line promises {promised:,} entries, not {count:,}")


def _banner(line: str) -> tuple[bool, bool, int]:
    match line.lower().split()[1:]:
        case ["matrix", "coordinate" | "array" as layout, field, symmetry] if symmetry in _MIRRORS:
            if field not in _FIELDS:
                raise Unreadable(f"its values are {field}, and only real ones can be sketched")
            return layout == "array", field == "pattern", _MIRRORS[symmetry]
    raise Unreadable(
        f"its first line is {line[:80]!r}, not like '%%MatrixMarket matrix coordinate real general'"
    )


def _size(batch: Batch, dense: bool, mirror: int) -> tuple[tuple[int, int], int]:
    words = batch.record(0).split()
    if len(words) != 3 - dense or not all(w.isdigit() and len(w) <= _MAX_DIGITS for w in words):
        wanted = "rows and columns" if dense else "rows, columns and entries"
        raise Unreadable(f"line {batch.lines[0]} should give the numbers of {wanted}")
    height, width = int(words[0]), int(words[1])
    if mirror and height != width:
        raise Unreadable(f"it is marked as symmetric, but its size is {height} × {width}")
    stored = height * (height + mirror) // 2 if mirror else height * width
    return (height, width), stored if dense else int(words[2])


def _without_comments(batch: Batch) -> Batch:
    return batch.take(batch.data[batch.starts] != _PERCENT)


def _rewrite(
    batch: Batch, form: tuple[bool, bool, int, int, int, int, int], cursor: Array
) -> tuple[Batch, Array]:
    room = 2 * (int((batch.ends - batch.starts).sum()) + (2 * _MAX_DIGITS + 8) * len(batch))
    out, outcomes = np.empty(room, np.uint8), np.empty(len(batch), np.int64)
    ends, origins = np.empty((2, 2 * len(batch)), np.int64)
    given = (batch.data, batch.starts, batch.ends, *form, cursor)
    count = _write_entries(*given, out, ends, origins, outcomes)
    ends, starts = ends[:count], np.append(0, ends[:count])[:count]
    details = {
        _MALFORMED: ("malformed", "is not a row, a column" + ("" if form[1] else " and a value")),
        _OUTSIDE: ("bad_index", f"lies outside the size of {form[3]} × {form[4]}"),
    }
    refusals = [
        Refusal(int(batch.lines[i]), reason, f"{batch.text(i)[:60]!r} {detail}")
        for outcome, (reason, detail) in details.items()
        for i in np.flatnonzero(outcomes == outcome).tolist()
    ]
    data = out[: ends[-1] if count else 0]
    return Batch(data, starts, ends, batch.lines[origins[:count]], refusals), outcomes


@subroutine
def _word(data: Array, at: int, end: int) -> tuple[int, int]:
    while at < end and data[at] <= _SPACE:
        at += 1
    start = at
    while at < end and data[at] > _SPACE:
        at += 1
    return start, at


@subroutine
def _integer(data: Array, start: int, end: int) -> int:
    number = 0
    for at in range(start, end):
        if not _ZERO <= data[at] <= _NINE or at - start == _MAX_DIGITS:
            return -1
        number = 10 * number + data[at] - _ZERO
    return number if end > start else -1


@subroutine
def _is_zero(data: Array, start: int, end: int) -> bool:
    zeros = 0
    for at in range(start, end):
        byte = data[at]
        if byte | 0x20 == _E or byte | 0x20 == _D:
            break
        if byte != _ZERO and byte != _POINT and byte != _PLUS and byte != _MINUS:
            return False
        zeros += byte == _ZERO
    return zeros > 0


@subroutine
def _put_index(out: Array, at: int, index: int) -> int:
    digits, rest = 1, index // 10
    while rest:
        digits, rest = digits + 1, rest // 10
    for place in range(digits):
        out[at + digits - 1 - place], index = _ZERO + index % 10, index // 10
    out[at + digits] = _TAB
    return at + digits + 1


@subroutine
def _put_value(out: Array, at: int, data: Array, start: int, end: int, negate: bool) -> int:
    if negate:
        sign = data[start] if start < end else _ONE
        start += (sign == _MINUS) + (sign == _PLUS)
        out[at] = _MINUS
        at += sign != _MINUS
    out[at] = _ONE  # stays only for a pattern, which has no text to copy
    for offset in range(end - start):
        # Fortran writes 1.0D+00.
        out[at + offset] = _E if data[start + offset] | 0x20 == _D else data[start + offset]
    return at + max(end - start, 1)


@kernel
def _write_entries(
    data: Array,
    starts: Array,
    ends: Array,
    dense: bool,
    pattern: bool,
    mirror: int,
    height: int,
    width: int,
    row_base: int,
    col_base: int,
    cursor: Array,
    out: Array,
    out_ends: Array,
    origins: Array,
    outcomes: Array,
) -> int:
    count, at = 0, 0
    for line in range(len(starts)):
        end = ends[line]
        start, stop = _word(data, starts[line], end)
        if dense:
            row, col = cursor[0] + 1, cursor[1] + 1
            cursor[0] += 1
            if cursor[0] >= height:
                cursor[0], cursor[1] = (col + (mirror < 0) if mirror else 0), col
        else:
            row = _integer(data, start, stop)
            start, stop = _word(data, stop, end)
            col = _integer(data, start, stop)
            start, stop = _word(data, stop, end)
        if row < 0 or col < 0 or (start == stop) != pattern or _word(data, stop, end)[0] < end:
            outcomes[line] = _MALFORMED
        elif row == 0 or col == 0:
            outcomes[line] = _INDEX_ZERO
        elif row > height or col > width:
            outcomes[line] = _OUTSIDE
        else:
            outcomes[line] = _BELOW if row > col else _ABOVE if row < col else _DIAGONAL
            copies = 1 + (mirror != 0 and row != col)
            for copy in range(0 if dense and _is_zero(data, start, stop) else copies):
                at = _put_index(out, _put_index(out, at, row - 1 + row_base), col - 1 + col_base)
                at = _put_value(out, at, data, start, stop, copy == 1 and mirror < 0)
                out_ends[count], origins[count] = at, line
                count, row, col = count + 1, col, row
    return count
