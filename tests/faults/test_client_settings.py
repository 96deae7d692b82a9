"""Row 32: client properties that would break results."""

import pytest
from confluent_kafka import KafkaError

from consumer.common.errors import UsageError
from consumer.config.kafka import KafkaConfig
from consumer.estimates.loading import load_config
from consumer.kafka.clients import Clients
from tests.support.traffic import WINDOW

ACKS = ["acks", "request.required.acks", "topic.acks", "topic.request.required.acks"]


def load(tmp_path, client="{}", environment=None):
    path = tmp_path / "config.yaml"
    rest = "matrices: {m: {row: i, col: j}}\nestimates: {e: {kind: totals, matrix: m}}\n"
    path.write_text(f"kafka:\n  client: {client}\n{rest}")
    return load_config(path, environment or {})


def test_acks_0_is_refused_and_acks_1_is_exact(kafka, stage_on):
    stage = stage_on(kafka, partitions=1)
    refused = stage.fork(changes={"kafka": {"client": {"acks": 0}}})
    assert refused.wait() == 2
    assert "kafka.client: acks cannot be 0" in refused.log

    process = stage.fork(changes={"kafka": {"client": {"request.required.acks": 1}}})
    stage.feed(WINDOW)
    stage.assert_same()
    assert process.log.count("has acks 1") == 1


@pytest.mark.parametrize("name", ACKS)
def test_every_spelling_of_no_acks_is_refused(tmp_path, name):
    for zero in ["0", "00", "-0", "+0", "0x0", "0.0", "0x", "08", "' 0'"]:
        with pytest.raises(UsageError, match=f"line 2: kafka.client: {name} cannot be"):
            load(tmp_path, f"{{{name}: {zero}}}")
    variable = "MATSKETCH_KAFKA__CLIENT__" + name.upper().replace(".", "_")
    with pytest.raises(UsageError, match=f"{name} cannot be 0"):
        load(tmp_path, environment={variable: "0"})
    for other in ["all", "-1", "1", "01", "0x1", "0x01"]:
        assert load(tmp_path, f"{{{name}: {other}}}").kafka.client == {name: other}


@pytest.mark.parametrize(
    "setting",
    [
        "delivery.report.only.error: true",
        "topic.auto.offset.reset: latest",
        "queuing.strategy: lifo",
    ],
)
def test_other_harmful_properties_are_refused(tmp_path, setting):
    with pytest.raises(UsageError, match=f"{setting.split(':')[0]} cannot be"):
        load(tmp_path, f"{{{setting}}}")


def test_a_second_name_cannot_undo_a_fixed_setting(kafka):
    """The broker refuses acks 2, which shows whose value was sent."""
    topic = kafka.create_topic()
    config = KafkaConfig(
        bootstrap_servers=kafka.bootstrap_servers, client={"request.required.acks": 2}
    )
    errors = []
    for fixed in ({}, {"acks": "all"}):
        producer = Clients(config).producer(fixed)
        producer.produce(topic, b"state", on_delivery=lambda error, _: errors.append(error))
        assert producer.flush(60) == 0
    assert errors == [KafkaError.INVALID_REQUIRED_ACKS, None]
