import csv
import io

import pytest
from hypothesis import given, seed
from hypothesis import strategies as st

from tests.decode.helpers import LABELS, decode, reasons, triples

COLUMNS = {"format": "csv", "columns": "a,b,v"}
BOTH = [("x", "y", 1), ("p", "q", 2)]
CELLS = st.text('xyz é,;\t|"\r\n#', min_size=1, max_size=40).map(str.strip).filter(bool)


@seed(1)
@given(
    st.lists(st.tuples(CELLS, CELLS, st.integers(-999, 999)), max_size=8),
    st.sampled_from(",;\t| "),
    st.sampled_from([csv.QUOTE_ALL, csv.QUOTE_MINIMAL, csv.QUOTE_NONNUMERIC]),
)
def test_what_the_csv_module_writes_is_read_back(rows, delimiter, quoting):
    def written(rows):
        text = io.StringIO()
        style = csv.QUOTE_ALL if delimiter == " " else quoting
        csv.writer(text, delimiter=delimiter, quoting=style).writerows(rows)
        return text.getvalue()

    one_each = [written([row]) for row in rows]
    assert (
        triples(decode([*one_each, written(rows)], LABELS, **COLUMNS, delimiter=delimiter))
        == rows * 2
    )
    headed = written([("v", "b", "a"), *(row[::-1] for row in rows)])
    assert triples(decode([headed], LABELS, format="csv", delimiter=delimiter)) == rows


@pytest.mark.parametrize(
    "record",
    ["x,y,1\np,q,2", "\ufeffa,b,v\r\nx,y,1\r\n\r\n,,\r\np,q,2\r\n", " x , y ,1\r p,\t\"q\" ,2,,",
     " V ,other,\"B\",A\n1,,y,x\n2,7,q,p", "a,b,v\nx,y,1\nA,B,V\np,q,2",
     "A,a,b,v,\n?,x,y,1,\n?,p,q,2"],
)  # fmt: skip
def test_resavings_give_the_clean_result(record):
    events = decode([record], LABELS, **COLUMNS)
    assert (triples(events), events.rejections) == (BOTH, [])


def test_a_header_alone_is_skipped_but_a_row_that_looks_like_one_counts():
    events = decode(
        ["a,b", "A, B\r\n", "b,a", "a,a", ""], {"row": "a", "col": "b"}, format="csv", columns="a,b"
    )
    assert (triples(events), events.skipped) == ([("b", "a", 1), ("a", "a", 1)], 3)


def test_a_records_header_does_not_reach_the_next_record():
    assert triples(decode(["b,a,v\ny,x,1", "p,q,2"], LABELS, **COLUMNS)) == BOTH


def test_columns_match_fields_in_any_case():
    assert triples(decode(["x,1,y"], LABELS, format="csv", columns=[" A", "V ", "b"])) == BOTH[:1]


def test_a_space_delimiter_is_any_run_of_blanks():
    assert triples(decode(["  x \t y 1 ", "p\tq\t2"], LABELS, **COLUMNS, delimiter="space")) == BOTH


def test_decimal_commas():
    events = decode(["x;y;1,5", "x;y;1.234,5"], LABELS, **COLUMNS, delimiter=";", decimal=",")
    assert [value for _, _, value in triples(events)] == [1.5, 1234.5]


@pytest.mark.parametrize("row", ["x,y", "x,y,1,5", 'x,"y,1', 'x,"y"z,1'])
def test_a_row_of_the_wrong_shape_is_rejected_alone(row):
    events = decode([f"x,y,1\n{row}\np,q,2"], LABELS, **COLUMNS)
    assert (triples(events), reasons(events)) == (BOTH, ["malformed"])


def test_an_empty_cell_is_missing():
    assert reasons(decode([",y,1", 'x,"",1', "x,y,"], LABELS, **COLUMNS)) == ["missing_field"] * 3


def test_rows_with_neither_columns_nor_header_name_the_setting():
    (rejection,) = decode(["x,y,1"], LABELS, format="csv").rejections
    assert "input.columns" in rejection.detail


def test_two_columns_of_one_name_are_refused():
    for events in (
        decode(["a,b,v,v\nx,y,1,2"], LABELS, format="csv"),
        decode(["x,y,1,2"], LABELS, format="csv", columns="a,b,v,v"),
    ):
        assert "two columns" in events.rejections[0].detail
        assert triples(events) == []
