import json

import numpy as np
import pytest

from consumer.common.events import Records
from consumer.decode import Decoder
from sketches import Updates
from tests.web.stand import LABELS, TRAFFIC, VOLUME, flows, top

SIZE = 400
INDICES = {side: {"field": side, "type": "index", "size": SIZE} for side in ("row", "col")}


@pytest.fixture
def dense():
    """160,000 light entries of either sign, under a heavy 3 × 3 block."""
    matrix = np.random.default_rng(1).integers(-9, 10, (SIZE, SIZE)).astype(float)
    matrix[np.ix_([7, 8, 9], [1, 2, 3])] = 1e5 * np.array([[9, -9, 0], [3, 2, 1], [1, 1, 1]])
    return matrix


def decoded(web, *events):
    """The updates that the real decoder makes, so that look-ups must agree with it."""
    values = [json.dumps(event).encode() for event in events]
    records = Records.of(values, np.zeros(len(values), np.int64), np.arange(len(values)))
    result = Decoder(web.config.input, web.config.matrices, seed=1, needs_time=False).decode(
        records
    )
    assert not result.rejections
    return result.matrices["m"].updates


def test_an_exact_window_answers_rows_columns_and_entries(stand):
    web = stand()
    web.feed(0, flows(("10.0.0.1", "::2", 5), ("10.0.0.1", "::3", 7), ("10.0.0.4", "::3", -1)))
    web.feed(1, flows(("10.0.0.1", "::2", 100)), final=False)
    first = {"window": "2026-01-05T10:00:00Z"}
    assert web.value(row="10.0.0.1", **first).json == {
        "matrix": "m",
        "window": {"start": "2026-01-05T10:00:00Z", "end": "2026-01-05T10:01:00Z"},
        "status": "final",
        "complete": True,
        "updates": 3,
        "exact": True,
        "confidence": 0.95,
        "of": "rows",
        "key": "10.0.0.1",
        "value": 12,
        "low": 12,
        "high": 12,
    }
    assert web.value(col="::3", **first).json["value"] == 6
    assert web.value(row="10.0.0.4", col="::3", **first).json["key"] == ["10.0.0.4", "::3"]
    assert web.value(row="10.0.0.4", col="::2", **first).json["value"] == 0
    newest = web.value(row="10.0.0.1").json
    assert (newest["value"], newest["status"]) == (100, "open")


@pytest.mark.parametrize(
    ("axis", "field", "spellings"),
    [
        ({"type": "ip"}, "10.0.0.1", ["::ffff:10.0.0.1", "167772161", " 10.0.0.1/32 "]),
        ({"type": "ip"}, "2001:db8::1", ["2001:0DB8:0:0::0001"]),
        ({"type": "ip", "prefix_v4": 24}, "10.0.0.1", ["10.0.0.200", "10.0.0.0/24"]),
        ({"type": "ip", "prefix_v6": 48}, "2001:db8::1", ["2001:db8:0:5::", "2001:db8::/48"]),
        ({"type": "ip", "groups": "groups.csv"}, "10.1.2.3", ["lab", "10.1.9.9"]),
        ({"type": "ip", "groups": "groups.csv"}, "10.2.2.3", ["campus", "10.0.0.0/9"]),
        ({"type": "ip", "groups": "groups.csv"}, "192.0.2.1", ["192.0.2.1"]),
        ({"type": "label"}, 443, ["443"]),
        ({"type": "label"}, "a/b &ü+", ["a/b &ü+"]),
        ({"type": "index", "size": 9}, 8, ["8"]),
        ({"type": "index", "size": 9, "base": 1}, 9, []),
        ({"field": ["a", "b"], "type": "ip"}, "::1", ["::1,443", '["0::1", 443]']),
        ({"field": ["a", "b"]}, "x,y", ['["x,y", "443"]']),
    ],
)
def test_keys_are_found_in_any_spelling(stand, tmp_path, monkeypatch, axis, field, spellings):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "groups.csv").write_text("10.0.0.0/8,campus\n10.1.0.0/16,lab\n")
    web = stand(matrix={"row": {"field": "a", **axis}, "value": "n"})
    reports = web.feed(0, decoded(web, {"a": field, "b": 443, "n": 42}))
    key = reports["talkers"].message["result"]["items"][0]["key"]
    for spelling in [*spellings, json.dumps(key) if isinstance(key, list) else key]:
        found = web.value(row=spelling).json
        assert (found.get("key"), found.get("value")) == (key, 42), (spelling, found)
    heatmap = web.get("/api/matrices/m/heatmap").json
    assert (heatmap["rows"][0]["key"], heatmap["values"]) == (key, [[42]])


@pytest.mark.parametrize(
    ("collector", "field"), [("goflow2", "src_addr"), ("goflow2", "SrcAddr"), ("pmacct", "ip_src")]
)
def test_a_collectors_address_is_found_without_its_type(stand, collector, field):
    web = stand(
        matrix={"row": field, "col": [field, "b"], "value": "n"}, input={"format": collector}
    )
    web.feed(0, decoded(web, {field: "10.0.0.1", "b": 443, "n": 42}))
    assert web.value(row="10.0.0.1").json["value"] == 42
    assert web.value(col="::ffff:10.0.0.1,443").json["value"] == 42


def test_columns_of_fields_go_by_name(stand):
    web = stand(matrix={"fields": ["x", "y"]}, estimates={"columns": top("cols")})
    web.feed(0, decoded(web, {"x": 1, "y": 2}, {"x": 10, "y": 20}))
    assert (web.value(col="y").json["key"], web.value(col="y").json["value"]) == ("y", 22)
    assert "x, y" in web.value(col="z").json["error"]
    assert web.get("/api/matrices/m/heatmap").status == 409


def test_a_sketched_window_gives_intervals_that_hold(stand, dense):
    web = stand(matrix=INDICES, estimates={of: top(of) for of in ("rows", "cols", "entries")})
    web.feed(0, Updates.from_matrix(dense))
    cases = [({"row": 8}, dense[8].sum()), ({"col": 2}, dense[:, 2].sum())]
    cases += [({"row": n, "col": 2}, dense[n, 2]) for n in range(40)]
    for query, truth in cases:
        found = web.value(**query, delta=1e-4).json
        assert not found["exact"]
        assert found["low"] <= truth <= found["high"] < truth + 1_000, query


@pytest.mark.parametrize("kept", [["entries"], ["entries", "rows", "cols"]])
def test_the_heat_map_shows_the_heavy_block(stand, dense, kept):
    web = stand(matrix=INDICES, estimates={of: top(of) for of in kept})
    web.feed(0, Updates.from_matrix(dense))
    found = web.get("/api/matrices/m/heatmap", size=3, delta=1e-3).json
    rows, cols = ([item["key"] for item in found[of]] for of in ("rows", "cols"))
    assert (rows, sorted(cols)) == ([7, 8, 9], [1, 2, 3])  # row 7 sums to nothing
    assert np.abs(found["values"] - dense[np.ix_(rows, cols)]).max() <= found["error"] < 1_000
    total = found["rows"][1]["value"]
    assert total == (pytest.approx(dense[8].sum(), rel=0.01) if "rows" in kept else None)


def test_a_missing_sketch_names_the_estimate_to_add(stand, dense):
    web = stand(matrix=INDICES, estimates={"talkers": top("rows")})
    web.feed(0, Updates.from_matrix(dense))
    assert web.value(row=8).status == 200
    for reply, of in [(web.value(col=1), "cols"), (web.get("/api/matrices/m/heatmap"), "entries")]:
        assert reply.status == 409
        assert f"{{kind: top, matrix: m, of: {of}}}" in reply.json["error"]

    web = stand(matrices={"m": TRAFFIC, "unread": LABELS}, estimates={"volume": VOLUME})
    web.feed(0, flows(("10.0.0.1", "10.0.0.2", 5)))
    assert web.value(row="10.0.0.1").status == 409
    assert "matrix: unread" in web.get("/api/matrices/unread/value", row="a").json["error"]


def test_missing_input_and_an_empty_matrix_are_told(stand):
    web = stand(matrix=LABELS, window={"size": "all"})
    assert "yet" in web.value(row="a").json["error"]
    web.gap = True
    web.feed(0, Updates(["a", "a"], ["x", "x"], [5, -5]))
    found = web.value(row="a").json
    assert (found["window"], found["complete"], found["value"]) == (None, False, 0)
    assert web.get("/api/matrices/m/heatmap").json["values"] == []
