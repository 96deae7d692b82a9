"""Unclean elections and lost brokers take records from the input or from the state topic."""

import pytest

from tests.faults.stage import LONG_SESSION, eventually
from tests.support.traffic import WINDOW, published_sums, traffic, true_sums

EVER = {"estimates": {"ever": {"kind": "totals", "matrix": "traffic", "over": "all"}}}
ONE_WILL_DO = {"min.insync.replicas": 1}
COMPACT = {"cleanup.policy": "compact"}


def test_an_unclean_election_cuts_the_input_and_it_grows_again(three_brokers, stage_on):
    """Three pipelines read it: one runs throughout, one is frozen, and one is stopped."""
    cluster = three_brokers
    topic = cluster.create_topic("input", replicas=[[1, 2]], config=ONE_WILL_DO)
    stages = []
    for _ in range(3):
        own = {"kafka": LONG_SESSION["kafka"] | {"input_topics": [topic]}}
        stages.append(stage_on(cluster, EVER | own, partitions=1))
        elsewhere = {"replicas": [[3]], "config": ONE_WILL_DO | COMPACT}
        cluster.create_topic(name=stages[-1].state_topic, **elsewhere)
    processes = running, frozen, stopped = [stage.fork(name=stage.group) for stage in stages]
    kept = traffic(1000, seconds=2 * WINDOW + 30)
    cut = traffic(500, start=2 * WINDOW + 30, seconds=20)
    new = traffic(800, start=2 * WINDOW + 50, seconds=2 * WINDOW)
    cluster.produce(topic, kept)
    cluster.produce(topic, cut)
    for stage in stages:
        stage.wait_for("volume", 1500, final=True)
    frozen.freeze()
    stopped.stop()
    assert cluster.cut_log(topic, {0: 1000}) == {0: 1000}
    cluster.produce(topic, new)
    frozen.thaw()
    stopped.start()

    truth = true_sums(kept + cut + new)
    for stage, process in zip(stages, processes, strict=True):
        volumes = stage.wait_for("volume", 2300, final=True)
        assert published_sums(volumes) == truth
        assert [message["complete"] for message in volumes] == [True, True, False, True, True]
        assert not stage.estimates("ever")[-1]["complete"]
        assert f"offsets 1,000 to 1,499 of {topic}/0 had been counted" in process.log
        assert process.metric("matsketch_truncated_records_total") == 500
        eventually(lambda stage=stage: stage.committed() == {0: 1800}, "a commit at the log's end")
    assert running.running


def test_an_unclean_election_cuts_the_state_topic(three_brokers, stage_on):
    """Two pipelines' state topics are cut in turn: one runs throughout, and one is stopped."""
    cluster = three_brokers
    for is_running in (True, False):
        safe = {"replicas": [[3]], "config": ONE_WILL_DO}
        topics = {"input_topics": [cluster.create_topic("input", **safe)]}
        topics["output_topic"] = cluster.create_topic("output", **safe)
        stage = stage_on(cluster, EVER | {"kafka": topics}, partitions=1)
        cluster.create_topic(
            name=stage.state_topic, replicas=[[1, 2]], config=COMPACT | ONE_WILL_DO
        )
        worker, merger = (
            stage.fork(role, f"{role}-{stage.group}") for role in ("worker", "merger")
        )
        stage.feed(2 * WINDOW)
        stage.assert_same()
        length = len(cluster.read(stage.state_topic))
        # The merger is to publish these only from what is rebuilt.
        merger.freeze() if is_running else merger.kill()
        for seconds in (3 * WINDOW + 5, 5):  # after the second, the disk holds no closed window
            stage.feed(seconds)
            stage.wait_for_commits()
        if not is_running:
            worker.kill()
        cluster.cut_log(stage.state_topic, {0: length // 2})
        for process in (worker, merger):
            process.thaw() if is_running else process.start()
        stage.feed(WINDOW)
        stage.assert_same()
        wait_for_all_time(stage, complete=True)
        assert worker.metric("matsketch_state_rebuilds_total") > 0
        worker.kill()
        merger.kill()


def test_the_one_broker_of_the_state_topic_loses_its_disk(three_brokers, stage_on):
    cluster = three_brokers
    stage = stage_on(cluster, EVER | {"window": {"retain": 2}}, partitions=2)
    cluster.create_topic(name=stage.state_topic, replicas=[[2]] * 2, config=COMPACT | ONE_WILL_DO)
    process = stage.fork()
    stage.feed(6 * WINDOW)
    stage.wait_for("volume", len(stage.events), final=True)
    cluster.wipe(2)
    cluster.settle()
    cluster.start(2)
    cluster.elect_unclean(stage.state_topic, [0, 1])
    stage.feed(3 * WINDOW)
    volumes = stage.wait_for("volume", len(stage.events), final=True)
    assert published_sums(volumes) == true_sums(stage.events)
    assert all(message["complete"] for message in volumes)
    wait_for_all_time(stage, complete=True)
    assert process.metric("matsketch_state_reloads_total") > 0


@pytest.mark.parametrize(
    ("expired", "complete"),
    [(0, [True] * 7), (90, [False] * 3 + [True] * 4), (345, [False] * 5 + [True] * 2)],
    ids=["nothing", "some", "all"],
)
def test_the_state_topic_is_deleted_when_input_has_expired(kafka, stage_on, expired, complete):
    """Only what neither the disk nor the input has is marked. `expired` is in seconds."""
    stage = stage_on(kafka, EVER, partitions=1)
    worker = stage.fork("worker")
    for seconds in (5 * WINDOW + 40, 5):  # the second checkpoint holds no closed window
        stage.feed(seconds)
        stage.wait_for_commits()
    kafka.delete_records(stage.input_topic, 0, 40 * expired)
    kafka.admin.delete_topics([stage.state_topic])[stage.state_topic].result()
    worker.wait_until(lambda: worker.metric("matsketch_restores_total") == 2, "a second restore")
    stage.feed(WINDOW)
    stage.fork("merger")
    wait_for_all_time(stage, complete=not expired)
    exact = {
        m["window"]["start"]: m["result"]["sum"] for m in stage.estimates("volume") if m["complete"]
    }
    assert [
        exact.get(start) == total for start, total in true_sums(stage.events).items()
    ] == complete
    assert len(exact) == sum(complete)


def wait_for_all_time(stage, *, complete):
    def last():
        found = stage.estimates("ever")[-1:]
        return found and found[0]["status"] == "final" and found[0]

    def covers_all():
        message = last()
        return message and sum(message["offsets"].values()) == len(stage.events) and message

    ever = eventually(covers_all, "an all-time total of the whole input")
    assert ever["complete"] == complete
    assert not complete or ever["result"]["sum"] == sum(event["bytes"] for event in stage.events)
