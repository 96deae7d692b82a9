"""Edge lists: tables whose cells are separated by spaces or tabs, with `#` or `%` comments."""

from collections import Counter
from collections.abc import Iterator, Sequence

from consumer.decode.formats.csv_cells import read_quoted
from consumer.files.batch import FileBatch
from consumer.files.rows import rows
from consumer.files.source import Chunks
from sketches.core import Array, kernel

_TAB, _SPACE, _QUOTE, _HASH, _PERCENT = b'\t "#%'


def edge_rows(chunks: Chunks, width: int) -> Iterator[FileBatch]:
    """The rows without comments, with one tab between cells. `width` is the number of columns."""
    for batch in rows(chunks):
        _tabulate(batch.data, batch.starts, batch.ends, width)
        yield batch.take(batch.ends > batch.starts)


def sample_edges(lines: Sequence[str]) -> list[list[str]]:
    """Roughly split the first lines into cells, to find the table's shape. Comments are dropped."""
    edges = [line.strip() for line in lines if line.strip() and line.lstrip()[0] not in "#%"]
    # Where tabs are used throughout, a label may hold spaces.
    tabbed = all("\t" in line for line in edges)
    cells = [line.partition(" #")[0].split("\t" if tabbed else None) for line in edges]
    return [[cell for cell in row if cell.strip()] for row in cells]


def usual_width(table: Sequence[Sequence[str]]) -> int:
    """The most common number of cells in a row."""
    return Counter(map(len, table)).most_common(1)[0][0] if table else 0


@kernel
def _tabulate(data: Array, starts: Array, ends: Array, width: int) -> None:
    """Rewrite each line in place, with single tabs between cells. A comment line becomes empty."""
    for record in range(len(starts)):
        start, end = starts[record], ends[record]
        while start < end and data[start] <= _SPACE:
            start += 1
        while start < end and data[end - 1] <= _SPACE:
            end -= 1
        if start < end and (data[start] == _HASH or data[start] == _PERCENT):
            end = start
        tabs = 0
        after_tab = False
        for at in range(start + 1, end):
            if data[at] > _SPACE:
                alone = data[at - 1] <= _SPACE and (at + 1 == end or data[at + 1] <= _SPACE)
                if data[at] == _HASH and alone:
                    break
                tabs += after_tab
            after_tab = data[at] == _TAB or (after_tab and data[at] == _SPACE)
        # If the tabs alone give enough cells, the spaces are part of labels.
        spaces_separate = tabs < width - 1
        out = quoted_until = start
        cells = 1
        gap = False
        for at in range(start, end):
            byte = data[at]
            quoted = at < quoted_until
            if byte == _HASH and cells >= width and not quoted and data[at - 1] <= _SPACE:
                break
            if not quoted and (byte == _TAB or (byte == _SPACE and (spaces_separate or gap))):
                gap = True
                continue
            if byte == _QUOTE and (gap or at == start):
                quoted_until = read_quoted(data, at + 1, end, _SPACE)[2]
            if gap:
                data[out] = _TAB
                out += 1
                cells += 1
                gap = False
            data[out] = byte
            out += 1
        starts[record], ends[record] = start, out
