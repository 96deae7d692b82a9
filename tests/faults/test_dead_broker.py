"""One broker of three is gone and stays away, on a cluster with production defaults."""

import json
import subprocess
import sys
from contextlib import closing

import pytest

from consumer.config.kafka import KafkaConfig
from consumer.kafka.clients import Clients
from consumer.kafka.cluster import Cluster, partitions_of
from consumer.state.log import UnavailableError
from tests.faults.stage import eventually
from tests.support.service import environment, matsketch
from tests.support.three_brokers import BROKERS


def test_output_goes_on_whichever_broker_is_killed(three_brokers, stage_on):
    """Each broker leads some partitions. One is the coordinator, and any may be the controller."""
    stage = stage_on(three_brokers, protocol="cooperative")
    process = stage.fork()
    stage.feed(10)
    stage.wait_for("volume", len(stage.events))
    for broker in BROKERS:
        three_brokers.wait_in_sync()
        three_brokers.kill(broker)
        three_brokers.settle()
        stage.feed(10)
        stage.wait_for("volume", len(stage.events))
        stage.wait_for_commits()
        if broker != BROKERS[-1]:
            three_brokers.start(broker)
    process.wait_ready()
    stage.assert_same()


def test_every_question_is_answered_after_a_broker_falls_silent(three_brokers):
    """A frozen broker closes no connection, like one whose machine has lost power."""
    topic = three_brokers.create_topic(replicas=[[1, 2, 3], [2, 3, 1], [3, 1, 2]])
    config = KafkaConfig(bootstrap_servers=three_brokers.bootstrap_servers.split(","))

    def answers(cluster):
        try:
            partitions = partitions_of(cluster.topics([topic]))
            assert cluster.committed_notes(partitions) == {}
            assert set(cluster.ends(partitions).values()) == {0}
            return [epoch for _, epoch in sorted(cluster.leader_epochs(partitions).items())]
        except UnavailableError:
            return None

    with closing(Cluster(Clients(config))) as cluster:
        assert eventually(lambda: answers(cluster), "answers") == [0, 0, 0]
        three_brokers.nodes[1].freeze()
        assert eventually(lambda: answers(cluster), "answers without broker 1") == [1, 0, 0]


LATE_COORDINATOR = """
import sys
from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient
from consumer.config.kafka import KafkaConfig
from consumer.kafka import cluster as module
from consumer.kafka.clients import Clients

cluster = module.Cluster(Clients(KafkaConfig(bootstrap_servers=[sys.argv[1]])))
for module.TIMEOUT in (0.001, 60):
    try:
        cluster.ask_coordinator(AdminClient.describe_consumer_groups, ["nobody"])
        print("answered")
    except KafkaException as error:
        print(error.args[0].name())
"""


def test_a_coordinator_that_is_found_too_late_aborts_nothing(kafka):
    """In a process of its own, because librdkafka would abort this one."""
    command = [sys.executable, "-c", LATE_COORDINATOR, kafka.bootstrap_servers]
    done = subprocess.run(command, env=environment(), capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    assert done.stdout.split() == ["_TIMED_OUT", "answered"]


@pytest.mark.parametrize("command", ["produce", "tail"])
def test_a_command_waits_for_new_leaders(three_brokers, stage_on, tmp_path, command):
    output = three_brokers.create_topic("output", replicas=[[1, 2, 3]])
    stage = stage_on(three_brokers, {"kafka": {"output_topic": output}}, partitions=3)
    events = stage.next_events(10)
    (tmp_path / "events.jsonl").write_text("".join(f"{json.dumps(each)}\n" for each in events))
    config = stage.write_config()
    if command == "produce":
        three_brokers.kill(1)
        done = matsketch("produce", "-c", config, tmp_path / "events.jsonl")
        assert done.returncode == 0, done.stderr
        three_brokers.settle()
        assert len(three_brokers.read(stage.input_topic)) == len(events)
    else:
        stage.fork()
        stage.feed(10)
        stage.wait_for("volume", len(stage.events))
        three_brokers.kill(1)
        done = matsketch("tail", "-c", config, "--no-follow", "--json", "-e", "volume")
        assert done.returncode == 0, done.stderr
        assert json.loads(done.stdout.splitlines()[-1])["updates"] == len(stage.events)


def test_topics_get_the_replicas_of_the_input(three_brokers, stage_on):
    stage = stage_on(three_brokers, {"kafka": {"output_topic": "made-by-the-service"}})
    three_brokers.configure_controller({"default.replication.factor": 1})
    process = stage.fork().wait_ready()
    for topic in (stage.state_topic, stage.rejected_topic, stage.output_topic):
        assert {len(each) for each in three_brokers.replicas(topic).values()} == {3}, topic
    assert "replication factor" not in process.log


def test_a_state_topic_with_fewer_replicas_is_warned_of(three_brokers, stage_on):
    stage = stage_on(three_brokers)
    compact = {"cleanup.policy": "compact"}
    three_brokers.create_topic(name=stage.state_topic, config=compact, replicas=[[1]])
    process = stage.fork("merger").wait_ready()
    assert f"{stage.state_topic} has a replication factor of 1 and the input has 3" in process.log


def test_a_rejected_topic_on_a_dead_broker_stops_no_estimate(three_brokers, stage_on):
    stage = stage_on(three_brokers, {"kafka": {"client": {"message.timeout.ms": 5000}}})
    three_brokers.create_topic(name=stage.rejected_topic, replicas=[[1]])
    three_brokers.stop(1)
    three_brokers.produce(stage.input_topic, [b"{broken"])
    stage.feed(10)
    process = stage.fork()
    stage.wait_for("volume", len(stage.events))
    assert process.metric("matsketch_rejected_unsent_total") == 1
    assert "whose brokers are all down; rejected records are only counted" in process.log
