"""Producers stop, partitions fall silent or behind, and clocks go wrong."""

import json
import time

from consumer.windows.spans import CACHED_WINDOWS
from tests.faults.stage import LONG_SESSION, throughout_idle_periods
from tests.support.traffic import EPOCH, WINDOW, assert_same_as_undisturbed, traffic

DAY = 86_400


def test_the_last_window_becomes_final_after_producers_stop(kafka, stage_on):
    size, grace = 2, 2
    stage = stage_on(kafka, {"window": {"size": size, "grace": grace}})
    stage.fork().wait_ready()
    now = int(time.time())
    stage.send([event | {"ts": now} for event in traffic(400)], range(4))
    stage.assert_same()
    records = kafka.read(stage.output_topic)
    finals = [record for record in records if json.loads(record.value())["status"] == "final"]
    assert min(r.timestamp()[1] for r in finals) / 1000 >= now // size * size + size + grace


def test_an_empty_partition_is_skipped_and_one_a_day_behind_is_waited_for(kafka, stage_on):
    size = 600
    stage = stage_on(kafka, LONG_SESSION | {"window": {"size": size}}, protocol="cooperative")
    merger = stage.fork("merger", trap="count_windows_in_memory")
    keeping_up, stuck = stage.fork("worker", "a"), stage.fork("worker", "b")
    behind = stuck.wait_to_own(2)
    _empty, ahead = keeping_up.wait_to_own(2)
    stage.send(traffic(600, seconds=3 * size), behind)
    stage.wait_for_commits()
    stuck.freeze()
    stage.send(traffic(3000, start=3 * size, seconds=DAY - 3 * size), behind)
    day = traffic(6000, seed=1, seconds=DAY)
    stage.send(day, [ahead])

    def statuses():
        return [message["status"] for message in stage.estimates("volume")]

    def check_later_windows_wait():
        assert "final" not in statuses()[3:]

    # The third may have become final while its partitions were idle.
    merger.wait_until(lambda: len(statuses()) == DAY // size, "every window")
    merger.wait_until(lambda: statuses()[:2] == ["final"] * 2, "the windows that all have closed")
    throughout_idle_periods(check_later_windows_wait)
    assert merger.metric("matsketch_merger_waiting_windows") >= DAY // size - 3
    assert merger.metric("matsketch_merger_lag_records") == 3000
    merger.switch.arm()
    assert int(merger.wait_for_the_trap()) <= 2 * CACHED_WINDOWS < DAY // size / 4
    stuck.thaw()
    stage.assert_same()


def test_an_event_stamped_after_a_wrapped_uptime_counter_is_rejected(kafka, stage_on):
    stage = stage_on(kafka, partitions=1)
    before, after = stage.next_events(WINDOW + 10), stage.next_events(WINDOW)
    wrapped = before[-1] | {"ts": before[-1]["ts"] + 2**32 // 1000}  # 49.7 days
    stage.produce([*before, wrapped, *after], timestamp_ms=(EPOCH + 3 * WINDOW) * 1000)
    process = stage.fork()
    assert_same_as_undisturbed(stage, [*before, *after])
    (rejected,) = kafka.read(stage.rejected_topic)
    assert json.loads(rejected.value()) == wrapped
    assert dict(rejected.headers())["reason"] == b"future"
    assert process.metric("matsketch_rejected_total") == 1
    assert process.metric("matsketch_watermark_timestamp_seconds") == after[-1]["ts"]
