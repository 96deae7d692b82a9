"""A header names the same field from a topic and from a file."""

import unicodedata

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st

from consumer.decode.formats.csv_cells import join_row, split_row
from consumer.decode.headers import find_columns
from consumer.files.columnar import arrow_bytes
from tests.decode.helpers import decode, decoder, reasons, records, triples
from tests.files.support import config, sums


@pytest.mark.parametrize(
    ("field", "header"),
    [("účet", "ÚČET"), ("účet", unicodedata.normalize("NFD", "Účet")), ("straße", "STRASSE"),
     ("роль", "РОЛЬ"), ("src_addr", "# Src Addr"), ("src_addr", "SRC-ADDR"),
     ("src_addr", "src\u00a0addr\u200b"), ("계정", "% 계정")],
)  # fmt: skip
def test_every_source_matches_the_same_headers(tmp_path, field, header):
    matrix = {"row": field, "value": "v"}
    text = f"{header},v\nx,3\n"
    arrow = bytes(arrow_bytes(pa.record_batch([["x"], np.array([3])], [header, "v"])))
    expected = [("x", 0, 3)]
    assert triples(decode([text], matrix, format="csv")) == expected
    assert triples(decode(["x,3"], matrix, format="csv", columns=[header, "v"])) == expected
    assert triples(decode([arrow], matrix, format="arrow")) == expected
    assert sums(tmp_path, text, config(matrix, input={})) == {("x", 0): 3}


def test_a_repeat_of_the_configured_columns_is_skipped_in_any_case():
    events = decode(["РОЛЬ,ÚČET", "x,y"], {"row": "роль"}, format="csv", columns="роль,účet")
    assert (triples(events), events.skipped) == ([("x", 0, 1)], 1)


@pytest.mark.parametrize("header", ["Bytes,bytes%,k", "bytes,BYTES,k,Bytes"])
def test_the_closest_header_wins(tmp_path, header):
    matrix = {"row": "k", "value": "bytes"}
    text = f"{header}\n5,7,x" + ",9" * (header.count(",") - 2)
    assert triples(decode([text], matrix, format="csv")) == [("x", 0, 5)]
    assert sums(tmp_path, text, config(matrix, input={})) == {("x", 0): 5}


PIECES = [["", "#", "% ", " ", "x"], ["ú", "Ú", "U\u0301", "u"], ["_", " ", "- ", "\u00a0", ""],
          ["ss", "ß", "SS"], ["", "'", "\ufeff", "_"]]  # fmt: skip
HEADERS = st.tuples(*map(st.sampled_from, PIECES)).map("".join)


@pytest.fixture(scope="module")
def one_field():
    return decoder({"row": "ú_ss"}, format="csv")


@seed(1)
@settings(deadline=None, max_examples=300)
@given(st.lists(HEADERS, min_size=1, max_size=4))
def test_compiled_matching_agrees_with_python(one_field, headers):
    row = ",".join(map(str, range(len(headers))))
    events = one_field.decode(records([join_row(headers, ",") + b"\n" + row.encode()]))
    places = find_columns(headers, ["ú_ss"]).get("ú_ss", [])
    if len(places) == 1:
        assert triples(events) == [(str(places[0]), 0, 1)]
    else:
        assert reasons(events) == ["malformed"]


@seed(1)
@settings(deadline=None)
@given(st.lists(st.text('a é,;\t"\r\n'), min_size=1, max_size=5), st.sampled_from(",;\t "))
def test_a_joined_row_splits_into_its_cells(cells, delimiter):
    assert split_row(join_row(cells, delimiter), delimiter) == cells


def test_a_file_and_a_topic_agree_on_tabs_around_quotes(tmp_path):
    text = 'a,b\n\t"two\nlines"\t,y\n'
    matrix = {"row": "a", "col": "b"}
    assert triples(decode([text], matrix, format="csv")) == [("two\nlines", "y", 1)]
    assert sums(tmp_path, text, config(matrix, input={})) == {("two\nlines", "y"): 1}
