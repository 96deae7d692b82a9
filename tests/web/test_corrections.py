"""Readers of messages, when windows are corrected, backfilled, or lack events."""

import json
from dataclasses import replace

import pytest

from consumer.cli.newest import NewestFilter
from consumer.cli.render import render
from consumer.common.times import format_time
from consumer.estimates.report import Report
from consumer.merger import result_cache
from tests.support.service import newest
from tests.web.stand import FIRST, LABELS, MINUTE, VOLUME, usual_labels

ESTIMATES = {
    "volume": VOLUME,
    "ever": VOLUME | {"over": "all"},
    "odd": {"kind": "anomaly", "matrix": "m"},
}


def report(estimate, number, *, updates=10, dropped=0, status="final", **result):
    start = FIRST + number * MINUTE
    message = {
        "estimate": estimate,
        "window": {"start": format_time(start), "end": format_time(start + MINUTE)},
        "status": status,
        "complete": not dropped,
        "updates": updates,
        "dropped": dropped,
        "result": result,
    }
    return Report(estimate, start, updates, json.dumps(message).encode(), {})


@pytest.fixture
def web(stand):
    return stand(matrix=LABELS, estimates=ESTIMATES)


def value(web, name, estimate):
    return [sample.value for sample in web.samples(name, estimate=estimate)]


def test_of_equal_messages_the_one_with_more_dropped_is_newer():
    more, fewer = report("volume", 0, dropped=3), report("volume", 0, dropped=1)
    tail = NewestFilter()
    shown = [tail.is_new(each.encoded) for each in (fewer, more, fewer, more)]
    assert shown == [True, True, False, False]
    assert list(newest([more.message, fewer.message]).values()) == [more.message]
    assert tail.is_new(report("volume", 0, updates=11).encoded)
    assert "3 dropped" in render(more.message).renderables[0].plain


def test_an_old_window_does_not_move_the_gauges(web):
    web.result_cache.put(report("volume", 5, dropped=2, sum=50))
    web.result_cache.put(report("volume", 4, updates=99, sum=40))
    web.result_cache.put(report("volume", -(10**6), dropped=7, sum=1))
    assert value(web, "estimate_value", "volume") == [50]
    assert value(web, "estimate_dropped", "volume") == [2]
    assert web.get("/api/estimates/volume").json["result"] == {"sum": 50}
    points = web.get("/api/estimates/volume/series").json["points"]
    assert [point["dropped"] for point in points] == [7, 0, 2]


def test_after_a_restart_a_correction_is_neither_the_latest_nor_a_new_alarm(web):
    web.result_cache.resume_after(FIRST + 5 * MINUTE)
    web.result_cache.put(report("odd", 2, alarm=True))
    assert value(web, "anomaly_alarm", "odd") == []
    web.result_cache.put(report("odd", 5, alarm=True))
    assert value(web, "anomaly_alarms_total", "odd") == [0]
    web.result_cache.put(report("odd", 6, alarm=True))
    assert value(web, "anomaly_alarms_total", "odd") == [1]


def test_a_window_counts_as_one_alarm_however_it_is_corrected(web, monkeypatch):
    monkeypatch.setattr(result_cache, "MAX_WINDOWS", 3)
    monkeypatch.setattr(result_cache, "MAX_ALARMS", 1)
    for alarm in (False, True, False, True):
        web.result_cache.put(report("odd", 0, alarm=alarm))
    assert value(web, "anomaly_alarms_total", "odd") == [1]
    for number in range(1, 6):
        web.result_cache.put(report("odd", number, alarm=number == 5))
    web.result_cache.put(report("odd", 0, alarm=True, dropped=1))
    assert value(web, "anomaly_alarms_total", "odd") == [2]
    assert web.get("/api/alarms").json["alarms"] == [report("odd", 5, alarm=True).message]


def test_an_estimate_over_all_time_counts_each_loss_once(web):
    counts = []
    for number, dropped in enumerate([4, 4, 5, 5, 5, 9]):
        web.result_cache.put(report("ever", number, dropped=dropped))
        counts += value(web, "estimate_losses_total", "ever")
    assert counts == [0, 0, 1, 1, 1, 2]
    assert value(web, "estimate_cumulative", "ever") == [1]
    assert value(web, "estimate_cumulative", "volume") == [0]


def test_a_look_up_says_how_many_events_its_window_dropped(stand):
    web = stand(matrix=LABELS)
    for each in web.feed(0, usual_labels(0)).values():
        message = each.message | {"dropped": 3, "complete": False}
        web.result_cache.put(replace(each, encoded=json.dumps(message).encode()))
    answer = web.value(row="u0").json
    assert (answer["dropped"], answer["complete"]) == (3, False)
