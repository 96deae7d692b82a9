"""A running service, and a real Alertmanager that passes on what it gets to a webhook."""

import socket
import time
from contextlib import ExitStack

import yaml

from tests.notify.receiver import Receiver
from tests.support.processes import HOST, Process, free_port, http_get
from tests.support.tools import require_tool

VICTIM = "198.51.100.7"
CONFIG = {
    "input": {"time": "ts"},
    # Only events end a window, so the test decides when each becomes final.
    "window": {"size": "2s", "grace": "0s", "idle": "1d"},
    "interval": "200ms",
    "matrices": {
        "traffic": {"row": "src", "col": {"field": "dst", "type": "ip"}, "value": "bytes"}
    },
    "estimates": {
        "attacks": {"kind": "incidents", "matrix": "traffic", "thresholds": [{"value": 10**8}]}
    },
}


def alertmanager(folder, port, forward_to):
    route = {"receiver": "test", "group_by": ["..."], "group_wait": "0s", "group_interval": "1s"}
    receivers = [{"name": "test", "webhook_configs": [{"url": forward_to}]}]
    (folder / "alertmanager.yaml").write_text(
        yaml.safe_dump({"route": route, "receivers": receivers})
    )
    command = [
        require_tool("prometheus-alertmanager"),
        "--config.file=alertmanager.yaml",
        "--storage.path=data",
        f"--web.listen-address={HOST}:{port}",
        "--cluster.listen-address=",
    ]
    return Process(command, folder / "alertmanager.log", cwd=folder)


def flows(start, windows, target="192.0.2.1", size=1000):
    return [
        {"ts": start + 2 * window, "src": f"host{source}", "dst": target, "bytes": size}
        for window in windows
        for source in range(50)
    ]


def test_an_incident_and_its_end_arrive_across_a_kill(kafka, deploy, receiver, tmp_path):
    port = free_port()
    with ExitStack() as stack:
        pager = stack.enter_context(Receiver())
        server = stack.enter_context(alertmanager(tmp_path, port, pager.url))
        silent = stack.enter_context(socket.create_server((HOST, 0)))  # it never answers
        notify = [
            {"type": "slack", "url": f"http://{HOST}:{silent.getsockname()[1]}/s3cret"},
            {"type": "alertmanager", "url": f"http://{HOST}:{port}"},
            {"type": "webhook", "url_env": "HOOK_URL"},
        ]
        deployment = deploy(kafka, CONFIG | {"notify": notify}, 1)
        env = {"HOOK_URL": f"{receiver.url}/s3cret"}
        receiver.status = 503
        start = int(time.time()) // 2 * 2 - 60
        deployment.produce(flows(start, [0, 1]) + flows(start, [2, 3, 4], VICTIM, 10**7))
        deployment.start("worker")
        merger = deployment.start("merger", env=env)
        server.wait_until(lambda: http_get(port, "/-/ready")[0] == 200, "Alertmanager")

        def alerts(status):
            return [a for body in pager.bodies for a in body["alerts"] if a["status"] == status]

        firing = merger.wait_until(lambda: alerts("firing"), "a firing alert", timeout=180)[0]
        assert (firing["labels"]["key"], firing["labels"]["type"]) == (VICTIM, "flood")
        assert VICTIM in firing["annotations"]["summary"]
        merger.wait_for_log("cannot notify webhook: HTTP status 503")
        assert merger.metric("matsketch_notifications_waiting", receiver="webhook") == 1
        merger.kill()
        assert not alerts("resolved")

        receiver.status = 200
        deployment.produce(flows(start, range(5, 12)))
        merger = deployment.start("merger", env=env)
        resolved = merger.wait_until(lambda: alerts("resolved"), "its end", timeout=180)[0]
        assert resolved["labels"] == firing["labels"]
        incident = firing["labels"]["id"]
        merger.wait_until(lambda: (incident, "ended") in receiver.incidents(), "the webhook")
        assert receiver.incidents() == [(incident, "open"), (incident, "ended")]
        assert {alert["labels"]["id"] for alert in alerts("firing")} == {incident}
        assert merger.metric("matsketch_notifications_waiting", receiver="slack") == 2
        assert all("s3cret" not in service.log for service in deployment.services)
        assert merger.stop() == 0
