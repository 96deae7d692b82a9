"""Late events, empty windows and retired windows, through one worker and one merger in memory."""

import random
import tracemalloc
from collections import Counter

import pytest

from consumer.state.keys import Slot, parse_key
from consumer.windows.silence import LONGEST_GAP
from tests.state.stored import PARTITION, SETTINGS, START, Rig, events
from tests.support.service import merged

YEAR = 365 * 1440  # windows
TOTALS = {name: SETTINGS["estimates"][name] for name in ("volume", "ever")}


def rig_with(estimates=TOTALS, matrices=None, **window):
    settings = merged(SETTINGS, {"window": {"grace": 30, "retain": 60} | window})
    return Rig(settings | {"estimates": estimates, "matrices": matrices or settings["matrices"]})


def event(window, size=1, **fields):
    """Written to Kafka long after it happened, as old data is."""
    written = (START + 60 * 10 * YEAR) * 10**9
    usual = {"src": "10.0.0.1", "dst": "a", "bytes": size, "written": written}
    return {"ts": START + 60 * window, **usual, **fields}


def said(published, window, estimate="volume"):
    message = published[estimate, START + 60 * window]
    return message["result"]["sum"], message["dropped"], message["complete"]


def sealed_batches(rig):
    slots = {parse_key(key)[0].slot for key in rig.log.live_keys()}
    return sorted(slot for slot in slots if slot.role == "late")


@pytest.mark.parametrize(
    ("late", "window", "ever"),
    [("count", (101, 0, True), (106, 0, True)), ("reject", (1, 1, False), (6, 1, False))],
)
def test_a_late_event_is_counted_or_owned_up_to(late, window, ever):
    rig = rig_with(late=late)
    rig.work([event(n) for n in range(6)])
    assert said(rig.merge(), 1) == (1, 0, True)
    rig.work([event(1, 100)])
    published = rig.merge()
    assert said(published, 1) == window
    assert said(published, 5, "ever") == ever
    assert said(published, 2) == (1, 0, True)
    assert len(rig.rejected) == (late == "reject")


def test_a_late_event_that_no_matrix_wants_is_not_missing():
    only_a = {"traffic": SETTINGS["matrices"]["traffic"] | {"where": {"dst": "a"}}}
    rig = rig_with(matrices=only_a)
    rig.work([*(event(n) for n in range(6)), event(1, dst="b")])
    assert said(rig.merge(), 1) == (1, 0, True)


def test_estimates_that_read_a_corrected_window_are_corrected_too():
    looking_back = {
        "three": {"kind": "totals", "matrix": "traffic", "over": "3m"},
        "moved": {"kind": "change", "matrix": "traffic", "k": 1},
    }
    rig = rig_with(TOTALS | looking_back, late="count")
    rig.work([event(n) for n in range(9)])
    merger = rig.new_merger()
    rig.merge(merger)
    rig.reports.clear()
    rig.work([event(2, 100)])
    published = rig.merge(merger)
    sent = {
        name: sorted((s - START) // 60 for n, s in published if n == name) for name in looking_back
    }
    assert sent == {"three": [2, 3, 4], "moved": [2, 3]}
    assert [start for name, start in published if name == "volume"] == [START + 120]
    assert said(published, 4, "three") == (103, 0, True)
    assert published["moved", START + 180]["result"]["items"][0]["value"] == -100


def test_a_correction_teaches_no_learner_again():
    rig = rig_with(SETTINGS["estimates"], late="count")
    rig.work([each for window in range(15) for each in events(window)])

    def model_after_merging():
        merger = rig.new_merger()
        rig.merge(merger)
        return merger.publisher.reporter.trained_models["odd"].model.to_bytes()

    model = model_after_merging()
    rig.work([*events(12), *events(13), *events(3)])
    rig.reports.clear()
    assert model_after_merging() == model
    assert sum(report.estimate == "odd" for report in rig.reports) >= 3


def test_a_trickle_of_dropped_events_does_not_stop_a_learner():
    rig = rig_with(SETTINGS["estimates"])
    rig.work([each for n in range(2, 16) for each in [*events(n), *events(n - 2)[:1]]])
    last = rig.merge()["odd", START + 60 * 13]
    assert last["dropped"] and not last["result"]["learning"]


@pytest.mark.parametrize("late", ["count", "reject"])
def test_an_event_for_a_retired_window_marks_its_last_message(late):
    rig = rig_with(late=late, retain=2)
    rig.work([event(n, 10) for n in range(9)])
    rig.merge(seconds_apart=1000)
    for count in (1, 2):
        rig.work([event(1, 100), event(8 + count)])
        assert said(rig.merge(seconds_apart=1000), 1) == (10, count, False)
    assert said(rig.merge(), 10, "ever")[0] == 92 + 200 * (late == "count")


def test_a_backfill_of_windows_that_were_never_published_is_exact():
    rig = rig_with(late="count", retain=2)
    rig.work([event(n) for n in range(100, 109)])
    merger = rig.new_merger()
    rig.merge(merger, seconds_apart=1000)
    for part in range(3):
        rig.work([*(event(n, 10) for n in range(50)), event(109 + part)])
        published = rig.merge(merger, seconds_apart=1)
    assert {said(published, n) for n in range(50)} == {(30, 0, True)}
    published = rig.merge(merger, seconds_apart=1000)
    assert said(published, 111, "ever") == (1512, 0, True)
    assert not sealed_batches(rig)


def test_batches_of_late_events_do_not_depend_on_how_records_were_fetched():
    chance = random.Random(1)
    log = [event(YEAR), event(YEAR + 1)]
    log += [event(chance.randrange(YEAR), n) for n in range(26_000)]
    log[9000:9000] = [event(YEAR + 3), *(event(7, n) for n in range(600))]
    outlines = []
    for step in (len(log), 3_333):
        rig = rig_with(late="count")
        for at in range(0, len(log), step):
            rig.work(log[at : at + step])
        merger = rig.new_merger()
        merger._follower.catch_up()
        entries = [merger._follower.catalog.best[slot] for slot in sealed_batches(rig)]
        outlines.append([entry.outline.late for entry in entries])
    assert outlines[0] == outlines[1] and len(outlines[0]) >= 3


def test_memory_does_not_grow_with_events_scattered_over_years():
    chance = random.Random(2)
    rig = rig_with(late="count", retain=2)
    rig.work([event(3 * YEAR + n) for n in range(5)])
    held = []
    for _ in range(6):
        rig.work([event(chance.randrange(3 * YEAR), 7) for _ in range(8000)])
        rig.disk.files.clear()  # which leaves what a worker keeps once all is shipped
        tracemalloc.start()
        state = rig.restore().state
        held.append(tracemalloc.get_traced_memory()[0])
        tracemalloc.stop()
        (batch,) = state.checkpoint().late
        assert len(batch.outline.windows) <= 8192
    assert max(held) < 8 * 2**20
    merger = rig.new_merger()
    merger.step(last=True)
    assert merger.sums.counts_between(None, None).updates == 6 * 8000 + 5


def test_a_matrix_added_over_stored_late_events_is_marked():
    rig = rig_with(late="count")
    rig.work([*(event(n) for n in range(6)), event(1, 100)])
    later = rig_with(TOTALS | {"count": {"kind": "totals", "matrix": "flows"}}, late="count")
    later.log, later.disk, later.writer = rig.log, rig.disk, rig.writer
    later.store._state, later.store._disk, later.store._writer = rig.log, rig.disk, rig.writer
    later.work([event(1, 1000)])
    published = later.merge()
    assert said(published, 1) == (1101, 0, True)
    assert said(published, 1, "count") == (1, 0, False)


def test_short_gaps_are_published_as_zeros_and_a_gap_of_years_is_not():
    windows = [0, 11, 12 + LONGEST_GAP, 3 * YEAR, 3 * YEAR + 3, 3 * YEAR + 9]
    rig = rig_with(empty="publish", retain=1000)
    rig.work([event(n) for n in windows])
    published = rig.merge()
    expected = [*range(13 + LONGEST_GAP), *range(3 * YEAR, 3 * YEAR + 8), 3 * YEAR + 9]
    assert sorted((s - START) // 60 for name, s in published if name == "volume") == expected
    assert [said(published, n) for n in expected] == [(n in windows, 0, True) for n in expected]
    assert said(published, 5, "ever") == (1, 0, True)


def test_a_live_silence_is_published_for_as_long_as_it_lasts_and_across_restarts():
    rig = rig_with(SETTINGS["estimates"], empty="publish", retain=2, idle=1)
    rig.work([each for window in range(3) for each in events(window)])
    rig.now = (START + 180) * 10**9
    for _ in range(2):
        published = rig.merge(seconds_apart=1200)
    volumes = [message for (name, _), message in sorted(published.items()) if name == "volume"]
    assert len(volumes) == 202 and all(message["status"] == "final" for message in volumes)
    assert {(m["result"]["sum"], m["updates"], m["complete"]) for m in volumes[3:]} == {
        (0, 0, True)
    }
    assert max(Counter(report.key for report in rig.reports[-400:]).values()) == 1
    assert {name for name, start in published if start == START + 6000} == set(
        SETTINGS["estimates"]
    )


def test_a_merger_that_is_restarted_again_and_again_still_retires_windows():
    rig = rig_with(late="count", retain=2)
    rig.work([event(n) for n in range(9)])
    for _ in range(4):  # each lives for a third of the wait
        merger = rig.new_merger()
        rig.merge(merger, seconds_apart=20)
    assert len(merger.sums.starts()) == 2 + 2  # the retained windows, and the open ones


@pytest.mark.parametrize("restarts", [False, True])
def test_a_window_that_is_rebuilt_with_fewer_events_is_marked(restarts):
    rig = rig_with(late="count")
    rig.work([event(0), *[event(1)] * 5, *(event(n) for n in range(2, 6))])
    merger = rig.new_merger()
    assert said(rig.merge(merger), 1) == (5, 0, True)
    rig.disk.files.clear()
    home = Slot.head(PARTITION).home(2)
    receipts = [r for r in rig.log.records[home].values() if r.key.startswith(b"receipt")]
    rig.log.elect(home, keep=0)
    for record in receipts:
        rig.log.append(home, record.key, record.value)
    rig.work([event(0), *[event(1, 100)] * 3, *(event(n) for n in range(2, 8))])
    rig.merge(None if restarts else merger, seconds_apart=30)
    own = [
        r.message for r in rig.reports if (r.estimate, r.start) == ("volume", (START + 60) * 10**9)
    ]
    assert [(m["updates"], m["complete"]) for m in own if m["updates"] == 5] == [
        (5, True),
        (5, False),
    ]


def test_an_event_changes_no_estimate_of_windows_that_a_fast_clock_has_opened():
    rig = rig_with()
    rig.now = START * 10**9
    ahead = [event(n, written=(START + 60 * n) * 10**9) for n in (30, 31)]
    rig.work([event(0, written=rig.now), event(1, written=rig.now + 60 * 10**9), *ahead])
    merger = rig.new_merger()
    assert said(rig.merge(merger), 31, "ever") == (4, 0, True)
    rig.reports.clear()
    rig.work([event(1, written=rig.now + 60 * 10**9)])
    assert {start for _, start in rig.merge(merger)} == {START + 60}
