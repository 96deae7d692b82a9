"""Row 31: logins with tokens, and an input reader that cannot read."""

import json
import time
from contextlib import closing

import pytest

from consumer.config.kafka import KafkaConfig
from consumer.kafka import clients as clients_module
from consumer.kafka.clients import Clients
from consumer.state.position import PartitionId
from tests.faults.forks import Child
from tests.faults.stage import eventually
from tests.support.broker import Broker, NoKafkaError
from tests.support.security import TOKEN_LOGINS
from tests.support.tokens import Issuer
from tests.support.tools import unavailable
from tests.support.traffic import WINDOW

pytestmark = pytest.mark.kafka

SHORT_SECONDS = 14
LONG_SECONDS = 3600


@pytest.fixture(scope="module")
def broker():
    try:
        unstarted = Broker(TOKEN_LOGINS, listeners=["SASL_PLAINTEXT"])
    except NoKafkaError as error:
        unavailable(str(error))
    with unstarted as started:
        yield started


@pytest.fixture
def issuer(tmp_path):
    return Issuer(tmp_path)


@pytest.fixture(params=["native", "portable"])
def either_reader(request, monkeypatch):
    if request.param == "portable":
        monkeypatch.setattr(clients_module, "BINDING_ERROR", "hidden by a test")


def login(broker, issuer, seconds):
    return {"kafka": issuer.config(broker.listeners["SASL_PLAINTEXT"], seconds)}


def wait_until_unready(process, *reasons):
    def unready():
        status, text = process.get("/readyz")
        return status == 503 and all(reason in text for reason in reasons) and text

    return process.wait_until(unready, f"/readyz to say {reasons}")


def test_tokens_expire_and_the_provider_fails_and_hangs(broker, issuer, stage_on):
    stage = stage_on(broker, partitions=2)
    issuer.mode = "fail"
    process = stage.fork(changes=login(broker, issuer, SHORT_SECONDS))
    page = wait_until_unready(process, "token provider", "the issuer is down")

    issuer.mode = "work"
    process.wait_to_own(2)
    issued = len(issuer.tokens)
    with stage.under_load():
        # A token is renewed after half of its life, so by then two have expired.
        eventually(lambda: len(issuer.tokens) >= issued + 3, "tokens to be renewed")
    stage.wait_for_commits()
    assert process.metric("matsketch_kafka_errors_total", code="authentication") == 0

    issuer.mode = "hang"
    wait_until_unready(process)
    process.wait_until(lambda: "has not answered for" in process.log, "the hang to be logged")
    assert process.get("/healthz")[0] == 200
    stage.feed(WINDOW)

    issuer.mode = "work"
    process.wait_to_own(2)
    stage.assert_same()
    assert "works again" in process.log
    issuer.assert_no_secret_in(process.log + page)


def test_a_reader_that_cannot_log_in_says_so_and_is_not_ready(broker, issuer, stage_on):
    stage = stage_on(broker, partitions=1)
    changes = login(broker, issuer, LONG_SECONDS)
    process = stage.fork(changes=changes, trap="refuse_the_readers_login")
    wait_until_unready(process, "cannot read", "invalid_token")
    assert "Kafka input reader: " in process.log

    process.switch.arm()
    # The input is empty, so no record shows that the reader works again.
    process.wait_to_own(1)
    stage.feed(WINDOW)
    stage.assert_same()


def test_every_command_logs_in(broker, issuer, stage_on, forks, tmp_path):
    stage = stage_on(broker, partitions=1)
    changes = login(broker, issuer, LONG_SECONDS)
    changes["kafka"]["client"]["debug"] = "conf,security"
    config = stage.write_config("commands", changes)

    def run(*arguments, status=0):
        log = tmp_path / f"{arguments[0]}-{status}.out"
        command = [*arguments, "-c", config]
        child = Child(forks, arguments=command, log=log, trap=None, switch=log)
        eventually(lambda: child.poll() is not None, f"{arguments[0]} to end")
        assert child.returncode == status, log.read_text()
        issuer.assert_no_secret_in(log.read_text())
        return log.read_text()

    events = tmp_path / "events.jsonl"
    events.write_text("\n".join(map(json.dumps, stage.next_events(1))))
    run("produce", events)
    assert len(broker.read(stage.input_topic)) == 40
    assert '"updates":40' in run("replay", "-a", "top", "--json").replace(" ", "")
    run("tail", "--no-follow")
    issuer.mode = "lie"
    assert "the login was refused: check kafka.token_provider" in run("tail", status=1)


def test_clients_that_nobody_polls_renew_their_tokens(broker, issuer, either_reader):
    partition = PartitionId(broker.create_topic(), 0)
    clients = Clients(KafkaConfig(**login(broker, issuer, SHORT_SECONDS)["kafka"]))
    producer = clients.producer()
    with closing(clients.batch_reader()) as reader:
        reader.assign(partition, 0)
        eventually(lambda: len(issuer.tokens) >= 3, "the first token to expire")
        producer.produce(partition.topic, b"late")
        assert producer.flush(60) == 0
        (messages,) = eventually(lambda: reader.read(0.1).messages, "the record")
        assert messages.records.data.tobytes() == b"late"
    assert "authentication" not in clients.last_error.lower()


def test_only_a_dead_broker_that_leads_our_input_is_trouble(three_brokers, monkeypatch):
    cluster = three_brokers
    topic = cluster.create_topic(replicas=[[1], [2]], config={"min.insync.replicas": 1})
    safe, exposed = PartitionId(topic, 0), PartitionId(topic, 1)
    clients = Clients(KafkaConfig(bootstrap_servers=cluster.bootstrap_servers))
    with closing(clients.batch_reader()) as native:
        monkeypatch.setattr(clients_module, "BINDING_ERROR", "hidden by a test")
        with closing(clients.batch_reader()) as portable:
            readers = native, portable

            def troubles():
                for reader in readers:
                    reader.read(0.05)
                return [reader.trouble for reader in readers]

            for reader in readers:
                reader.assign(exposed, 0)
                eventually(lambda r=reader: r.read(0.1).notices, "the end of the partition")
                reader.assign(safe, 0)
            cluster.kill(2)
            for trouble in eventually(lambda: all(found := troubles()) and found, "trouble"):
                assert f"cannot read {exposed}: " in trouble

            for reader in readers:
                reader.unassign(exposed)
            deadline = time.monotonic() + 5
            while time.monotonic() < deadline:
                assert troubles() == [None, None]

            for reader in readers:
                reader.assign(exposed, 0)
            eventually(lambda: all(troubles()), "trouble again")
            cluster.start(2)
            eventually(lambda: not any(troubles()), "the trouble to end with no record read")
