"""The Compose stack without its containers: the same programs, arguments and config files."""

import json
import re
import socket
import subprocess
from contextlib import ExitStack
from types import SimpleNamespace
from urllib.parse import urlencode

import pytest
import yaml

from tests.support import ROOT
from tests.support.flows import FLOWS, TOTAL_BYTES, send_capture
from tests.support.helm import CHART
from tests.support.processes import HOST, Process, free_port, http_get
from tests.support.service import Deployment
from tests.support.tools import require_tool
from tests.support.waiting import wait_until

FOLDER = ROOT / "deploy" / "compose"
SERVICES = yaml.safe_load((FOLDER / "compose.yaml").read_text())["services"]
DASHBOARD = json.loads((CHART / "files" / "dashboard.json").read_text())
ALERTS = CHART / "files" / "alerts.yaml"


def mounted(service):
    """The files of this repository that a service sees, by their path in its container."""
    pairs = [volume.split(":")[:2] for volume in SERVICES[service]["volumes"]]
    return {inside: FOLDER / outside for outside, inside in pairs if outside.startswith(".")}


def matsketch_config():
    return yaml.safe_load(mounted("matsketch")[SERVICES["matsketch"]["command"][-1]].read_text())


def goflow2(folder, port, deployment):
    moves = {
        "//:2055": f"//{HOST}:{port}",
        "//:6343": f"//{HOST}:{free_port(socket.SOCK_DGRAM)}",
        "=:8080": f"={HOST}:{free_port()}",
        "=kafka:9092": f"={deployment.kafka.bootstrap_servers}",
        "=flows": f"={deployment.input_topic}",
    }
    arguments = " ".join(SERVICES["goflow2"]["command"])
    for old, new in moves.items():
        assert old in arguments
        arguments = arguments.replace(old, new)
    return Process([require_tool("goflow2"), *arguments.split()], folder / "goflow2.log")


def prometheus(folder, port, target_port):
    files = mounted("prometheus")
    config = yaml.safe_load(files["/etc/prometheus/prometheus.yml"].read_text())
    config["rule_files"] = [str(files[path]) for path in config["rule_files"]]
    config["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
    config["scrape_configs"][0]["static_configs"] = [{"targets": [f"{HOST}:{target_port}"]}]
    (folder / "prometheus.yaml").write_text(yaml.safe_dump(config))
    options = ["--config.file=prometheus.yaml", f"--web.listen-address={HOST}:{port}"]
    return Process([require_tool("prometheus"), *options], folder / "prometheus.log", cwd=folder)


@pytest.fixture(scope="module")
def stack(kafka, tmp_path_factory):
    folder = tmp_path_factory.mktemp("compose")
    flow_port, query_port = free_port(socket.SOCK_DGRAM), free_port()
    hurried = {"kafka": {}, "window": {"size": "2s", "grace": "4s", "idle": "3s"}}
    with ExitStack() as running:
        deployment = running.enter_context(Deployment(kafka, folder, matsketch_config() | hurried))
        service = deployment.start()
        server = running.enter_context(prometheus(folder, query_port, service.port))
        running.enter_context(goflow2(folder, flow_port, deployment))

        def ask(route, **parameters):
            status, text = http_get(query_port, f"/api/v1/{route}?{urlencode(parameters)}")
            assert status in (200, 503, None), f"{parameters}: {text}"
            return json.loads(text)["data"] if status == 200 else {}

        service.wait_ready()
        # A rate needs a sample from before the work was done.
        server.wait_until(
            lambda: ask("query", query="matsketch_updates_total").get("result"), "a first scrape"
        )
        deployment.produce([b"{broken"])
        send_capture(flow_port)
        volumes = deployment.wait_for("volume", FLOWS, final=True)
        yield SimpleNamespace(service=service, prometheus=server, ask=ask, volumes=volumes)


def test_the_services_agree_on_names_and_ports():
    config, broker = matsketch_config(), SERVICES["kafka"]["environment"]
    assert broker["KAFKA_ADVERTISED_LISTENERS"].endswith(config["kafka"]["bootstrap_servers"])
    (topic,) = config["kafka"]["input_topics"]
    assert f"--topic {topic} " in SERVICES["topic"]["command"]
    assert f"-transport.kafka.topic={topic}" in SERVICES["goflow2"]["command"]
    for service in ("matsketch", "prometheus"):
        assert all(port.startswith("127.0.0.1:") for port in SERVICES[service]["ports"])


def test_goflow2_delivers_every_byte(stack):
    assert sum(each["result"]["sum"] for each in stack.volumes) == TOTAL_BYTES


def test_promtool_accepts_the_metrics(stack):
    status, text = stack.service.get("/metrics")
    assert status == 200
    command = [require_tool("promtool"), "check", "metrics"]
    done = subprocess.run(command, input=text, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_alerts_name_only_metrics_that_exist(stack):
    declared = re.findall(r"(?m)^# TYPE (\w+)", stack.service.get("/metrics")[1])
    assert set(re.findall(r"matsketch_\w+", ALERTS.read_text())) <= set(declared)


def test_every_dashboard_query_returns_data(stack):
    variables = {"namespace": ".*", "job": "matsketch", "estimate": ".*", "status": "final"}
    assert variables.keys() < {each["name"] for each in DASHBOARD["templating"]["list"]}
    variables["__rate_interval"] = "5m"
    queries = [t["expr"] for panel in DASHBOARD["panels"] for t in panel.get("targets", [])]
    for variable in DASHBOARD["templating"]["list"]:
        queries += re.findall(r"label_values\((.*), \w+\)", variable["query"])
    empty = {re.sub(r"\$(\w+)", lambda name: variables[name[1]], query) for query in queries}

    def has_data(query):
        series = stack.ask("query", query=query).get("result", [])
        return any(each["value"][1] != "NaN" for each in series)

    def all_have_data():
        empty.difference_update(list(filter(has_data, empty)))
        return not empty

    wait_until(
        all_have_data, lambda: f"data for {empty}\n{stack.prometheus.log_tail(5)}", interval=1
    )
