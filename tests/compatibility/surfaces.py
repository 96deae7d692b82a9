"""Facts that take a run to find: what commands print, and what a service serves."""

import io
import json
import re
from contextlib import closing
from http.client import HTTPConnection

import numpy as np
from prometheus_client.parser import text_string_to_metric_families

from tests.compatibility import workload
from tests.compatibility.cases import CASES
from tests.compatibility.facts import json_fields
from tests.support.processes import HOST
from tests.support.service import merged

REPLAYS = ["low-rank", "cur", "product", "sparsify", "schatten", "rank", "max-cut", "top"]
REQUESTS = [
    "/api/",
    "/api/status",
    "/api/windows?limit=5",
    "/api/estimates?status=final",
    f"/api/estimates/volume?window={workload.START + 60 * workload.FLOOD_WINDOW}",
    f"/api/estimates/volume/history?since={workload.START}&status=final&limit=3",
    "/api/estimates/norm/series",
    "/api/estimates/fit/series",
    "/api/estimates/alarm/series",
    "/api/alarms?limit=1",
    "/api/matrices/hosts/value?row=10.0.0.1",
    "/api/matrices/hosts/value?row=10.0.0.1&col=10.0.1.1&delta=0.01",
    "/api/matrices/hosts/heatmap?size=2",
    "/api/estimates/unknown",
    "/api/windows?limit=many",
]


def array_names(folder):
    facts = set()
    for path in folder.glob("*.npz"):
        with np.load(path) as arrays:
            facts |= {f"{path.name} holds {name}" for name in arrays.files}
    return facts


def printed(program, folder):
    """The fields that `plan` and `replay` print, and the arrays that `replay` writes."""
    _, config, data = CASES["kinds"].write(folder)
    facts = json_fields(json.loads(program.output("plan", "-c", config, "--json")), "plan")
    for algorithm in REPLAYS:
        options = ["-a", algorithm, "-m", "grid", "--arrays", folder / "arrays"]
        message = json.loads(program.output("replay", "-c", config, *options, data))
        facts |= json_fields(message, f"replay {algorithm}")
    return facts | array_names(folder / "arrays")


def served(program, deploy, kafka):
    """The routes, metrics, messages and rejected records of a service that has raised an alarm."""
    config = merged(workload.EXACT, {"window": {"grace": "5s", "idle": "1h"}})
    deployment = deploy(kafka, config, partitions=1)
    events = workload.steady_events(range(workload.WINDOWS))
    deployment.produce(["not JSON", *events])
    service = deployment.start(env=program.env).wait_ready()
    deployment.wait_for("volume", updates=len(events))

    def has_published_everything():
        latest = json.loads(service.get("/api/estimates?status=open")[1])["estimates"]
        return len(latest) == len(config["estimates"]) and service.metric("matsketch_anomaly_alarm")

    service.wait_until(has_published_everything, "the alarm, and every estimate of the open window")
    facts = _routes(service) | _metrics(service)
    for record in kafka.read(deployment.output_topic):
        message = json.loads(record.value())
        facts |= json_fields(message, f"message {message['kind']}")
        if message["estimate"] in ("volume", "ever"):
            facts.add(f"output key {record.key().decode()}")
    for record in kafka.read(deployment.rejected_topic):
        facts |= {f"rejected header {name}" for name, _ in record.headers()}
        facts.add(f"rejected reason {dict(record.headers())['reason'].decode()}")
    facts.add(f"SIGTERM gives status {service.stop()}")
    facts |= json_fields(json.loads(program.output("inspect", service.state_dir)), "inspect")
    return facts


def _routes(service):
    pages = ["/", "/healthz", "/readyz", "/metrics"]
    facts = {f"GET {path} gives {service.get(path)[0]}" for path in pages}
    with closing(HTTPConnection(HOST, service.port, timeout=30)) as connection:
        connection.request("GET", "/api/estimates/factors/arrays.npz")
        with np.load(io.BytesIO(connection.getresponse().read())) as arrays:
            facts |= {f"GET arrays.npz holds {name}" for name in arrays.files}
    for path in REQUESTS:
        status, text = service.get(path)
        facts.add(f"GET {path} gives {status}")
        if not path.startswith(("/api/estimates?", "/api/alarms")):
            facts |= json_fields(json.loads(text), f"GET {path} ")
        else:
            # These hold whole messages, whose fields are listed from the output topic.
            facts |= {f"GET {path} has {name}" for name, found in json.loads(text).items() if found}

    for path, methods in json.loads(service.get("/api/openapi.json")[1])["paths"].items():
        route = re.sub(r"\{\w+\}", "NAME", path)
        facts.add(f"route {route}")
        for parameter in methods["get"].get("parameters", []):
            if parameter["in"] == "query":
                facts.add(f"route {route} takes {parameter['name']}")
                if "default" in parameter["schema"]:
                    default = parameter["schema"]["default"]
                    facts.add(f"route {route} takes {parameter['name']}, by default {default}")

    # The API shows each estimate's options with their defaults filled in.
    for estimate in json.loads(service.get("/api/")[1])["estimates"]:
        options = {key: value for key, value in estimate.items() if value is not None}
        facts |= {f"estimate {estimate['name']} has {key}: {options[key]}" for key in options}
    return facts


def _metrics(service):
    facts = set()
    for family in text_string_to_metric_families(service.get("/metrics")[1]):
        if not family.name.startswith("matsketch_") or family.name.endswith("_created"):
            continue
        facts.add(f"metric {family.name} is a {family.type}")
        # This one has series only if the connection to Kafka happened to fail.
        if family.name == "matsketch_kafka_errors":
            continue
        for sample in family.samples:
            facts.add(f"series {sample.name}")
            for label, value in sample.labels.items():
                facts.add(f"series {sample.name} has the label {label}")
                if label in ("status", "source", "target", "outcome", "reason"):
                    facts.add(f"series {sample.name} has {label}={value}")
    return facts
