"""The cluster refuses settings, topics or large requests, as serverless ones do."""

import json
import random

import pytest

from tests.faults.stage import eventually
from tests.support.broker import NoKafkaError
from tests.support.serverless import MAX_REQUEST_BYTES, ServerlessBroker
from tests.support.tools import unavailable

pytestmark = pytest.mark.kafka


@pytest.fixture(scope="module")
def serverless(tmp_path_factory):
    try:
        broker = ServerlessBroker(tmp_path_factory.mktemp("policy"))
    except NoKafkaError as error:
        unavailable(str(error))
    with broker:
        yield broker


def feed(stage, seconds=5):
    """In requests that this broker takes."""
    events = stage.next_events(seconds)
    for start in range(0, len(events), 100):
        stage.send(events[start : start + 100], [0])


def test_refused_settings_leave_the_state_topic_compacted(serverless, stage_on):
    stage = stage_on(serverless, partitions=1)
    process = stage.fork("merger").wait_ready()
    assert serverless.settings(stage.state_topic)["cleanup.policy"] == "compact"
    assert "cannot be set on this cluster" in process.log


def test_a_state_topic_that_cannot_be_compacted_is_not_created(serverless, stage_on):
    stage = stage_on(serverless, partitions=1)
    serverless.ban_compaction(stage.state_topic)
    process = stage.fork("merger")
    eventually(lambda: not process.running or serverless.partitions(stage.state_topic), "a verdict")
    assert not serverless.partitions(stage.state_topic)
    assert process.wait() == 1
    assert "create it with cleanup.policy=compact" in process.log.splitlines()[-1]


def test_estimates_go_on_without_the_rejected_topic(serverless, stage_on):
    stage = stage_on(serverless, partitions=1)

    def count_past_a_bad_record(process):
        serverless.produce(stage.input_topic, [b"{broken"])
        feed(stage)
        stage.wait_for("volume", len(stage.events))
        assert process.metric("matsketch_rejected_unsent_total") == 1
        assert "create it; rejected records are only counted" in process.log

    first = stage.fork().wait_ready()
    serverless.ban(stage.rejected_topic)
    serverless.delete_topic(stage.rejected_topic)
    count_past_a_bad_record(first)
    assert first.stop() == 0
    count_past_a_bad_record(stage.fork())


def test_a_deleted_output_topic_is_reported_and_then_created_again(serverless, stage_on):
    stage = stage_on(serverless, partitions=1)
    process = stage.fork()
    feed(stage)
    stage.wait_for("volume", len(stage.events))
    serverless.ban(stage.output_topic)
    serverless.delete_topic(stage.output_topic)
    feed(stage)
    cause = f"cannot create the topic {stage.output_topic}"
    process.wait_until(lambda: cause in process.get("/readyz")[1], "/readyz to name the topic")
    serverless.allow(stage.output_topic)
    stage.wait_for("volume", len(stage.events))
    process.wait_ready()


def test_records_on_which_the_broker_hangs_up_are_split(serverless, stage_on):
    many = {"kind": "top", "matrix": "traffic", "of": "cols", "k": 600}
    stage = stage_on(
        serverless, {"window": {"size": 600}, "estimates": {"many": many}}, partitions=1
    )
    feed(stage, 120)
    # The first only fits a request while it is compressed. The others only fit a few at a time.
    bad = [b"{" * 2 * MAX_REQUEST_BYTES, *(random.Random(n).randbytes(3000) for n in range(12))]
    for value in bad:
        serverless.produce(stage.input_topic, [value], client={"compression.type": "gzip"})
    process = stage.fork()
    stage.wait_for("volume", len(stage.events))

    def parts():
        wanted = "many", len(stage.events)
        found = [m for m in stage.messages() if (m["estimate"], m["updates"]) == wanted]
        by_number = {message["part"]["number"]: message for message in found}
        return found and len(by_number) == found[-1]["part"]["of"] and list(by_number.values())

    items = [item for part in eventually(parts, "every part") for item in part["result"]["items"]]
    assert len({item["key"] for item in items}) == many["k"]
    assert len(json.dumps(items, separators=",:")) > MAX_REQUEST_BYTES
    assert "trying chunks of" in process.log
    rejected = {dict(r.headers())["origin"]: r for r in serverless.read(stage.rejected_topic)}
    pointer, *whole = (rejected[origin] for origin in sorted(rejected))
    assert dict(pointer.headers())["omitted"] == b"too large"
    assert [record.value() for record in whole] == bad[1:]
