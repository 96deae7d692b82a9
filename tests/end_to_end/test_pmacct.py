"""A router's export, a real collector, real Kafka, two workers and a merger."""

import socket

from tests.support.flows import TOTAL_BYTES, bytes_by_source, send_capture
from tests.support.processes import HOST, Process, free_port
from tests.support.tools import require_tool

CONFIG = {
    "input": {"format": "pmacct"},
    "window": {"size": "all"},
    "matrices": {
        "traffic": {
            "row": {"field": "ip_src", "type": "ip"},
            "col": {"field": "ip_dst", "type": "ip"},
            "value": "bytes",
        }
    },
    "estimates": {
        "volume": {"kind": "totals", "matrix": "traffic"},
        "talkers": {"kind": "top", "matrix": "traffic", "of": "rows", "k": 10},
    },
}


def nfacctd(folder, port, deployment):
    host, _, kafka_port = deployment.kafka.bootstrap_servers.split(",")[0].rpartition(":")
    settings = {
        "nfacctd_ip": HOST,
        "nfacctd_port": port,
        "nfacctd_time_new": "true",
        "plugins": "kafka",
        "plugin_pipe_size": 16 << 20,
        "aggregate": "src_host, dst_host, sampling_rate",
        "kafka_broker_host": host,
        "kafka_broker_port": kafka_port,
        "kafka_topic": deployment.input_topic,
        "kafka_partition_dynamic": "true",
        "kafka_partition_key": "$src_host",
        "kafka_output": "json",
        "kafka_history": "1m",
        "kafka_refresh_time": 2,
        "kafka_markers": "true",
    }
    path = folder / "nfacctd.conf"
    path.write_text("".join(f"{name}: {value}\n" for name, value in settings.items()))
    command = [require_tool("nfacctd"), "-f", path]
    return Process(command, folder / "nfacctd.log", start_new_session=True)


def test_nfacctd_to_estimates(kafka, deploy, tmp_path):
    truth, port = bytes_by_source(), free_port(socket.SOCK_DGRAM)
    deployment = deploy(kafka, CONFIG, partitions=4)
    collector = nfacctd(tmp_path, port, deployment)
    workers = [deployment.start("worker"), deployment.start("worker")]
    merger = deployment.start("merger")
    for worker in workers:
        worker.wait_until(
            lambda worker=worker: worker.metric("matsketch_assigned_partitions") == 2,
            "half of the partitions",
            timeout=180,
        )

    def whole_volume():
        return [
            each for each in deployment.estimates("volume") if each["result"]["sum"] >= TOTAL_BYTES
        ]

    with collector:
        # The plugin is not woken for flows that came before its loop began.
        collector.wait_for_log("Purging cache - START")
        send_capture(port)
        (volume,) = merger.wait_until(whole_volume, "every byte of the capture", timeout=180)

    aggregates = sum(b'"purge"' in r.value() for r in kafka.read(deployment.input_topic))
    assert volume["result"]["sum"] == TOTAL_BYTES == truth.total()
    assert volume["updates"] == aggregates
    assert volume["complete"]
    (talkers,) = deployment.wait_for("talkers", aggregates)
    items = talkers["result"]["items"]
    assert [item["key"] for item in items] == [source for source, _ in truth.most_common(10)]
    assert all(item["low"] <= truth[item["key"]] <= item["high"] for item in items)
    assert all(worker.metric("matsketch_updates_total") > 0 for worker in workers)
    assert kafka.read(deployment.rejected_topic) == []
