"""The broker is away, or does not let the service in. These tests have brokers of their own."""

import signal

import pytest

from tests.faults.stage import eventually
from tests.support.broker import Broker, NoKafkaError
from tests.support.security import PASSWORDS, make_certificate
from tests.support.service import matsketch
from tests.support.tools import unavailable
from tests.support.traffic import WINDOW


@pytest.fixture
def stopped_broker():
    try:
        broker = Broker()
    except NoKafkaError as error:
        unavailable(str(error))
    yield broker
    broker.remove()


def wait_until_unready(process, reason):
    def unready():
        status, text = process.get("/readyz")
        return status == 503 and reason in text

    process.wait_until(unready, f"/readyz to say {reason!r}")
    assert process.get("/healthz")[0] == 200


@pytest.mark.kafka
def test_the_broker_is_away_at_the_start_and_crashes_later(stopped_broker, stage_on):
    broker, topics = stopped_broker, {"input_topics": ["input"], "output_topic": "output"}
    impatient = {"client": {"message.timeout.ms": 3000}}
    stage = stage_on(broker, {"kafka": topics | impatient}, protocol="cooperative")
    worker, merger = stage.fork("worker"), stage.fork("merger")
    for process in (worker, merger):
        wait_until_unready(process, f"cannot reach Kafka at {broker.bootstrap_servers}")

    broker.start()
    broker.create_topic(name="input", partitions=4)
    leaver = stage.fork("all", "leaver")
    with stage.under_load():
        for process in (worker, leaver):
            process.wait_to_own(2)
        merger.wait_ready()
        stage.wait_for_commits()
        broker.kill()
        leaver.signal(signal.SIGTERM)
        for process in (worker, merger):
            wait_until_unready(process, "topic")
        assert worker.metric("matsketch_kafka_errors_total") > 0
        assert leaver.wait() == 0, "an outage must not keep a process from stopping"
        broker.start()
        for process in (worker, merger):
            process.wait_ready()
    stage.feed(WINDOW)
    stage.assert_same()


def test_wrong_credentials_get_one_clear_line_and_no_secret_shows(start_broker, stage_on, tmp_path):
    broker = start_broker(listeners=["SASL_SSL"])
    listener, secret = broker.listeners["SASL_SSL"], PASSWORDS["matsketch"]
    stage = stage_on(broker, partitions=1)

    def connecting_with(client):
        own = {"bootstrap_servers": listener.bootstrap_servers, "client": listener.client | client}
        return {"kafka": own}

    stranger, _ = make_certificate(tmp_path, "stranger")
    token = {
        "sasl.mechanism": "OAUTHBEARER",
        "enable.sasl.oauthbearer.unsecure.jwt": True,
        # librdkafka quotes this from the first word that it does not know.
        "sasl.oauthbearer.config": f"principal=matsketch passcode={secret}-token",
    }
    for client, cause in [
        ({"sasl.password": f"{secret}-stale"}, "Invalid username or password"),
        ({"ssl.ca.location": str(stranger)}, "certificate verify failed"),
        (token, "Unrecognized sasl.oauthbearer.config"),
    ]:
        process = stage.fork(changes=connecting_with(client))
        eventually(lambda p=process, c=cause: not p.running or c in p.log, "a verdict")
        assert secret not in process.log
        (line,) = (line for line in process.log.splitlines() if cause in line)
        assert line.startswith("matsketch: ") and "Traceback" not in process.log
        assert process.wait() == 1

    right = connecting_with({"debug": "conf,security"})
    process = stage.fork(changes=right)
    stage.feed(WINDOW)
    stage.assert_same()
    plan = matsketch("plan", "-c", stage.write_config("plan", right))
    assert plan.returncode == 0
    pages = [process.get(path) for path in ("/metrics", "/readyz", "/api/status")]
    assert [status for status, _ in pages] == [200] * 3
    for text in (process.log, plan.stdout, plan.stderr, *(text for _, text in pages)):
        assert secret not in text
