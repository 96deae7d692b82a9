"""What Prometheus sees of incidents."""

import pytest

from tests.web.stand import FIRST, LABELS, MINUTE, logins

ATTACKS = {"kind": "incidents", "matrix": "m", "thresholds": [{"value": 1000}]}


@pytest.mark.parametrize("metric_keys", [False, True])
def test_open_incidents_are_counted_and_keys_are_shown_only_if_asked(stand, metric_keys):
    web = stand(matrix=LABELS, estimates={"attacks": ATTACKS}, http={"metric_keys": metric_keys})
    web.feed(0, logins([f"u{n}" for n in range(20)], "victim", 500))
    (found,) = [sample for sample in web.samples("incidents_open") if sample.value]
    (item,) = web.get("/api/estimates/attacks").json["result"]["items"]
    named = {"of": "cols", "key": "victim"} if metric_keys else {}
    assert found.labels == {"estimate": "attacks", "type": item["type"], **named}
    assert ("victim" in web.get("/metrics").text) == metric_keys

    for number in range(1, 6):
        web.feed(number, logins(["u1"], "other", 5))
        states = [i["state"] for i in web.get("/api/estimates/attacks").json["result"]["items"]]
        assert sum(s.value for s in web.samples("incidents_open")) == states.count("open")
    assert [sample.value for sample in web.samples("incidents_open")] == [0] * 5


@pytest.mark.parametrize(("minutes", "is_old"), [(2, 0), (20, 1)])
def test_old_data_is_marked(stand, monkeypatch, minutes, is_old):
    web = stand(matrix=LABELS, estimates={"attacks": ATTACKS})
    web.feed(0, logins(["u1"], "victim", 5000))
    monkeypatch.setattr("time.time_ns", lambda: FIRST + minutes * MINUTE)
    assert [sample.value for sample in web.samples("incidents_old_data")] == [is_old]


def test_the_matrices_that_an_estimate_derives_are_not_listed(stand):
    web = stand(estimates={"attacks": ATTACKS | {"packets": "packets", "explain": ["proto"]}})
    assert [matrix["name"] for matrix in web.get("/api/").json["matrices"]] == ["m"]
