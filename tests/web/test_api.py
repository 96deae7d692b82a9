import io

import jsonschema
import numpy as np
import pytest

from consumer.merger import result_cache
from consumer.web.api import ApiRoutes
from sketches import Updates
from tests.web.stand import FIRST, LABELS, MINUTE, VOLUME, flows, top, usual_labels

ANOMALY = {"kind": "anomaly", "matrix": "m", "history": 12}
INDICES = {side: {"field": side, "type": "index", "size": 6} for side in ("row", "col")}
SHAPE = {"kind": "low_rank", "matrix": "m", "rank": 2}


def test_latest_and_recent_messages_are_the_published_ones(stand):
    web = stand()
    assert web.get("/api/estimates").json == {"estimates": []}
    assert web.get("/api/estimates/volume").status == 404
    published = [web.feed(n, flows(("10.0.0.1", "10.0.0.2", n + 1)), n < 2) for n in range(3)]
    volumes = [reports["volume"].message for reports in published]

    assert web.get("/api/estimates/volume").body == published[2]["volume"].encoded
    assert web.get("/api/estimates/volume", status="final").json == volumes[1]
    assert web.get("/api/estimates/volume/history").json["messages"] == volumes
    assert web.get("/api/estimates/volume/history", limit=2).json["messages"] == volumes[1:]
    points = web.get("/api/estimates/volume/series", since="2026-01-05T10:01:30Z").json["points"]
    assert [(point["value"], point["status"]) for point in points] == [(2, "final"), (3, "open")]
    for time in ("2026-01-05T10:00:59Z", "2026-01-05T11:00:00+01:00", FIRST // 10**9):
        found = web.get("/api/estimates", window=time).json["estimates"]
        assert found == [report.message for report in published[0].values()]

    web.feed(2, flows(("10.0.0.1", "10.0.0.2", 10)))
    points = web.get("/api/estimates/volume/series").json["points"]
    assert [point["value"] for point in points] == [1, 2, 13]


def test_arrays_come_as_npz(stand):
    web = stand(matrix=INDICES, estimates={"shape": SHAPE, "volume": VOLUME})
    matrix = np.outer(range(1, 7), range(6, 0, -1))
    web.feed(0, Updates.from_matrix(matrix))
    arrays = np.load(io.BytesIO(web.get("/api/estimates/shape/arrays.npz").body))
    np.testing.assert_allclose(arrays["u"] * arrays["s"] @ arrays["vt"], matrix, atol=1e-9)
    assert "has no arrays" in web.get("/api/estimates/volume/arrays.npz").json["error"]


def test_the_cache_is_bounded_and_keeps_the_newest_final_window(stand, monkeypatch):
    monkeypatch.setattr(result_cache, "MAX_WINDOWS", 8)
    monkeypatch.setattr(result_cache, "MESSAGE_BYTES", 3_000)
    monkeypatch.setattr(result_cache, "ARRAY_BYTES", 1)
    web = stand(matrix=INDICES, estimates={"shape": SHAPE})
    for number in range(30):
        web.feed(number, Updates([0], [1], [number + 1]), final=number < 15)
    cached_results = web.result_cache.cached_results("shape")

    def numbers(kept):
        return [(cached.start - FIRST) // MINUTE for cached in cached_results if kept(cached)]

    assert numbers(lambda cached: True) == [14, *range(22, 30)]
    assert numbers(lambda cached: cached.arrays) == [14, 29]
    assert 2 < len(numbers(lambda cached: cached.encoded)) < 9
    assert (
        web.get("/api/estimates/shape", status="final").json["result"]["singular_values"][0] == 15
    )


@pytest.mark.parametrize(
    ("path", "status", "words"),
    [
        ("/api/nothing", 404, "openapi.json"),
        ("/api/estimates/volumes", 404, "volume, talkers"),
        ("/api/estimates?windo=1", 400, "window, status"),
        ("/api/estimates?status=done", 400, "open or final"),
        ("/api/estimates?window=2026-01-05T10:00:00", 400, "10:00:00Z"),
        ("/api/estimates?window=nan", 400, "must be a time"),
        ("/api/estimates?window=1e300", 400, "must be a time"),
        ("/api/estimates/volume/history?limit=0", 400, "from 1 to"),
        ("/api/matrices/n/value?row=10.0.0.1", 404, "there is m"),
        ("/api/matrices/m/value", 400, "row or col"),
        ("/api/matrices/m/value?row=%ff", 400, "UTF-8"),
        ("/api/matrices/m/value?row=::1&row=::2", 400, "only once"),
        ("/api/matrices/m/value?row=10.0.0.300", 400, "IP address"),
        ("/api/matrices/m/value?row=10.0.0.0/8", 400, "prefix_v4: 8"),
        ("/api/matrices/m/value?row=10.0.0.1&delta=1", 400, "between 0 and 1"),
        ("/api/matrices/m/value?row=10.0.0.1&window=0", 404, "window.retain"),
        ("/api/matrices/m/heatmap?size=65", 400, "from 1 to 64"),
    ],
)
def test_a_wrong_request_is_told_why(stand, path, status, words):
    web = stand()
    web.feed(0, flows(("10.0.0.1", "10.0.0.2", 5)))
    reply = web.get(path)
    assert (reply.status, words in reply.json["error"]) == (status, True), reply.text


@pytest.mark.parametrize("size", ["60s", "all"])
def test_every_path_answers_as_its_description_says(stand, size):
    estimates = {"shape": SHAPE, "volume": VOLUME} | ({} if size == "all" else {"odd": ANOMALY})
    web = stand(matrix=INDICES, estimates=estimates, window={"size": size})
    for number in range(12):
        web.feed(number, Updates([0, 1], [1, 2], [100 + number % 3, 50 if number < 11 else 9e3]))
    web.result_cache.set_status(
        {"lag_records": 1, "partitions": 4, "sketch_bytes": 9, "exact_bytes": 99}
    )
    spec = web.get("/api/openapi.json").json
    assert set(spec["paths"]) == {
        route.name for route in ApiRoutes(web.result_cache, web.ready).routes()
    }
    for path, methods in spec["paths"].items():
        name = "m" if "matrices" in path else "shape"
        reply = web.get(path.format(name=name), **({"row": 0} if "value" in path else {}))
        assert reply.status == 200, (path, reply.text)
        content = methods["get"]["responses"]["200"]["content"][reply.headers["Content-Type"]]
        if "schema" in content:
            jsonschema.validate(reply.json, content["schema"] | {"components": spec["components"]})


def test_gauges_follow_final_and_open_windows_and_hold_no_keys(stand):
    web = stand(estimates={"volume": VOLUME, "talkers": top("rows", k=100)})
    web.feed(0, flows(*[(f"10.0.0.{n}", "10.9.9.9", n) for n in range(1, 101)]))
    web.feed(1, flows(("10.0.0.1", "10.9.9.9", 7)), final=False)
    volumes = web.samples("estimate_value", estimate="volume")
    assert {s.labels["status"]: s.value for s in volumes} == {"final": 5050, "open": 7}
    items = web.samples("estimate_item", status="final")
    assert [sample.value for sample in items] == list(range(100, 80, -1))
    (end,) = web.samples("estimate_window_end_timestamp_seconds", kind="top", status="final")
    assert end.value == (FIRST + MINUTE) / 1e9
    assert "10.0.0." not in web.get("/metrics").text


def test_keys_become_labels_when_asked(stand):
    web = stand(matrix=LABELS, http={"metric_keys": True})
    web.feed(0, Updates(['a"\n} 1\\'], ["x"], [3]))
    (sample,) = web.samples("estimate_item")
    assert (sample.labels["key"], sample.value) == ('a"\n} 1\\', 3)


def test_an_alarm_is_listed_and_counted_once(stand):
    web = stand(matrix=LABELS, estimates={"odd": ANOMALY})

    def gauge(name):
        return web.samples(f"anomaly_{name}", estimate="odd")[0].value

    assert gauge("alarms_total") == 0
    web.feed(0, usual_labels(0))
    assert gauge("learning") == 1
    for number in range(1, 12):
        web.feed(number, usual_labels(number))
    alarm = web.feed(12, usual_labels(12, u1=50_000))["odd"]
    web.result_cache.put(alarm)
    assert (gauge("alarm"), gauge("learning"), gauge("alarms_total")) == (1, 0, 1)
    assert gauge("score") == alarm.message["result"]["score"] > gauge("threshold")
    assert gauge("culprit") == pytest.approx(50_000, rel=0.01)
    web.feed(13, usual_labels(13))
    assert (gauge("alarm"), gauge("alarms_total")) == (0, 1)
    assert web.get("/api/alarms").json["alarms"] == [alarm.message]
