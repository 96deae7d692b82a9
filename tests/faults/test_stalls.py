"""A stall shows in /readyz, a metric and a shipped alert. Silence and catching up do not."""

import json
import math
import socket

import yaml

from tests.deploy.test_alerts import promtool
from tests.faults.stage import LONG_SESSION, eventually
from tests.support.cluster import unique_name
from tests.support.helm import CHART
from tests.support.processes import HOST
from tests.support.traffic import WINDOW

STALLED = "matsketch_output_stalled_seconds"


def status(merger):
    code, text = merger.get("/api/status")
    return json.loads(text) if code == 200 else {}


def wait_for_state(merger, state):
    def reached():
        found = status(merger)
        return found.get("state") == state and found

    return merger.wait_until(reached, f"the state {state}")


def skip_minutes(merger):
    merger.switch.reset()
    merger.switch.arm()
    merger.wait_for_the_trap()


def assert_alert(process, folder, name, *labels):
    """The shipped rule fires with exactly these labels, if this is Prometheus's first scrape."""
    series = []
    for sample in process.samples():
        pairs = ",".join(f'{k}="{v}"' for k, v in (sample.labels | {"job": "matsketch"}).items())
        value = "NaN" if math.isnan(sample.value) else f"{sample.value:f}"
        series.append({"series": f"{sample.name}{{{pairs}}}", "values": f"_ {value} {value}"})
    query = f'count by (cause) (ALERTS{{alertname="{name}", alertstate="firing"}})'
    expected = [{"labels": each, "value": 1} for each in labels]
    check = {"expr": query, "eval_time": "2m", "exp_samples": expected}
    case = {"interval": "1m", "input_series": series, "promql_expr_test": [check]}
    cases = {"rule_files": [str(CHART / "files" / "alerts.yaml")], "tests": [case]}
    (folder / "scrape.yaml").write_text(yaml.safe_dump(cases))
    promtool("test", "rules", folder / "scrape.yaml")


def assert_stalled(merger, folder, cause, words):
    code, text = merger.get("/readyz")
    assert code == 503 and "output has stalled" in text and words in text, text
    assert merger.metric(STALLED, cause=cause) >= 300
    assert merger.get("/healthz")[0] == 200
    merger.wait_until(lambda: "error   output has stalled" in merger.log, "the log to say so")
    assert_alert(merger, folder, "MatsketchOutputStalled", f'{{cause="{cause}"}}')


def test_a_frozen_or_absent_worker_is_a_stall_and_silence_is_not(kafka, stage_on, tmp_path):
    stage = stage_on(kafka, partitions=2)
    stage.feed(10)
    merger = stage.fork("merger", trap="skip_minutes_between_rounds").wait_ready()
    skip_minutes(merger)
    assert_stalled(merger, tmp_path, "no_worker", "no worker is running")

    worker = stage.fork("worker", "sleeper", changes=LONG_SESSION)
    stage.wait_for("volume", len(stage.events))
    wait_for_state(merger, "current")
    skip_minutes(merger)
    assert merger.get("/readyz") == (200, "ok\n")
    assert_alert(merger, tmp_path, "MatsketchOutputStalled")

    worker.freeze()
    stage.send(stage.next_events(10), [1])
    merger.wait_until(lambda: status(merger)["lag_records"], "input to wait")
    eventually(lambda: skip_minutes(merger) or merger.metric(STALLED), "a stall")
    assert_stalled(merger, tmp_path, "worker_stuck", f"waits in {stage.input_topic}/1, but")
    assert "the worker (sleeper)" in status(merger)["problem"]
    worker.thaw()
    merger.wait_ready()
    stage.assert_same()


def test_a_merger_that_hangs_says_so_and_withdraws_its_lag(kafka, stage_on, tmp_path):
    merger = stage_on(kafka).fork("merger", trap="hang_for_minutes_in_a_round").wait_ready()
    assert merger.metric("matsketch_merger_lag_records") == 0
    skip_minutes(merger)
    assert_stalled(merger, tmp_path, "merger_stuck", "stuck in a call")
    assert math.isnan(merger.metric("matsketch_merger_lag_records"))
    assert status(merger)["lag_records"] is None
    merger.switch.reset()
    merger.wait_ready().wait_for_log("output is flowing again")


def test_a_merger_that_cannot_reach_kafka_is_a_stall(kafka, stage_on, tmp_path):
    with socket.socket() as closed:
        closed.bind((HOST, 0))
        nowhere = {"kafka": {"bootstrap_servers": f"{HOST}:{closed.getsockname()[1]}"}}
        merger = stage_on(kafka).fork("merger", trap="skip_minutes_while_failing", changes=nowhere)
        skip_minutes(merger)
        assert_stalled(merger, tmp_path, "merger_failing", "cannot reach Kafka")
        assert math.isnan(merger.metric("matsketch_merger_lag_records"))


def test_a_missing_topic_is_a_stall_that_does_not_block_an_install(kafka, stage_on, tmp_path):
    topic = unique_name("absent")
    stage = stage_on(kafka, {"kafka": {"input_topics": [topic]}})
    merger = stage.fork("merger", trap="skip_minutes_between_rounds").wait_ready()
    assert merger.get("/readyz") == (200, f"ok; the input topic {topic} does not exist\n")
    skip_minutes(merger)
    assert_stalled(merger, tmp_path, "no_input_topic", f"{topic} does not exist")
    assert merger.get("/readyz?exclude=no_input_topic")[0] == 200
    kafka.create_topic(name=topic)
    wait_for_state(merger, "current")


def test_a_backlog_that_shrinks_reads_as_catching_up(kafka, stage_on):
    stage = stage_on(kafka, partitions=1)
    for _ in range(WINDOW):
        stage.feed(1)
    merger = stage.fork("merger").wait_ready()
    assert status(merger)["state"] == "behind"
    small_fetches = {"max.partition.fetch.bytes": 1000, "queued.min.messages": 1}
    stage.fork("worker", trap="read_slowly", changes={"kafka": {"client": small_fetches}})
    assert wait_for_state(merger, "catching_up")["problem"] is None
    merger.wait_until(lambda: merger.get("/readyz")[1].startswith("ok; catching up"), "/readyz")
    merger.wait_until(lambda: merger.metric("matsketch_catching_up"), "the metric")
    merger.wait_until(lambda: "info    catching up" in merger.log, "the log")
    stage.assert_same()
    merger.wait_for_log("output has caught up")
    assert wait_for_state(merger, "current")["seconds_behind"] > 3600  # the traffic is old


def test_input_lost_before_the_first_scrape_fires_an_alert(kafka, stage_on, tmp_path):
    stage = stage_on(kafka, partitions=1)
    stage.feed(5)
    first = stage.fork("worker")
    stage.wait_for_commits()
    assert_alert(first, tmp_path, "MatsketchInputLost")
    assert first.stop() == 0
    stage.feed(5)
    kafka.delete_records(stage.input_topic, 0)
    second = stage.fork("worker")
    second.wait_until(lambda: second.metric("matsketch_lost_records_total"), "the loss")
    assert_alert(second, tmp_path, "MatsketchInputLost", "{}")
