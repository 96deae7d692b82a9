"""However the events come, and whatever befalls the process, the results are the same."""

import json

import pytest

from consumer.estimates.config import Config
from consumer.offline.estimates import estimates_of
from tests.support.traffic import (
    CONFIG,
    assert_same_as_undisturbed,
    published_sums,
    traffic,
    true_sums,
)

EVENTS = traffic(24_000)


@pytest.fixture(scope="module")
def from_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("events") / "events.jsonl"
    path.write_text("".join(json.dumps(event) + "\n" for event in reversed(EVENTS)))
    with estimates_of(Config.model_validate(CONFIG), [path]) as found:
        messages = [report.message for reports in found.reports for report in reports]
    return {name: [m for m in messages if m["estimate"] == name] for name in CONFIG["estimates"]}


def assert_same_as_file(deployment, from_file):
    assert_same_as_undisturbed(deployment, EVENTS)
    assert published_sums(from_file["volume"]) == true_sums(EVENTS)
    for name in ("energy", "talkers"):
        published = deployment.wait_for(name, len(EVENTS), final=True)
        for ours, theirs in zip(published, from_file[name], strict=True):
            # Candidate lists, and so the floor, may differ.
            ours["result"].pop("floor", None)
            assert ours["result"].items() <= theirs["result"].items()
    # Had the windows stayed exact, the norm would have no error bar.
    assert all(m["result"]["low"] < m["result"]["high"] for m in from_file["energy"])


@pytest.mark.parametrize("partitions", [1, 8])
def test_a_topic_gives_what_a_file_gives(kafka, deploy, from_file, partitions):
    deployment = deploy(kafka, CONFIG, partitions)
    deployment.produce(EVENTS)
    deployment.start()
    assert_same_as_file(deployment, from_file)


@pytest.mark.parametrize("partitions", [1, 8])
def test_sigkill_and_a_deleted_state_directory(kafka, deploy, from_file, partitions):
    static = {"kafka": {"client": {"group.instance.id": "only"}}}
    deployment = deploy(kafka, CONFIG | static, partitions)
    deployment.produce(EVENTS[:12_000])
    first = deployment.start(name="only")
    deployment.wait_for("volume", 12_000)
    deployment.produce(EVENTS[12_000:18_000])
    first.kill()
    first.lose_disk()
    deployment.produce(EVENTS[18_000:])
    second = deployment.start(name="only")
    assert_same_as_file(deployment, from_file)
    assert second.metric("matsketch_restores_total", source="state_topic") == partitions
    assert second.metric("matsketch_records_total") <= 12_000


def test_the_embedded_broker_gives_the_same(embedded_kafka, deploy, from_file):
    deployment = deploy(embedded_kafka, CONFIG)
    deployment.produce(EVENTS)
    deployment.start()
    assert_same_as_file(deployment, from_file)
