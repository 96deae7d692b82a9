"""Processes are killed, and disks are lost, damaged or full."""

import random
import resource
import signal
import time

from tests.faults.archive import RETIRING, assert_same_over_all_time, wait_for_retirement
from tests.support.traffic import WINDOW

WORKER_TRAPS = {
    # Whether the disk survives it.
    "die_in_the_file": True,
    "die_before_shipping": True,
    "die_in_a_window": False,
    "die_in_a_head": False,
    "die_before_committing": False,
}


def with_small_chunks(stage):
    settings = {"cleanup.policy": "compact", "max.message.bytes": 2600}
    stage.kafka.create_topic(name=stage.state_topic, config=settings)
    return stage


def test_sigkill_at_each_step_of_a_checkpoint(kafka, stage_on):
    stage = with_small_chunks(stage_on(kafka, partitions=2))
    stage.fork("merger")
    stage.feed(WINDOW)
    for trap, keeps_disk in WORKER_TRAPS.items():
        worker = stage.fork("worker", trap=trap)
        worker.wait_to_own(2)
        stage.wait_for_commits()
        with stage.under_load():
            worker.switch.arm()
            assert worker.wait() == -signal.SIGKILL
        assert "damaged" not in worker.log
        stage.expire_committed_input()
        if not keeps_disk:
            worker.lose_disk()
    stage.fork("worker")
    stage.assert_same()


def test_sigkill_at_each_step_of_a_merge(kafka, stage_on):
    stage = with_small_chunks(stage_on(kafka, RETIRING, partitions=2))
    stage.fork("worker")
    for trap in ("die_before_publishing", "die_in_a_ledger"):
        merger = stage.fork("merger", trap=trap)
        stage.feed(5 * WINDOW)
        wait_for_retirement(stage)
        merger.switch.arm()
        stage.feed(2 * WINDOW)
        assert merger.wait() == -signal.SIGKILL
    stage.fork("merger")
    assert_same_over_all_time(stage)


def test_sigkill_at_random_moments(kafka, stage_on):
    stage, chance = stage_on(kafka), random.Random()
    processes = [stage.fork("worker", "a"), stage.fork("worker", "b"), stage.fork("merger")]
    with stage.under_load():
        for victim in 3 * processes:
            victim.wait_ready()
            time.sleep(chance.uniform(0, 0.8))
            victim.kill()
            victim.start()
    stage.assert_same()


def test_every_disk_is_lost_after_the_input_has_expired(kafka, stage_on):
    stage = stage_on(kafka, RETIRING)
    stage.feed(6 * WINDOW + 10)
    first = stage.fork()
    wait_for_retirement(stage)
    first.kill()
    first.lose_disk()
    stage.expire_committed_input()
    stage.feed(WINDOW)
    second = stage.fork()
    second.wait_to_own(4)
    assert second.metric("matsketch_restores_total", source="state_topic") == 4
    assert_same_over_all_time(stage)


def test_damaged_checkpoints_are_set_aside(kafka, stage_on):
    stage = stage_on(kafka)
    stage.feed(WINDOW + 10)
    first = stage.fork()
    stage.wait_for_commits()
    assert first.stop() == 0
    stage.expire_committed_input()
    cut, flipped, emptied, _ = sorted(first.state_dir.rglob("*.checkpoint"))
    data = bytearray(flipped.read_bytes())
    # The last digit of the offset: this still parses, and only a checksum can tell.
    data[data.index(b',"revision"') - 1] ^= 1
    damage = {cut: cut.read_bytes()[:-100], flipped: bytes(data), emptied: b""}
    for path, content in damage.items():
        path.write_bytes(content)

    second = stage.fork()
    second.wait_to_own(4)
    assert second.metric("matsketch_damaged_checkpoints_total") == 3
    assert second.metric("matsketch_restores_total", source="state_topic") == 3
    assert second.log.count("is damaged") == 3
    stage.feed(WINDOW)
    stage.assert_same()
    assert {path: path.with_suffix(".damaged-1").read_bytes() for path in damage} == damage


def test_a_full_disk_spoils_no_checkpoint_and_stops_nothing(kafka, stage_on):
    stage = stage_on(kafka, {"log": {"level": "error"}})
    stage.feed(WINDOW + 10)
    stage.fork("merger")
    worker = stage.fork("worker")
    stage.wait_for_commits()
    files = {path: path.read_bytes() for path in worker.state_dir.glob("*/*")}
    # As on a full disk, the kernel takes the start of each file and refuses the rest.
    resource.prlimit(worker.pid, resource.RLIMIT_FSIZE, (1000, resource.RLIM_INFINITY))
    stage.feed(WINDOW)
    stage.wait_for_commits()
    assert "cannot write the checkpoint" in worker.log
    assert worker.metric("matsketch_checkpoint_failures_total", target="disk") >= 4
    worker.kill()
    assert {path: path.read_bytes() for path in worker.state_dir.glob("*/*")} == files

    stage.expire_committed_input()
    stage.feed(10)
    stage.fork("worker")
    stage.assert_same()
