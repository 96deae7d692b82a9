"""The kinds of estimate, from files and through Kafka, against NumPy."""

import json

import numpy as np
import pytest

from consumer.estimates.config import Config
from consumer.offline.estimates import estimates_of

SIDE, ROWS = 300, 4000
RANDOM = np.random.default_rng(0)
X = RANDOM.integers(-20, 21, (ROWS, 3))
Y = X @ [[3, 1], [-2, 0], [0, 5]] + [50, -9] + RANDOM.integers(-9, 10, (ROWS, 2))
DESIGN = np.column_stack([X, np.ones(ROWS)])
ROOT = RANDOM.integers(-9, 10, (SIDE, 4)) * (RANDOM.random((SIDE, 1)) < 0.5) * [4, 3, 2, 1]
SQUARE = ROOT @ ROOT.T
SPECTRUM = np.linalg.svd(SQUARE, compute_uv=False)


def index(field, size):
    return {"field": field, "type": "index", "size": size}


def on(part, **matrix):
    return {"where": {"part": part}, **matrix}


MATRICES = {
    "x": on("row", fields=["x0", "x1", "x2"]),
    "y": on("row", fields=["y0", "y1"]),
    "y0": on("row", fields=["y0"]),
    "keyed_x": on("x", row=index("i", ROWS), col=index("j", 3), value="v"),
    "keyed_y": on("y", row=index("i", ROWS), fields=["y0"]),
    "square": on("square", row=index("i", SIDE), col=index("j", SIDE), value="v"),
    "named": on("square", row="i", col="j", value="v"),
}
ROUGH = {"epsilon": 0.4, "delta": 0.001}
FIT = {"kind": "regression", "intercept": True, "epsilon": 0.05, "delta": 0.001}
ESTIMATES = {
    "fit": {**FIT, "matrix": "x", "target": "y"},
    "flat": {**FIT, "matrix": "x", "target": "y0", "projection": "sign"},
    "joined": {**FIT, "matrix": "keyed_x", "target": "keyed_y"},
    "moments": {"kind": "product", "matrix": "keyed_x", "with": "keyed_y", **ROUGH},
    "pairs": {"kind": "product", "matrix": "named", "k": 3, **ROUGH},
    "axes": {"kind": "low_rank", "matrix": "x", "rank": 2, **ROUGH},
    "shape": {"kind": "low_rank", "matrix": "square", "rank": 2, "cur": True, **ROUGH},
    "rank": {"kind": "rank", "matrix": "named", "limit": 10},
    "four": {"kind": "norm", "matrix": "named", "p": 4, **ROUGH},
    "three": {"kind": "norm", "matrix": "square", "p": 3, "psd": True, **ROUGH},
}
CONFIG = {"window": {"size": "all"}, "matrices": MATRICES, "estimates": ESTIMATES}
BY_POSITION = {"fit", "flat", "axes"}


def events(rows=ROWS, square=SQUARE):
    """Each entry of the keyed X comes as two updates, and each keyed target as two rows."""
    made = []
    for i, (x, y) in enumerate(zip(X[:rows].tolist(), Y.tolist(), strict=False)):
        made.append(dict(zip(["part", "x0", "x1", "x2", "y0", "y1"], ["row", *x, *y], strict=True)))
        made += [{"part": "y", "i": i, "y0": value} for value in (y[0] - 5, 5)]
        made += [{"part": "x", "i": i, "j": j, "v": v} for j in range(3) for v in (x[j] + 99, -99)]
    places = np.argwhere(square).tolist()
    return made + [{"part": "square", "i": i, "j": j, "v": square[i, j].item()} for i, j in places]


def estimate(folder, made, estimates=ESTIMATES):
    path = folder / "events.jsonl"
    path.write_text("".join(json.dumps(event) + "\n" for event in made))
    with estimates_of(Config.model_validate(CONFIG | {"estimates": estimates}), [path]) as found:
        assert found.rejected == 0
        return {report.estimate: report for reports in found.reports for report in reports}


@pytest.fixture(scope="module")
def from_file(tmp_path_factory):
    return estimate(tmp_path_factory.mktemp("linalg"), events())


def assert_near_numpy(results):
    for name, target in (("fit", Y), ("flat", Y[:, 0]), ("joined", Y[:, 0])):
        found, best = results[name], np.linalg.lstsq(DESIGN, target)[0]
        assert np.shape(found["coefficients"]) == best.shape
        assert (found["coefficients_low"] < best).all()
        assert (best < found["coefficients_high"]).all()
        residual = np.linalg.norm(DESIGN @ found["coefficients"] - target)
        assert found["residual_low"] < residual < found["residual_high"]
        assert residual < 1.05 * np.linalg.norm(DESIGN @ best - target)
    assert results["fit"]["features"] == ["x0", "x1", "x2", "intercept"]
    assert results["moments"]["items"][0]["key"] == [0, "y0"]
    for item in results["moments"]["items"]:
        assert item["low"] < X[:, item["key"][0]] @ Y[:, 0] < item["high"]
    assert len(results["pairs"]["items"]) == 3
    for item in results["pairs"]["items"]:
        assert item["low"] < (SQUARE.T @ SQUARE)[tuple(map(int, item["key"]))] < item["high"]
    for found, true in zip(results["axes"]["components"], np.linalg.svdvals(X)[:2], strict=True):
        assert found["low"] < true < found["high"]
        assert found["cols"][0]["key"] in MATRICES["x"]["fields"]
    assert results["shape"]["singular_values"] == pytest.approx(SPECTRUM[:2])
    assert results["shape"]["residual_low"] < np.linalg.norm(SPECTRUM[2:])
    assert results["rank"] == {"value": 4, "limit": 10}
    for name, p in (("four", 4), ("three", 3)):
        assert results[name]["low"] < np.linalg.norm(SPECTRUM, p) < results[name]["high"]


def test_sketched_estimates_from_a_file(from_file):
    assert_near_numpy({name: report.message["result"] for name, report in from_file.items()})
    shape = from_file["shape"].arrays
    assert [shape[name].shape for name in ("u", "s", "vt")] == [(SIDE, 2), (2,), (2, SIDE)]
    assert np.allclose(shape["c"] @ shape["link"] @ shape["r"], SQUARE, atol=1e-6)
    assert from_file["fit"].arrays["x"].shape == (4, 2)
    moments = from_file["moments"]
    error = np.linalg.norm(moments.arrays["c"] - X.T @ Y[:, :1])
    assert 0 < error < moments.message["result"]["error"]


def test_kafka_gives_what_the_file_gives(kafka, deploy, from_file):
    """The keyed targets come from a topic of their own, with another number of partitions."""
    topics = [kafka.create_topic("input", 4), kafka.create_topic("targets", 3)]
    matrices = MATRICES | {"keyed_y": MATRICES["keyed_y"] | {"topics": topics[1:]}}
    deployment = deploy(kafka, CONFIG | {"matrices": matrices, "kafka": {"input_topics": topics}})
    made = events()
    kafka.produce(topics[0], [event for event in made if event["part"] != "y"])
    kafka.produce(topics[1], [event for event in made if event["part"] == "y"])
    deployment.start()
    deployment.wait_for("joined", from_file["joined"].updates)
    results = {n: deployment.wait_for(n, from_file[n].updates)[0]["result"] for n in ESTIMATES}
    assert_near_numpy(results)
    for name in ESTIMATES.keys() - BY_POSITION:
        assert results[name] == from_file[name].message["result"], name


def test_small_windows_are_answered_exactly(tmp_path):
    square = np.pad(SQUARE[:12, :12], (0, SIDE - 12))
    fine = {name: options | {"epsilon": 0.03} for name, options in ESTIMATES.items()}
    reports = estimate(tmp_path, events(30, square), fine)
    found = {name: report.message["result"] for name, report in reports.items()}
    assert np.allclose(found["fit"]["coefficients"], np.linalg.lstsq(DESIGN[:30], Y[:30])[0])
    # Numbered rows that were never updated are rows of zeros, and the intercept counts them.
    seen = np.arange(ROWS) < 30
    best = np.linalg.lstsq(np.column_stack([X * seen[:, None], np.ones(ROWS)]), Y[:, 0] * seen)[0]
    assert found["joined"]["coefficients"] == pytest.approx(best)
    assert np.array_equal(reports["moments"].arrays["c"], X[:30].T @ Y[:30, :1])
    pairs = reports["pairs"].arrays
    named = np.ix_(pairs["a_cols"].astype(int), pairs["b_cols"].astype(int))
    assert np.array_equal(pairs["c"], (square.T @ square)[named])
    assert found["pairs"]["items"][0]["low"] == (square.T @ square).max()
    assert found["axes"]["singular_values"] == pytest.approx(np.linalg.svdvals(X[:30])[:2])
    spectrum = np.linalg.svdvals(square)
    assert found["shape"]["residual_high"] == pytest.approx(np.linalg.norm(spectrum[2:]))
    for name, p in (("four", 4), ("three", 3)):
        assert found[name]["low"] == pytest.approx(np.linalg.norm(spectrum, p))


def test_a_matrix_with_no_updates_gives_sound_answers(tmp_path):
    found = estimate(tmp_path, [event | {"part": "other"} for event in events(1, SQUARE[:0])])
    results = {name: report.message["result"] for name, report in found.items()}
    assert results["flat"]["coefficients"] == [0, 0, 0, 0]
    assert results["shape"]["singular_values"] == results["axes"]["singular_values"] == []
    assert results["pairs"]["items"] == results["moments"]["items"] == []
    assert results["rank"]["value"] == results["four"]["value"] == results["three"]["value"] == 0


def test_results_say_when_they_cannot_help(tmp_path):
    estimates = {
        "rank": {"kind": "rank", "matrix": "named"},
        "capped": {"kind": "rank", "matrix": "named", "scale": 2, "limit": 3},
        "three": ESTIMATES["three"],
        "shape": {"kind": "low_rank", "matrix": "square", "rank": 1, "epsilon": 0.4},
    }
    found = estimate(tmp_path, events(1, (RANDOM.integers(-1, 2, (SIDE, SIDE)) / 2)), estimates)
    results = {name: report.message["result"] for name, report in found.items()}
    assert results["rank"]["value"] is results["three"]["value"] is None
    assert "set scale" in results["rank"]["note"]
    assert "may be higher" in results["capped"]["note"]
    assert "positive semidefinite" in results["three"]["note"]
    assert "flat" in results["shape"]["note"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({**FIT, "matrix": "labelled", "target": "labelled"}, "intercept must count each row once"),
        ({**FIT, "matrix": "x", "target": "keyed_y"}, "never match"),
        ({**FIT, "matrix": "x", "target": "elsewhere"}, "read different events"),
        ({**FIT, "matrix": "x", "target": "z"}, "no matrix is named 'z'"),
        ({"kind": "regression", "matrix": "named", "target": "named"}, "have no bound"),
        ({"kind": "product", "matrix": "named", "with": "square"}, "never match"),
        ({"kind": "low_rank", "matrix": "named", "cur": True}, "two index axes"),
        ({"kind": "low_rank", "matrix": "vast"}, "factors: false"),
        ({"kind": "product", "matrix": "vast"}, "whole: false"),
        ({"kind": "norm", "matrix": "square", "p": 3}, "set psd"),
        ({"kind": "norm", "matrix": "x", "p": 3, "psd": True}, "of one type"),
    ],
)
def test_what_cannot_work_is_refused_by_name(options, message):
    matrices = MATRICES | {
        "labelled": {"row": "id", "fields": ["x0"]},
        "elsewhere": on("other", fields=["y0"]),
        "vast": {"row": index("i", 10**7), "col": index("j", 10**7)},
    }
    with pytest.raises(ValueError, match=message):
        Config.model_validate({"matrices": matrices, "estimates": {"bad": options}})
