"""What operators do: change the config, start a process twice, and stop it."""

import pytest

from consumer.state.snapshot import Snapshot
from tests.faults.archive import RETIRING, assert_same_over_all_time, wait_for_retirement
from tests.faults.stage import eventually
from tests.support.service import newest
from tests.support.traffic import WINDOW


def test_a_new_estimate_starts_incomplete_and_the_others_keep_their_state(kafka, stage_on):
    stage = stage_on(kafka, partitions=2)
    stage.feed(40)
    first = stage.fork()
    stage.wait_for_commits()
    assert first.stop() == 0
    stage.expire_committed_input()
    stage.feed(WINDOW)
    targets = {"kind": "top", "matrix": "traffic", "of": "cols", "k": 3, "epsilon": 0.3}
    stage.fork(changes={"estimates": {"targets": targets}})
    stage.assert_same()
    added = stage.wait_for("targets", len(stage.events), final=True)
    assert [message["complete"] for message in added] == [False, True]


def test_a_changed_seed_or_size_is_refused_and_the_state_is_kept(kafka, stage_on):
    stage = stage_on(kafka, partitions=2)
    stage.feed(40)
    first = stage.fork()
    stage.wait_for_commits()
    assert first.stop() == 0
    stage.expire_committed_input()
    stage.feed(WINDOW)
    records = len(kafka.read(stage.state_topic))
    for changes, change, way_on in [
        ({"seed": 987_654_321}, "seed differs", "new kafka.group"),
        ({"window": {"size": 30}}, "window.size is 30s, not the 1m", "new kafka.group"),
        ({"estimates": {"energy": {"epsilon": 0.05}}}, "estimates.energy", "a new name"),
    ]:
        for role in ("worker", "merger"):
            process = stage.fork(role, "all", changes=changes)
            eventually(lambda p=process: not p.running or p.get("/readyz")[0] == 200, "a verdict")
            assert not process.running and process.wait() == 2
            assert change in (line := process.log.splitlines()[-1]) and way_on in line
            assert "987654321" not in process.log
    assert len(kafka.read(stage.state_topic)) == records
    stage.fork()
    stage.assert_same()


def test_two_mergers_run_at_once_and_one_falls_far_behind(kafka, stage_on):
    stage = stage_on(kafka, RETIRING, partitions=2)
    stage.fork("worker")
    steady = stage.fork("merger", "steady")
    sleeper = stage.fork("merger", "sleeper", trap="freeze_while_publishing")
    with stage.under_load():
        for merger in (steady, sleeper):
            merger.wait_until(lambda m=merger: m.metric("matsketch_published_total"), "a message")
        sleeper.switch.arm()
        sleeper.wait_for_the_trap()
    stage.feed(7 * WINDOW)
    wait_for_retirement(stage)
    sleeper.thaw()
    assert steady.stop() == 0
    stage.feed(WINDOW)
    assert_same_over_all_time(stage)

    # Compaction keeps the last of each key, so that must be the newest too.
    messages = stage.messages()
    last = {(m["estimate"], m["window"]["start"]): m for m in messages}
    for key, message in newest(messages).items():
        assert (last[key]["updates"], last[key]["status"]) == (message["updates"], "final"), key


def test_a_second_process_in_one_state_directory_is_told(kafka, stage_on):
    stage = stage_on(kafka, protocol="cooperative")
    stage.feed(WINDOW)
    first = stage.fork("all", "shared").wait_ready()
    second = stage.fork("worker", "shared")
    eventually(lambda: not second.running or "serving" in second.log, "a verdict")
    assert not second.running and second.wait() == 1
    (line,) = second.log.splitlines()
    assert f"{first.state_dir} is in use by another process" in line
    stage.assert_same()


@pytest.mark.parametrize("protocol", ["cooperative", "consumer"])
def test_sigterm_checkpoints_commits_and_leaves(kafka, stage_on, protocol):
    stage = stage_on(kafka, {"interval": "1h"}, partitions=1, protocol=protocol)
    stage.feed(8 * WINDOW)
    process = stage.start().wait_ready()  # not forked: the interpreter's own exit counts too
    read = process.wait_until(lambda: process.metric("matsketch_records_total"), "some input")
    assert not stage.committed()
    assert process.stop() == 0

    (group,) = kafka.admin.describe_consumer_groups([stage.group]).values()
    assert group.result().members == []
    offset = stage.committed().get(0, 0)
    assert offset >= read
    (file,) = process.state_dir.rglob("*.checkpoint")
    assert Snapshot.from_bytes(file.read_bytes()).position.offset == offset
    assert sum(message["updates"] for message in stage.estimates("volume")) == offset
    stage.assert_every_total_was_exact()
