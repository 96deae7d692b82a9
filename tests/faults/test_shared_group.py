"""Two pipelines must not share a group, and one pipeline may change its topics."""

import pytest

from tests.faults.stage import eventually
from tests.support.traffic import traffic


def reading(*topics):
    return {"kafka": {"input_topics": list(topics)}}


def assert_refused(process, words):
    eventually(lambda: not process.running or process.get("/readyz")[0] == 200, "a verdict")
    assert not process.running and process.wait() == 2
    assert words in (line := process.log.splitlines()[-1]) and "its own kafka.group" in line


@pytest.mark.parametrize("protocol", ["cooperative", "consumer"])
def test_a_second_pipeline_is_refused_while_the_first_runs(kafka, stage_on, protocol):
    stage, other = stage_on(kafka, partitions=2, protocol=protocol), kafka.create_topic("other")
    # The group once read both topics, so its committed offsets do not tell the pipelines apart.
    before = stage.fork("worker", changes=reading(stage.input_topic, other))
    eventually(lambda: kafka.committed(stage.group, other), "a commit")
    assert before.stop() == 0
    first = stage.fork("worker")
    first.wait_to_own(2)
    kafka.produce(other, traffic(100))
    second = stage.fork("all", "second", changes=reading(other))
    assert_refused(second, f"has running members that read {stage.input_topic},")
    assert "let go" not in first.log
    assert kafka.committed(stage.group, other) == {0: 0}


def test_a_second_pipeline_is_refused_while_the_first_is_stopped(kafka, stage_on):
    stage, other = (
        stage_on(kafka, partitions=2, protocol="cooperative"),
        kafka.create_topic("other"),
    )
    stage.feed(10)
    first = stage.fork("worker")
    stage.wait_for_commits()
    assert first.stop() == 0
    kafka.produce(other, traffic(100))
    records = len(kafka.read(stage.state_topic))
    for role in ("worker", "merger"):
        second = stage.fork(role, "second", changes=reading(other))
        assert_refused(second, f"holds the state of a pipeline on {stage.input_topic},")
    assert len(kafka.read(stage.state_topic)) == records
    stage.fork()
    stage.assert_same()


@pytest.mark.parametrize("rolling", [False, True], ids=["stopped", "rolling"])
def test_topics_are_added_and_removed_step_by_step(kafka, stage_on, rolling):
    stage = stage_on(kafka, partitions=1, protocol="cooperative")
    a, b, c = stage.input_topic, kafka.create_topic("b"), kafka.create_topic("c")
    old = None
    for step, topics in enumerate([[a], [a, b], [b], [b, c], [c]]):
        if old and not rolling:
            assert old.stop() == 0
        new = stage.fork("worker", f"worker-{step}", changes=reading(*topics)).wait_ready()
        if old and rolling:
            assert old.stop() == 0
        new.wait_to_own(len(topics))
        eventually(lambda t=topics[-1]: kafka.committed(stage.group, t), "a commit")
        old = new
    kafka.produce(c, traffic(100))
    stage.fork("merger", changes=reading(c))
    stage.wait_for("volume", 100)
