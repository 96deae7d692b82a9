"""Matrix Market files against SciPy's writer, and edge lists."""

import io

import numpy as np
import pytest
from scipy import io as scipy_io
from scipy import sparse

from consumer.common.errors import MatsketchError, UsageError
from tests.files.support import config, read, sums


def indexed(value="v", base=0, **input):
    axes = {a: {"field": a, "type": "index", "size": 120, "base": base} for a in ("row", "col")}
    return config(axes | {"value": value}, input=input)


@pytest.mark.parametrize("dense", [False, True])
@pytest.mark.parametrize("field", ["real", "integer"])
@pytest.mark.parametrize("symmetry", ["general", "symmetric", "skew-symmetric"])
@pytest.mark.parametrize("base", [0, 1])
def test_matrix_market_gives_the_matrix_that_scipy_wrote(tmp_path, dense, field, symmetry, base):
    random = np.random.default_rng(1)
    matrix = random.normal(0, 50, (104, 104)) * (random.random((104, 104)) < 0.1)
    matrix = matrix.astype(int) if field == "integer" else matrix
    forms = {"general": matrix[:, :11], "symmetric": matrix + matrix.T}
    matrix, out = forms.get(symmetry, matrix - matrix.T), io.BytesIO()
    stored = matrix if dense else sparse.coo_array(matrix)
    scipy_io.mmwrite(out, stored, comment="a\nb", field=field, symmetry=symmetry)
    expected = {at: value for at, value in np.ndenumerate(matrix) if value}
    assert sums(tmp_path, out.getvalue(), indexed(base=base)) == pytest.approx(expected, rel=1e-15)


def market(kind, body):
    return f"%%MatrixMarket matrix {kind}\r\n%\r\n\r\n{body}"


def test_a_pattern_counts_ones(tmp_path):
    content = market("coordinate pattern symmetric", "3 3 2\n2 1\n  3\t3 \n")
    assert sums(tmp_path, content, indexed()) == {(1, 0): 1, (0, 1): 1, (2, 2): 1}


def test_indented_lines_read_as_in_scipy(tmp_path):
    content = " %%MatrixMarket matrix coordinate real general\n % a\n 2 2 2\n1 1 2.5\n 2 1 3\n"
    expected = dict(scipy_io.mmread(io.BytesIO(content.encode())).todok().items())
    assert sums(tmp_path, content, indexed()) == expected == {(0, 0): 2.5, (1, 0): 3}


@pytest.mark.parametrize("symmetry", ["general", "symmetric", "skew-symmetric"])
def test_a_dense_file_keeps_its_place_across_batches(tmp_path, monkeypatch, symmetry):
    monkeypatch.setattr("consumer.files.batch._BATCH_RECORDS", 7)
    lower = np.tril(np.arange(144).reshape(12, 12) + 1)
    matrix = {"general": lower, "symmetric": lower + lower.T}.get(symmetry, lower - lower.T)
    out = io.BytesIO()
    scipy_io.mmwrite(out, matrix, symmetry=symmetry)
    expected = {at: value for at, value in np.ndenumerate(matrix) if value}
    assert sums(tmp_path, out.getvalue(), indexed()) == expected


def test_a_skew_pattern_and_a_batch_with_no_good_entry(tmp_path):
    content = market("coordinate pattern skew-symmetric", "2 2 1\n2 1\n")
    assert sums(tmp_path, content, indexed()) == {(1, 0): 1, (0, 1): -1}
    content = market("coordinate real symmetric", "2 2 1\n2\n")
    assert sums(tmp_path, content, indexed(), rejected=1) == {}


def test_fortran_exponents(tmp_path):
    content = market("array real skew-symmetric", "2 2\n+1.5D+02\n")
    assert sums(tmp_path, content, indexed()) == {(1, 0): 150, (0, 1): -150}


def test_a_bad_entry_is_rejected_alone(tmp_path, caplog):
    content = market("coordinate real general", "2 2 4\n3 1 1\n1 x 1\n1 1 nan\n2 2 7\n")
    assert sums(tmp_path, content, indexed(), rejected=3) == {(1, 1): 7}
    assert all(f"line {line}: rejected" in caplog.text for line in (5, 6, 7))


@pytest.mark.parametrize(
    ("kind", "body", "error"),
    [
        ("coordinate real general", "2 2 3\n1 1 1\n", "truncated: .* promises 3 entries, not 1"),
        ("array real general", "1 1\n1\n2\n", "promises 1 entries, not 2"),
        ("array real general", "2 2\n1 2\n3 4\n", "line 5 does not hold one number"),
        ("coordinate real general", "2 2 1\n0 1 1\n", "line 5 has the index 0"),
        ("coordinate complex general", "1 1 1\n1 1 1 1\n", "its values are complex"),
        ("coordinate real symmetric", "2 2 2\n1 2 1\n2 1 1\n", "both sides of the diagonal"),
        ("coordinate real symmetric", "2 3 0\n", "its size is 2 × 3"),
        ("coordinate real general", "", "size is missing"),
        ("coordinate real general", "2 2\n", "line 4 should give the numbers"),
        ("coordinate real", "1 1 0\n", "its first line is"),
    ],
)
def test_a_doubtful_matrix_is_an_error(tmp_path, kind, body, error):
    with pytest.raises(MatsketchError, match=error):
        sums(tmp_path, market(kind, body), indexed())


EDGES = {(0, 1): 2.5, (7, 100): -3}


@pytest.mark.parametrize(
    "content",
    [
        "0 1 2.5\n7 100 -3",
        "# Directed graph, with a value v for each row\n# From\tTo\n0\t1\t2.5\n7\t100\t-3\n",
        "% sym weighted\r\n   0    1   2.5 # first\r\n\r\n# half way\r\n   7  100    -3\r\n",
        "# Edges, v, and nothing else\n0 1 2.5\n7 100 -3",
        "v col row\n2.5 1 0\n-3 100 7\n",
        "# v col row\n2.5 1 0\n# half way\n-3 100 7\n",
        "# v\tcol\trow\n2.5\t1\t0\n# half way\n-3\t100\t7\n",
        '"row" "col" "v"\n"0" "1" 2.5\n"7" "100" -3\n',
        "0 1 2,5\n7 100 -3\n",
    ],
)
def test_edge_lists(tmp_path, content):
    assert sums(tmp_path, content, indexed()) == EDGES


def test_without_a_value_each_edge_is_one(tmp_path):
    for content in ("0 1\n0 1\n", "0 1 {}\n0 1 {}\n", "0 1 9 1700000000\n0 1 9 1700000001\n"):
        assert sums(tmp_path, content, indexed(None)) == {(0, 1): 2}


def test_tabs_let_labels_hold_spaces(tmp_path):
    content = "New York\tLos Angeles\t3\nRome\tOslo\t4\n"
    expected = {("New York", "Los Angeles"): 3, ("Rome", "Oslo"): 4}
    assert sums(tmp_path, content, config(input={})) == expected


def test_the_time_comes_last(tmp_path):
    assert read(tmp_path, "0 1 2.5 60\n", indexed(time="ts")) == [(60 * 10**9, 0, 1, 2.5)]
    assert read(tmp_path, "0 1 60\n", indexed(None, time="ts")) == [(60 * 10**9, 0, 1, 1)]


def test_columns_that_leave_a_doubt_must_be_named(tmp_path):
    with pytest.raises(UsageError, match=r"4 columns and no header.*input\.columns"):
        sums(tmp_path, "0 1 60 2.5\n", indexed())
    assert sums(tmp_path, "0 1 60 2.5\n", indexed(columns="row,col,t,v")) == {(0, 1): 2.5}
    with pytest.raises(UsageError, match="remove value to count each edge as 1"):
        sums(tmp_path, "0 1\n", indexed())
    with pytest.raises(UsageError, match="the first row has from, to, weight"):
        sums(tmp_path, "from to weight\n0 1 2\n", indexed())
    with pytest.raises(UsageError, match="the first row has From, To"):
        sums(tmp_path, "From\tTo\nalice\tbob\n", config({"row": "a", "col": "b"}, input={}))
    with pytest.raises(UsageError, match="its time seems to be column 1"):
        read(tmp_path, "1767607200 0 1 2\n", indexed(time="ts"))
