"""The harness itself, where a fault in it would let other tests pass wrongly."""

import pytest

from tests.support.service import newest
from tests.support.tools import require_tool


def test_a_topic_is_read_to_its_end(kafka):
    topic = kafka.create_topic(partitions=3)
    kafka.produce(topic, range(30_000))
    records = kafka.read(topic)
    assert sorted(int(record.value()) for record in records) == list(range(30_000))
    assert {record.partition() for record in records} == {0, 1, 2}


def test_the_embedded_cluster_is_read_the_same_way(embedded_kafka):
    topic = embedded_kafka.create_topic()
    embedded_kafka.produce(topic, [b"a", None, {"b": 1}], partition=2)
    assert [record.value() for record in embedded_kafka.read(topic)] == [b"a", None, b'{"b": 1}']


def test_more_updates_is_newer_whatever_the_order():
    def message(updates, status):
        return {"estimate": "a", "window": None, "updates": updates, "status": status}

    written = [message(5, "open"), message(5, "final"), message(5, "open"), message(3, "final")]
    assert newest(written) == {("a", None): message(5, "final")}


@pytest.mark.parametrize(("promise", "outcome"), [("", pytest.skip), ("1", pytest.fail)])
def test_a_missing_tool_skips_unless_tools_are_promised(monkeypatch, tmp_path, promise, outcome):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("TEST_REQUIRE_TOOLS", promise)
    with pytest.raises((pytest.skip.Exception, pytest.fail.Exception), match="promtool") as caught:
        require_tool("promtool")
    assert caught.type is outcome.Exception
