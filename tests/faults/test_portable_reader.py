"""Row 33: librdkafka's C names cannot be bound, as on Windows."""

import json
import subprocess
import sys
from contextlib import closing

from consumer.config.kafka import KafkaConfig
from consumer.kafka import clients
from consumer.state.position import PartitionId
from tests.support import service
from tests.support.service import environment, matsketch
from tests.support.traffic import WINDOW

LIKE_WINDOWS = [sys.executable, "-m", "tests.support.like_windows"]
NOTE = "reading with consume()"


def test_without_the_c_names_the_results_are_the_same(kafka, stage_on, monkeypatch):
    stage = stage_on(kafka, partitions=2, protocol="cooperative")
    stage.feed(2 * WINDOW)
    replay = ["replay", "-a", "top", "--json", "-c", stage.write_config()]
    usual = matsketch(*replay)
    monkeypatch.setattr(service, "MATSKETCH", LIKE_WINDOWS)
    portable = matsketch(*replay)
    assert (portable.returncode, portable.stderr.count(NOTE)) == (0, 1), portable.stderr
    assert NOTE not in usual.stderr
    assert json.loads(portable.stdout)["result"] == json.loads(usual.stdout)["result"]

    process = stage.start()
    stage.feed(WINDOW)
    stage.assert_same()
    kafka.produce(stage.input_topic, [b"no JSON"], partition=0)
    (rejected,) = process.wait_until(lambda: kafka.read(stage.rejected_topic), "a rejected record")
    assert rejected.value() == b"no JSON"
    assert process.log.count(NOTE) == 1


def test_every_module_imports_without_those_of_unix():
    program = """
import importlib, pkgutil, sys
sys.modules.update(dict.fromkeys(["fcntl", "grp", "pwd", "resource", "termios", "tty"]))
import consumer
for module in pkgutil.walk_packages(consumer.__path__, "consumer."):
    if module.name != "consumer.__main__" and "arrow" not in module.name:
        importlib.import_module(module.name)
"""
    command = [sys.executable, "-c", program]
    done = subprocess.run(command, env=environment(), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_both_readers_give_the_epoch_of_each_record(three_brokers, monkeypatch):
    cluster = three_brokers
    partition = PartitionId(cluster.create_topic(replicas=[[1, 2, 3]]), 0)
    cluster.produce(partition.topic, ["first"] * 7)
    cluster.stop(1)
    cluster.produce(partition.topic, ["second"] * 13)
    truth = [message.leader_epoch() for message in cluster.read(partition.topic)]
    assert truth[6] < truth[7]

    for binding_error in (None, "hidden by a test"):
        monkeypatch.setattr(clients, "BINDING_ERROR", binding_error)
        config = KafkaConfig(bootstrap_servers=cluster.bootstrap_servers)
        with closing(clients.Clients(config).batch_reader()) as reader:
            reader.assign(partition, 0)
            # A reader's first batch is 16 records, so it spans the change of leader.
            (messages,) = reader.read(60).messages
            assert messages.epochs.tolist() == truth[:16]
            assert messages.take(slice(5, 9)).epochs.tolist() == truth[5:9]
