"""`estimate` and `init`, as a shell sees them."""

import csv
import gzip
import json
import os
import pty
import subprocess
from collections import Counter
from contextlib import suppress

import numpy as np
import pytest
import yaml
from typer.testing import CliRunner

from consumer.cli import build_app
from consumer.cli.init import presets
from consumer.common.errors import UsageError
from consumer.common.logs import log
from consumer.estimates.loading import load_config
from consumer.estimates.sketch_plan import SketchPlan
from tests.files.support import csv_text, settings, write
from tests.support.data import shared_data
from tests.support.service import MATSKETCH, environment, matsketch


@pytest.fixture
def configure(tmp_path):
    def configure(*args, **sections):
        return write(tmp_path, yaml.safe_dump(settings(*args, **sections)), "config.yaml")

    return configure


@pytest.fixture
def run(monkeypatch):
    """A command in this process, which spares loading the kernels again."""
    for name in ("handlers", "propagate", "level"):
        monkeypatch.setattr(log, name, getattr(log, name))
    runner, app = CliRunner(), build_app()
    return lambda *args, **options: runner.invoke(
        app, list(map(str, args)), catch_exceptions=False, **options
    )


def messages(result):
    return [json.loads(line) for line in result.stdout.splitlines()]


def test_one_final_message_per_window_in_time_order(run, configure):
    result = run("estimate", "-c", configure(), "-", input=csv_text())
    assert (result.exit_code, result.stderr) == (0, "")
    assert [(m["window"]["start"], m["status"], m["result"]["sum"]) for m in messages(result)] == [
        ("2026-01-05T10:00:00Z", "final", 11960),
        ("2026-01-05T10:01:00Z", "final", 1500.5),
        ("2026-01-05T10:02:00Z", "final", 0.25),
    ]


def test_without_a_time_a_file_is_one_window_unless_a_size_is_set(run, configure):
    (message,) = messages(run("estimate", "-c", configure(input={}), "-", input=csv_text()))
    assert (message["window"], message["result"]["sum"]) == (None, 13460.75)
    with pytest.raises(UsageError, match=r"set input\.time"):
        run("estimate", "-c", configure(input={}, window={"size": "5m"}), "-", input=csv_text())


def test_an_estimate_that_needs_windows_asks_for_a_time(run, configure):
    path = configure(input={}, estimates={"moved": {"kind": "change", "matrix": "m"}})
    with pytest.raises(UsageError, match=r"set input\.time"):
        run("estimate", "-c", path, "-", input=csv_text())


def test_rejections_have_their_lines_and_a_status_of_3(run, configure, tmp_path):
    path = write(tmp_path, "Title\n\n" + csv_text() + "60,a,b,inf\n" * 15 + "60,a\n")
    result = run("estimate", "-c", configure(), path)
    assert (result.exit_code, sum(m["updates"] for m in messages(result))) == (3, 4)
    *shown, summary = result.stderr.splitlines()
    assert len(shown) == 11
    assert f"{path}, line 9: rejected (bad_number)" in shown[0]
    assert "line 24: rejected (malformed)" in shown[-1]
    assert summary.endswith("16 of 20 events were rejected: 15 bad_number, 1 malformed")


def test_it_is_loud_when_all_is_rejected(run, configure):
    path = configure({"row": {"field": "src", "type": "ip"}, "col": "dst"})
    result = run("estimate", "-c", path, "-", input=csv_text())
    assert result.exit_code == 3
    assert "ALL INPUT WAS REJECTED, so the config is probably wrong" in result.stderr


def test_arrays_of_each_window_and_of_the_last(run, configure, tmp_path):
    axes = {a: {"field": f, "type": "index", "size": 2} for a, f in (("row", "i"), ("col", "j"))}
    shape = {"kind": "low_rank", "matrix": "m", "rank": 1}
    path = configure(axes | {"value": "v"}, estimates={"shape": shape})
    run(
        "estimate",
        "-c",
        path,
        "--arrays",
        tmp_path / "a",
        "-",
        input="ts,i,j,v\n60,0,1,3\n0,1,1,-2",
    )
    expected = {
        "shape/19700101T000000Z.npz": [[0, 0], [0, -2]],
        "shape/19700101T000100Z.npz": [[0, 3], [0, 0]],
        "shape.npz": [[0, 3], [0, 0]],
    }
    for name, matrix in expected.items():
        with np.load(tmp_path / "a" / name) as found:
            np.testing.assert_allclose(found["u"] * found["s"] @ found["vt"], matrix, atol=1e-9)


def test_a_failure_is_one_line_and_prints_no_result(configure, tmp_path):
    path = write(tmp_path, gzip.compress(csv_text().encode())[:-4])
    result = matsketch("estimate", "-c", configure(), path)
    assert (result.returncode, result.stdout) == (1, "")
    assert result.stderr.startswith(f"matsketch: {path}: the gzip data is truncated")
    assert result.stderr.count("\n") == 1


def test_a_closed_pipe_is_quiet(configure, tmp_path):
    path = write(tmp_path, "ts,src,dst,bytes\n" + "".join(f"{60 * n},a,b,1\n" for n in range(900)))
    command = [*MATSKETCH, "estimate", "-c", configure(), path]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, env=environment(), **pipes) as process:
        process.stdout.readline()
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)


def test_a_terminal_gets_tables_that_a_label_cannot_steer(configure, tmp_path):
    event = {"ts": 0, "src": "\x1b]0;x\x07[red]:smile:\x9b", "dst": "b", "bytes": 1234567}
    path = configure(estimates={"top": {"kind": "top", "matrix": "m"}})
    screen, terminal = pty.openpty()
    command = [*MATSKETCH, "estimate", "-c", path, write(tmp_path, json.dumps(event))]
    with subprocess.Popen(command, env=environment({"COLUMNS": "100"}), stdout=terminal):
        os.close(terminal)
        shown = b""
        with suppress(OSError), os.fdopen(screen, "rb", 0) as reader:
            while more := reader.read(4096):
                shown += more
    assert rb"\x1b]0;x\x07[red]:smile:\x9b" in shown
    assert b"1,234,567" in shown and b"\x1b]" not in shown


@pytest.mark.parametrize(
    "preset", sorted({*presets(), "goflow2", "pmacct", "matrix", "regression"})
)
def test_every_preset_loads(run, tmp_path, preset):
    config = load_config(write(tmp_path, run("init", preset).stdout), {})
    assert 0 < SketchPlan(config).max_nbytes < config.memory_limit


def test_an_unknown_preset_lists_the_known(run):
    with pytest.raises(UsageError, match=r"choose from .*goflow2"):
        run("init", "netflow")


def test_the_pmacct_preset_on_real_output_agrees_with_the_flows(run):
    sources = Counter()
    with shared_data("cesnet-flows.csv").open() as file:
        for flow in csv.DictReader(file):
            sources[flow["src"]] += int(flow["bytes"])
    result = run("estimate", "-c", presets()["pmacct"], shared_data("cesnet-pmacct.jsonl"))
    found = {message["estimate"]: message["result"] for message in messages(result)}
    assert (result.exit_code, found["volume"]["sum"]) == (0, 49_001_404)
    assert [(i["key"], i["value"]) for i in found["sources"]["items"]] == sources.most_common(10)
