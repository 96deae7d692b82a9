"""The compiled cutters against Python's own parsers, wherever the chunks happen to end."""

import csv
import io
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from consumer.files import protobuf
from consumer.files.edge_list import edge_rows
from consumer.files.json_values import json_records
from consumer.files.rows import MAX_QUOTED_BYTES, rows
from consumer.files.source import UnreadableError

steps = st.integers(1, 40)
line_ends = st.sampled_from(["\n", "\r\n", "\r"])


def chunked(data, step):
    return (data[at : at + step] for at in range(0, len(data), step))


def numbered(batches):
    return [(int(b.lines[i]), b.record(i)) for b in batches for i in range(len(b))]


@given(
    st.lists(st.lists(st.text('ab,;" \n\r\té', max_size=5), max_size=4), max_size=8),
    st.sampled_from(",;\t"),
    line_ends,
    steps,
)
def test_rows_are_those_of_the_csv_module(table, delimiter, line_end, step):
    text, expected = "", []
    for cells in table:
        out = io.StringIO(newline="")
        csv.writer(out, delimiter=delimiter).writerow(["x", *cells])
        row = out.getvalue().removesuffix("\r\n")
        expected.append((len(text.encode().splitlines()) + 1, row.encode()))
        text += row + line_end
    for data in (text, text.removesuffix(line_end)):
        assert numbered(rows(chunked(data.encode(), step), delimiter)) == expected


@given(st.text('ab" \t\n\r', max_size=60), steps)
def test_lines_are_those_of_splitlines(text, step):
    data = text.encode()
    expected = [(n, line) for n, line in enumerate(data.splitlines(), 1) if line.strip()]
    assert numbered(rows(chunked(data, step))) == expected


@pytest.mark.parametrize(
    "rest", [b"c,1\n" * 3, b"c,1\n" * MAX_QUOTED_BYTES, b'"c",1\n' * 3], ids=len
)
def test_a_stray_quote_spoils_only_its_line(rest):
    data = b'a 5" disk,1\n"b,1\n' + rest
    assert [row for _, row in numbered(rows(chunked(data, 999), ","))] == data.splitlines()


values = st.recursive(
    st.none() | st.integers() | st.text('a"\\{}[],\né', max_size=6),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text("k}", max_size=2), inner),
    max_leaves=6,
)


@given(
    st.lists(st.fixed_dictionaries({"a": values, "b": values}), min_size=1, max_size=5),
    st.sampled_from([None, 0, 2, "\t"]),
    st.booleans(),
    steps,
)
def test_json_values_are_those_of_the_json_module(events, indent, as_array, step):
    parts = [events] if as_array else events
    data = "\n".join(json.dumps(part, indent=indent) for part in parts).encode()
    found = numbered(json_records(data, chunked(data, step)))
    assert [json.loads(record) for _, record in found] == events
    assert all(b"{" in data.splitlines()[line - 1] for line, _ in found)


@given(st.lists(st.binary(max_size=300), min_size=1), st.sampled_from([b"", b"\n"]), steps)
def test_messages_are_cut_at_their_lengths(bodies, separator, step):
    from google.protobuf.internal.encoder import _VarintBytes

    records = [_VarintBytes(len(body)) + body for body in bodies]
    data = b"".join(record + separator for record in records)
    found = numbered(protobuf.messages(chunked(data, step), separator))
    assert found == list(enumerate(records, 1))


@given(st.lists(st.lists(st.text("ab1", min_size=1), min_size=3, max_size=3)), st.data())
def test_edges_are_those_of_split(table, draw):
    def blanks(least):
        return draw.draw(st.text(" \t", min_size=least, max_size=3))

    text = "".join(
        f"% note\n{blanks(0)}{a}{blanks(1)}{b}{blanks(1)}{c}{blanks(1)}# note\n"
        for a, b, c in table
    )
    found = numbered(edge_rows(chunked(text.encode(), 7), 3))
    assert [[c.strip() for c in row.decode().split("\t")] for _, row in found] == table


@given(st.binary(max_size=80) | st.text('{}[]",\\\n\r a', max_size=80).map(str.encode), steps)
def test_where_chunks_end_never_matters(data, step):
    for cutter in (
        lambda chunks: rows(chunks, ","),
        lambda chunks: json_records(b"[", chunks),
        lambda chunks: protobuf.messages(chunks, b"\n"),
    ):
        outcomes = []
        for size in (step, 1000):
            try:
                outcomes.append(numbered(cutter(chunked(data, size))))
            except UnreadableError as error:
                outcomes.append(str(error))
        assert outcomes[0] == outcomes[1]
