"""What an operator sees of a running service: rejections, metrics, offsets and checkpoints."""

import json
import time

from tests.support.service import matsketch
from tests.support.traffic import (
    CONFIG,
    EPOCH,
    published_sums,
    stored_sketches,
    traffic,
    true_sums,
    undisturbed_sketches,
)
from tests.support.waiting import wait_until

GOOD = {"ts": EPOCH + 170, "src": "a", "dst": "b", "bytes": 5}


def test_bad_records_go_to_the_rejected_topic_and_spoil_nothing(kafka, deploy):
    deployment, events = deploy(kafka, CONFIG, 1), traffic(3000)
    bad = [
        b'{"ts": 1767600170, "src": "a", "ds',
        b"\xff\xfe\x00",
        json.dumps({key: GOOD[key] for key in ("ts", "src", "bytes")}).encode(),
        json.dumps(GOOD | {"bytes": "NaN"}).encode(),
        json.dumps(GOOD | {"ts": EPOCH}).encode(),
        json.dumps(GOOD | {"ts": int(time.time()) + 86_400}).encode(),
    ]
    mixed = json.dumps([GOOD, GOOD | {"bytes": 1e300}]).encode()
    deployment.produce([*events, *bad, None, b"", mixed, GOOD])
    service = deployment.start()
    volumes = deployment.wait_for("volume", 3002, final=True)
    assert published_sums(volumes) == true_sums([*events, GOOD, GOOD])
    assert stored_sketches(deployment.config) == undisturbed_sketches(CONFIG, [*events, GOOD, GOOD])
    # Only the late event is known to belong to a window.
    assert [(m["complete"], m["dropped"]) for m in volumes] == [(False, 1), (True, 0), (True, 0)]

    rejected = kafka.read(deployment.rejected_topic)
    by_origin = {dict(record.headers())["origin"].decode(): record for record in rejected}
    places = [*range(3000, 3006), 3008]
    ordered = [by_origin[f"{deployment.input_topic}/0@{offset}"] for offset in places]
    assert len(rejected) == len(places)
    assert [record.value() for record in ordered] == [*bad, mixed]
    reasons = [dict(record.headers())["reason"].decode() for record in ordered]
    assert reasons[4:6] == ["late", "future"]
    for reason in reasons:
        assert service.metric("matsketch_rejected_total", reason=reason) == reasons.count(reason)
    assert service.metric("matsketch_skipped_total") == 2
    assert service.metric("matsketch_records_total") == 3010
    assert service.metric("matsketch_updates_total") == 3002


def test_metrics_offsets_and_checkpoints_tell_one_story(kafka, deploy):
    deployment, events = deploy(kafka, CONFIG, 2), traffic(20_000, seconds=20)
    deployment.produce(events)
    service = deployment.start().wait_ready()
    (volume,) = deployment.wait_for("volume", len(events), final=True)
    topic = deployment.input_topic
    assert volume["offsets"] == {f"{topic}/0": 10_000, f"{topic}/1": 10_000}
    wait_until(
        lambda: kafka.committed(deployment.group, topic) == {0: 10_000, 1: 10_000}, "commits"
    )

    assert service.get("/healthz")[0] == 200
    assert service.metric("matsketch_read_bytes_total") == sum(len(json.dumps(e)) for e in events)
    assert service.metric("matsketch_assigned_partitions") == 2
    lags = [sample.value for sample in service.samples() if sample.name == "matsketch_lag_records"]
    assert lags == [0, 0]
    assert service.metric("matsketch_watermark_timestamp_seconds", partition=0) == EPOCH + 19
    sketched = service.metric("matsketch_sketch_bytes")
    assert 0 < 5 * sketched < service.metric("matsketch_exact_matrix_bytes")
    for timer in ("checkpoint", "merge", "publish"):
        assert service.metric(f"matsketch_{timer}_duration_seconds_count") > 0
    files = list(service.state_dir.rglob("*.checkpoint"))
    assert service.metric("matsketch_checkpoint_bytes") == sum(f.stat().st_size for f in files)

    assert service.stop() == 0
    shown = matsketch("inspect", service.state_dir)
    checkpoints = [json.loads(line) for line in shown.stdout.splitlines()]
    assert [(each["partition"], each["offset"]) for each in checkpoints] == [
        (0, 10_000),
        (1, 10_000),
    ]
    sums = [each["windows"][0]["matrices"]["traffic"]["sum"] for each in checkpoints]
    assert sums == [sum(event["bytes"] for event in events[n::2]) for n in range(2)]


def test_a_wrong_config_is_named_loudly(embedded_kafka, deploy):
    deployment = deploy(embedded_kafka, CONFIG | {"log": {"format": "json"}})
    deployment.produce({"ts": EPOCH, "source": "a", "dst": "b", "bytes": n} for n in range(400))
    service = deployment.start("worker")
    service.wait_for_log("the config is probably wrong")
    assert service.stop() == 0
    lines = [json.loads(line) for line in service.log.splitlines()]
    (error,) = (line["message"] for line in lines if line["level"] == "error")
    assert "src" in error and "source" in error


def test_all_time_is_one_open_matrix_with_no_window(embedded_kafka, deploy):
    deployment, events = deploy(embedded_kafka, CONFIG | {"window": {"size": "all"}}), traffic(500)
    deployment.produce({key: event[key] for key in ("src", "dst", "bytes")} for event in events)
    deployment.start()
    (volume,) = deployment.wait_for("volume", len(events))
    assert (volume["window"], volume["status"], volume["complete"]) == (None, "open", True)
    assert volume["result"] == {"sum": sum(event["bytes"] for event in events)}
