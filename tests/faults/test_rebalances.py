"""Partitions change hands, under every group protocol."""

import signal

import pytest
from confluent_kafka import Producer

from consumer.state.snapshot import Snapshot
from tests.faults.stage import LONG_SESSION, PROTOCOLS, SESSION_MS, configure, eventually
from tests.faults.traps import SLOW_DISK_SECONDS
from tests.support.traffic import WINDOW


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_a_partition_moves_away_and_back(kafka, stage_on, protocol):
    stage = stage_on(kafka, protocol=protocol)
    a = stage.fork("all", "a")
    with stage.under_load():
        a.wait_to_own(4)
        stage.wait_for_commits()
        b = stage.fork("worker", "b")
        moved = b.wait_to_own(2)
        left_at = stage.committed()
        eventually(lambda: all(stage.committed()[p] > left_at[p] + 100 for p in moved), "progress")
        assert b.stop() == 0
        stage.expire_committed_input()
        a.wait_to_own(4)
    for partition in moved:
        assert list(a.state_dir.rglob(f"*-{partition}.checkpoint"))
        takeovers = [line for line in a.log.splitlines() if f"/{partition} at offset" in line]
        assert any(line.endswith("from the state topic") for line in takeovers), takeovers
    stage.assert_same()


def compact(stage):
    """Wait until the broker has compacted all that is now in the state topic."""
    kafka, topic = stage.kafka, stage.state_topic
    eager = {"segment.ms": 1, "min.compaction.lag.ms": 0, "min.cleanable.dirty.ratio": 0}
    configure(kafka, "topic", topic, eager)
    producer, partitions = Producer(kafka.client_config()), kafka.partitions(topic)

    def write_markers(value):
        for partition in partitions:
            producer.produce(topic, value, "marker", partition)
        producer.flush()

    def first_markers_are_gone():
        write_markers("later")  # only closed segments are compacted, and a write closes one
        return all(record.value() != b"first" for record in kafka.read(topic))

    write_markers("first")
    eventually(first_markers_are_gone, "compaction")


@pytest.mark.parametrize("protocol", ["cooperative", "consumer", "static"])
def test_a_zombie_has_the_last_word_and_the_topic_is_compacted(kafka, stage_on, protocol):
    stage = stage_on(kafka, partitions=1, protocol=protocol)
    stage.feed(20)
    zombie = stage.fork("worker", "zombie", trap="freeze_then_ship_and_die")
    stage.wait_for_commits()
    zombie.switch.arm()
    stage.feed(20)
    zombie.wait_for_the_trap()
    heir = stage.fork("worker", "heir")
    stage.feed(2 * WINDOW)
    stage.wait_for_commits()
    assert heir.stop() == 0

    zombie.thaw()
    assert zombie.wait() == -signal.SIGKILL
    written = filter(None, (record.value() for record in kafka.read(stage.state_topic)))
    offsets = [Snapshot.from_bytes(data).position.offset for data in written]
    assert offsets[-1] < max(offsets), "the zombie's stale write is the last"
    stage.expire_committed_input()
    compact(stage)

    heir.lose_disk()
    successor = stage.fork("all", "heir")
    successor.wait_to_own(1)
    assert "data loss" not in successor.log
    stage.assert_same()


def test_a_zombie_that_is_never_told_reads_on_past_expired_input(kafka, stage_on):
    stage = stage_on(kafka, partitions=2, protocol="cooperative")
    stage.feed(20)
    zombie = stage.fork("worker", "zombie", trap="freeze_then_never_hear_the_group")
    stage.wait_for_commits()
    zombie.switch.arm()
    zombie.wait_for_the_trap()
    stage.fork("all", "heir").wait_to_own(2)
    stage.feed(WINDOW)
    stage.wait_for_commits()
    stage.expire_committed_input()

    zombie.thaw()
    stage.feed(2 * WINDOW)
    both_at_the_end = 2 * stage.events[-1]["ts"]
    zombie.wait_until(
        lambda: zombie.metric("matsketch_watermark_timestamp_seconds") == both_at_the_end,
        "the zombie to ship all the input",
    )
    assert "data loss" not in zombie.log
    stage.assert_same()


@pytest.mark.parametrize("protocol", ["cooperative", "consumer"])
def test_restores_and_handovers_outlast_the_poll_interval(kafka, stage_on, protocol):
    impatient = {"kafka": {"client": {"max.poll.interval.ms": SESSION_MS}}}
    assert 32 * SLOW_DISK_SECONDS > SESSION_MS / 1000
    stage = stage_on(kafka, impatient, partitions=64, protocol=protocol)
    stage.feed(20)
    quick = stage.fork("worker", "a")
    stage.wait_for_commits()
    assert quick.stop() == 0
    stage.expire_committed_input()

    def slow_worker(name):
        return stage.fork("worker", name, trap="slow_disk")

    def settled():
        for worker in workers:
            assert not worker.metric("matsketch_kafka_errors_total", code="max_poll_exceeded")
        shares = [worker.partitions() for worker in workers]
        is_even = min(map(len, shares)) == 64 // len(workers)
        return is_even and sorted(p for share in shares for p in share) == list(range(64))

    with stage.under_load():
        workers = [slow_worker("a")]
        workers[0].wait_until(lambda: "restoring 64" in workers[0].get("/readyz")[1], "a restore")
        workers.append(slow_worker("b"))
        eventually(settled, "two workers to settle")
        workers.append(slow_worker("c"))
        eventually(settled, "three workers to settle")
    stage.fork("merger")
    stage.assert_same()


@pytest.mark.parametrize("protocol", ["cooperative", "consumer"])
def test_partitions_grow_from_four_to_eight(kafka, stage_on, protocol):
    stage = stage_on(kafka, protocol=protocol)
    stage.fork()
    stage.feed(WINDOW + 10)
    stage.wait_for("volume", len(stage.events))
    stage.grow(8)
    stage.feed(WINDOW)
    stage.assert_same()
    assert len(stage.estimates("volume")[-1]["offsets"]) == 8


def test_a_static_member_waits_for_its_dead_predecessor(kafka, stage_on):
    """The consumer protocol refuses an instance id until its last session has ended."""
    stage = stage_on(kafka, protocol="static-consumer")
    stage.feed(WINDOW)
    process = stage.fork()
    stage.wait_for_commits()
    process.kill()
    process.start()
    stage.feed(10)
    stage.assert_same()


def test_a_static_member_dies_between_the_rounds_of_a_rebalance(kafka, stage_on):
    stage = stage_on(kafka, LONG_SESSION, protocol="static")
    stage.feed(WINDOW)
    giver = stage.fork("all", "giver", trap="die_handing_over")
    giver.wait_to_own(4)
    giver.switch.arm()
    taker = stage.fork("worker", "taker")
    assert giver.wait() == -signal.SIGKILL
    giver.start()
    stage.feed(10)
    for process in (taker, giver):
        process.wait_to_own(2)
    stage.assert_same()
