"""A router's export through the real goflow2 and real Kafka to published estimates."""

import csv
import socket
from collections import Counter

import pytest

from tests.support.data import shared_data
from tests.support.flows import FLOWS, TOTAL_BYTES, send_capture
from tests.support.processes import HOST, Process, free_port
from tests.support.tools import require_tool

CONFIG = {
    "input": {"format": "goflow2"},
    "window": {"size": "all"},
    "matrices": {
        "traffic": {
            "row": {"field": "src_addr", "type": "ip"},
            "col": {"field": "dst_addr", "type": "ip"},
            "value": "bytes",
        }
    },
    "estimates": {
        "volume": {"kind": "totals", "matrix": "traffic"},
        "pairs": {"kind": "top", "matrix": "traffic", "of": "entries", "k": 10},
    },
}


def goflow2(folder, port, deployment, layout):
    options = {
        "listen": f"netflow://{HOST}:{port}?count=1&workers=1",  # templates come before their data
        "addr": f"{HOST}:{free_port()}",
        "format": layout,
        "transport": "kafka",
        "transport.kafka.brokers": deployment.kafka.bootstrap_servers,
        "transport.kafka.topic": deployment.input_topic,
        "transport.kafka.flushfreq": "200ms",
    }
    command = [require_tool("goflow2"), *(f"-{name}={value}" for name, value in options.items())]
    return Process(command, folder / "goflow2.log")


@pytest.mark.parametrize("layout", ["json", "bin"])
def test_goflow2_to_estimates(kafka, deploy, tmp_path, layout):
    truth = Counter()
    for flow in csv.DictReader(shared_data("cesnet-flows.csv").read_text().splitlines()):
        truth[flow["src"], flow["dst"]] += int(flow["bytes"])
    deployment, port = deploy(kafka, CONFIG, partitions=2), free_port(socket.SOCK_DGRAM)
    with goflow2(tmp_path, port, deployment, layout):
        deployment.start("all")
        send_capture(port)
        (volume,) = deployment.wait_for("volume", FLOWS)
    (pairs,) = deployment.wait_for("pairs", FLOWS)

    records = [record.value() for record in kafka.read(deployment.input_topic)]
    assert {record.startswith(b'{"') for record in records} == {layout == "json"}
    assert volume["result"]["sum"] == TOTAL_BYTES
    items = pairs["result"]["items"]
    assert [tuple(item["key"]) for item in items] == [pair for pair, _ in truth.most_common(10)]
    assert all(item["low"] <= truth[tuple(item["key"])] <= item["high"] for item in items)
    assert kafka.read(deployment.rejected_topic) == []
