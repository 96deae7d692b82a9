"""`matsketch replay` over files."""

import json
import os
import pty
import subprocess
import time
from contextlib import suppress

import numpy as np
import pytest
import yaml

from consumer.config.input import InputConfig
from consumer.replay.bounds import TimeRange
from tests.support.data import shared_data
from tests.support.service import MATSKETCH, environment


def index(field, size):
    return {"field": field, "type": "index", "size": size}


GRID = {"matrices": {"m": {"row": index("i", 12), "col": index("j", 9), "value": "v"}}}
FLOWS = {
    "input": {"time": "ts"},
    "matrices": {
        "m": {"row": {"field": "src", "type": "ip"}, "col": {"field": "dst"}, "value": "v"}
    },
}
MATRIX = np.random.default_rng(0).integers(1, 9, (12, 9)) * (np.arange(12) != 4)[:, None]


def csv(path, header, rows):
    path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n")
    return path


@pytest.fixture
def grid(tmp_path):
    """By row, each entry in two updates."""
    rows = [(i, j, v) for (i, j), a in np.ndenumerate(MATRIX) if a for v in (a + 50, -50)]
    return csv(tmp_path / "grid.csv", "i,j,v", rows)


@pytest.fixture
def flows(tmp_path):
    rows = [(30, "10.0.0.1", "web", 5), (10, "::ffff:10.0.0.1", "db", 7), (20, "10.0.0.2", "db", 2)]
    return csv(tmp_path / "flows.csv", "ts,src,dst,v", rows)


def test_email_by_low_rank_and_cur(replay):
    path = shared_data("email-eu-core.csv.gz")
    table, matrix = np.loadtxt(path, int, delimiter=",", skiprows=1), np.zeros((1005, 1005))
    np.add.at(matrix, (table[:, 0], table[:, 1]), 1)
    best = np.linalg.norm(np.linalg.svdvals(matrix)[5:])
    config = {"matrices": {"m": {"row": index("src", 1005), "col": index("dst", 1005)}}}

    status, message, _, a = replay(config, "low-rank --matrix m --rank 5", path)
    assert (status, message["passes"], message["updates"]) == (0, 2, len(table))
    assert np.linalg.norm(matrix - a["u"] * a["s"] @ a["vt"]) <= 1.05 * best

    a = replay(config, "cur --rank 5", path).arrays
    assert np.linalg.norm(matrix - a["c"] @ a["u"] @ a["r"]) <= 1.08 * best
    assert np.array_equal(a["c"], matrix[:, a["cols"]])
    assert np.array_equal(a["r"], matrix[a["rows"]])


@pytest.mark.parametrize(("options", "passes"), [("", 2), ("--ordered", 1), ("--passes 3", 3)])
def test_low_rank_fills_index_axes(replay, grid, options, passes):
    _, message, stderr, a = replay(GRID, f"low-rank --rank 9 {options}", grid)
    np.testing.assert_allclose(a["u"] * a["s"] @ a["vt"], MATRIX, atol=1e-8)
    assert message["passes"] == passes
    assert f"pass {passes} of {passes}" in stderr


def test_each_other_algorithm_gives_the_exact_answer_of_a_small_matrix(replay, grid):
    assert np.array_equal(replay(GRID, "product", grid).arrays["c"], MATRIX.T @ MATRIX)
    assert replay(GRID, "rank", grid).message["result"] == {"value": 9}
    a = replay(GRID, "sparsify", grid).arrays
    assert np.array_equal(MATRIX[a["rows"], a["cols"]], a["values"])
    assert len(a["values"]) == np.count_nonzero(MATRIX)
    a = replay(GRID, "top --of cols -k 9", grid).arrays
    assert np.array_equal(MATRIX.sum(axis=0)[a["keys"]], a["values"])
    edges = (MATRIX.sum() - np.trace(MATRIX), True)
    cut = replay(GRID, "max-cut", grid).message["result"]
    assert (cut["total"], cut["whole"]) == edges
    for options in ("", "--ordered"):
        norm = replay(GRID, f"schatten --p 6 {options}", grid).message["result"]["value"]
        assert norm == pytest.approx(np.linalg.norm(np.linalg.svdvals(MATRIX), 6), rel=0.05)


def test_rows_without_a_key_are_numbered_as_they_come(replay, tmp_path):
    path = csv(tmp_path / "table.csv", "a,b,y", MATRIX[:, :3])
    config = {"matrices": {"x": {"fields": ["a", "b"]}, "y": {"fields": ["y"]}}}
    product = replay(config, "product -m x --with y", path)
    assert np.array_equal(product.arrays["c"], MATRIX[:, :2].T @ MATRIX[:, 2:3])
    assert product.message["passes"] == 2
    a = replay(config, "low-rank -m x --ordered", path).arrays
    np.testing.assert_allclose(a["u"] * a["s"] @ a["vt"], MATRIX[:, :2], atol=1e-8)


def test_cur_names_addresses_and_labels(replay, flows):
    _, message, _, a = replay(FLOWS, "cur --rank 2", flows)
    longest = {"key": "10.0.0.1", "sum": 12, "length": pytest.approx(74**0.5), "entries": 2}
    assert message["result"]["rows"][0] == longest
    found = {
        (row, col): value
        for row, values in zip(a["row_keys"], (a["c"] @ a["u"] @ a["r"]).round(9), strict=True)
        for col, value in zip(a["col_keys"], values, strict=True)
        if value
    }
    assert found == {("10.0.0.1", "web"): 5, ("10.0.0.1", "db"): 7, ("10.0.0.2", "db"): 2}


def test_a_huge_index_axis_is_written_as_entries(replay, grid):
    config = {"matrices": {"m": GRID["matrices"]["m"] | {"row": index("i", 2**40)}}}
    a = replay(config, "cur", grid).arrays
    assert a["c_shape"].tolist() == [2**40, 9]
    assert np.array_equal(MATRIX[a["c_row"], a["cols"][a["c_col"]]], a["c_data"])


def test_a_time_range_holds_its_start_and_not_its_end(replay, flows):
    message = replay(FLOWS, "top --from 10 --to 1970-01-01T00:00:30Z", flows).message
    assert [item["value"] for item in message["result"]["items"]] == [7, 2]
    assert message["window"] == {"start": "1970-01-01T00:00:10Z", "end": "1970-01-01T00:00:30Z"}


@pytest.mark.parametrize(
    "algorithm", ["low-rank", "cur", "product", "sparsify", "schatten", "rank", "top"]
)
def test_an_empty_range_is_an_empty_answer_and_a_warning(replay, flows, algorithm):
    status, message, stderr, _ = replay(FLOWS, f"{algorithm} --from 100", flows)
    assert (status, message["updates"]) == (0, 0)
    assert "holds no update" in stderr


@pytest.mark.parametrize(
    "text", ["1767607200", "1767607200000", "2026-01-05T10:00:00z", "2026-01-05 11:00"]
)
def test_spellings_of_one_instant(text):
    prague = InputConfig(timezone="Europe/Prague")
    assert TimeRange.parse(text, None, prague).start == 1767607200 * 10**9


def test_times_relative_to_now():
    start, end = TimeRange.parse("90m", "now", InputConfig())
    assert end - start == 5400 * 10**9
    assert end / 1e9 == pytest.approx(time.time(), abs=300)


@pytest.mark.parametrize("algorithm", ["low-rank --ordered", "schatten --ordered"])
def test_the_line_that_breaks_row_order_is_named(replay, tmp_path, algorithm):
    rows = [(0, 0, 1), (0, 1, "bad"), (2, 0, 1), (2, 1, 1), (0, 2, 1), (2, 2, 1)]
    status, message, stderr, _ = replay(GRID, algorithm, csv(tmp_path / "a.csv", "i,j,v", rows))
    assert (status, message) == (1, None)
    assert "a.csv, line 6 breaks row order: row 0 comes back" in stderr
    assert stderr.count("rejected (") == 1


def test_the_line_that_breaks_column_order_is_named(replay, grid):
    assert "line 20 breaks column order: column 0" in replay(GRID, "product --ordered", grid).stderr


def test_rejected_input_is_reported_once_and_exits_3(replay, tmp_path):
    path = csv(tmp_path / "a.csv", "i,j,v", [(0, 0, 1), (99, 0, 1), (1, 1, 2)])
    status, message, stderr, _ = replay(GRID, "cur", path)
    assert (status, message["rejected"], message["updates"]) == (3, 1, 2)
    assert stderr.count("line 3: rejected") == 1


@pytest.mark.parametrize(
    ("algorithm", "complaint"),
    [
        ("lowrank", "did you mean 'low-rank'"),
        ("top --matrix n", "no matrix 'n'"),
        ("top --rank 3", "no use for --rank"),
        ("top --of all", "of must be"),
        ("cur --passes 1", "passes must be 2 or 3"),
        ("low-rank --epsilon 2", "between 0 and 1"),
        ("product --epsilon 0.1", "without --ordered has no use for --epsilon"),
        ("schatten --p 3", "even p"),
        ("max-cut", "ip rows and label columns"),
        ("top --from yesterday", "is not a time"),
        ("top --from 20 --to 10", "is not before"),
        ("top --offsets 1:2", "are for Kafka"),
    ],
)
def test_wrong_usage(replay, flows, algorithm, complaint):
    status, _, stderr, _ = replay(FLOWS, algorithm, flows)
    assert status == 2
    assert complaint in stderr


def test_the_memory_limit_is_named(replay, flows):
    status, _, stderr, _ = replay(FLOWS, "sparsify --samples 100000000", flows)
    assert status == 1
    assert "memory_limit" in stderr


def test_a_pipe_is_read_twice_and_a_terminal_gets_bars_and_a_table(tmp_path):
    config = tmp_path / "config.yaml"
    config.write_text(
        yaml.safe_dump(FLOWS | {"estimates": {"s": {"kind": "totals", "matrix": "m"}}})
    )
    ours, theirs = pty.openpty()
    command = [*MATSKETCH, "replay", "-c", config, "-a", "top", "--of", "entries", "-"]
    event = json.dumps({"ts": 1, "src": "10.0.0.1", "dst": "web", "v": 1234}).encode()
    env = environment({"TERM": "xterm", "NO_COLOR": "1"})
    subprocess.run(command, input=event, stdout=theirs, stderr=theirs, env=env, check=True)
    os.close(theirs)
    shown = b""
    with os.fdopen(ours, "rb", buffering=0) as terminal, suppress(OSError):  # EIO is the end
        while chunk := terminal.read(65536):
            shown += chunk
    assert "10.0.0.1 → web" in shown.decode() and "1,234" in shown.decode()
    assert all(f"pass {n} of 2 ".encode() in shown for n in (1, 2))
