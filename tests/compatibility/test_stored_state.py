"""Today's service carries on from what the released one stored, with the input long gone."""

import json

import pytest

from tests.compatibility import audit, workload
from tests.support.released import released_program
from tests.support.service import merged

PARTITIONS = 2
HANDOVER = workload.START + 60 * 16 + 40
CONFIG = merged(workload.EXACT, workload.SKETCHED) | {
    "window": {"grace": "5s", "idle": "1h", "retain": 2},
    # A window is retired only after it has been final for 60 intervals.
    "interval": "200ms",
}


def has_retired(deployment, window):
    """Whether a ledger has retired this window, and its snapshots are deleted."""
    records = deployment.kafka.read(deployment.state_topic)
    values = {record.key().decode(): record.value() for record in records}
    slots = [key.split("/") for key, value in values.items() if value is not None]
    starts = [int(slot[3]) for slot in slots if slot[0] == "window"]
    has_ledger = any(slot[0] == "ledger" for slot in slots)
    return has_ledger and min(starts, default=0) > (workload.START + 60 * window) * 10**9


def assert_holds_exact_and_sketched_matrices(program, state_dir):
    for line in program.output("inspect", state_dir).splitlines():
        for name, matrix in json.loads(line)["windows"][-1]["matrices"].items():
            kinds = [sketch["kind"] for sketch in matrix["sketches"]]
            assert ("exact_matrix" in kinds) != name.startswith("wide"), (name, kinds)


@pytest.mark.parametrize("source", ["disk", "state_topic"])
def test_it_carries_on_from_the_released_state(kafka, deploy, source):
    released = released_program()
    events = [event for window in range(workload.WINDOWS) for event in workload.events(window)]
    before = [event for event in events if event["ts"] < HANDOVER]
    deployment = deploy(kafka, CONFIG, PARTITIONS)
    deployment.produce(before)
    old = deployment.start(name="only", env=released.env)
    deployment.wait_for("wide_volume", updates=len(before))
    old.wait_until(lambda: has_retired(deployment, window=2), "the first windows to be retired")
    assert old.stop() == 0
    assert_holds_exact_and_sketched_matrices(released, old.state_dir)

    log = audit.read_input(deployment)
    for partition in range(PARTITIONS):
        kafka.delete_records(deployment.input_topic, partition)
    if source == "state_topic":
        old.lose_disk()
    deployment.produce(events[len(before) :])
    log += audit.read_input(deployment)

    new = deployment.start(name="only")
    audit.wait_until_published(deployment, events)
    assert new.metric("matsketch_restores_total", source=source) == PARTITIONS
    assert new.metric("matsketch_damaged_checkpoints_total") == 0
    assert new.stop() == 0
    # A released config needs no new topic.
    topics = {
        name for name in kafka.admin.list_topics(timeout=60).topics if deployment.group in name
    }
    assert topics == {deployment.state_topic, deployment.rejected_topic}
    audit.assert_every_total_is_exact(deployment.messages(), log)
    audit.assert_same_as_from_a_file(deployment, log)

    # The new process has seen only two windows by now. A fresh model would need ten.
    flood = deployment.estimates("alarm")[workload.FLOOD_WINDOW]["result"]
    assert flood["culprits"][0]["key"] == ["10.0.0.1", workload.FLOOD_TARGET]
    # Only retired windows hold this event, and it is far too heavy to be left out of the sample.
    draws = deployment.estimates("wide_sample")[-1]["result"]["items"]
    assert 2_000_000 in [draw["value"] for draw in draws]
