"""The log blames the config only when the config can be at fault."""

from tests.support.traffic import traffic

REJECTED = "is being rejected"


def test_late_events_and_garbage_are_not_blamed_on_the_config(kafka, stage_on):
    stage = stage_on(kafka, partitions=1)
    stage.produce(traffic(50, start=3600))
    first = stage.fork("worker")
    first.wait_until(lambda: first.metric("matsketch_updates_total") == 50, "the good events")
    stage.produce(traffic(200))
    first.wait_until(lambda: first.metric("matsketch_records_total") == 250, "the late events")
    assert REJECTED not in first.log
    stage.produce([b"{broken"] * 200)
    first.wait_for_log("look at what its producers send")
    assert first.stop() == 0

    stage.produce([b"{broken"] * 200)
    second = stage.fork("worker")
    second.wait_for_log("earlier ones were counted")
    assert "the config" not in first.log + second.log
