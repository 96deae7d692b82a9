"""The command as users run it, on the embedded broker."""

import ipaddress
import json
import os
import pty
import re
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack, suppress

from consumer.cli.demo.traffic import TICKS_PER_WINDOW, Traffic, incident_in
from tests.support.processes import Process, free_port, http_get
from tests.support.service import matsketch

DEMO = [sys.executable, "-m", "consumer", "demo"]
FLOODED, SCANNER = "198.51.100.80", "203.0.113.66"


def test_the_detector_names_the_flood_and_the_scan_and_ctrl_c_exits_cleanly(tmp_path):
    scratch = tmp_path / "tmp"
    scratch.mkdir()
    environment = os.environ | {"TMPDIR": str(scratch), "MATSKETCH_KAFKA__GROUP": "not/a/name"}
    with ExitStack() as stack:
        with suppress(OSError):  # taken already, which serves as well
            stack.enter_context(socket.create_server(("127.0.0.1", 9464)))
        demo = stack.enter_context(Process(DEMO, tmp_path / "demo.log", env=environment))
        demo.wait_for_log("live page", timeout=200)
        port = int(re.search(r"http://127\.0\.0\.1:(\d+)/", demo.log)[1])
        assert http_get(port, "/")[0] == 200
        demo.wait_for_log(f'"key":"{SCANNER}"')
        _, found = http_get(port, f"/api/matrices/traffic/value?row={SCANNER}&delta=0.001")
        assert "value" in json.loads(found)
        assert list(scratch.glob("matsketch-demo-*"))
        demo.signal(signal.SIGINT)
        assert demo.wait() == 0, demo.log_tail()

    assert not list(scratch.glob("matsketch-demo-*"))
    assert "Traceback" not in demo.log
    messages = [json.loads(line) for line in demo.log.splitlines() if line.startswith("{")]
    assert all(message["status"] == "final" and message["complete"] for message in messages)
    verdicts = [message["result"] for message in messages if message["kind"] == "anomaly"]
    for window, verdict in enumerate(verdicts):
        if incident := incident_in(window):
            assert verdict["culprits"][0]["key"] == incident.culprit
    named = {verdict["culprits"][0]["key"] for verdict in verdicts if verdict["culprits"]}
    assert named >= {FLOODED, SCANNER}


def test_a_terminal_gets_tables_and_seconds_ends_the_run():
    ours, theirs = pty.openpty()
    options = {"stdin": theirs, "stdout": theirs, "stderr": theirs}
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "100", "LINES": "40"}
    port = free_port()
    command = [*DEMO, "--seconds", "1", "--port", str(port)]
    with subprocess.Popen(command, env=environment, **options) as demo:
        os.close(theirs)
        shown = b""
        with suppress(OSError):  # how Linux ends a terminal
            while chunk := os.read(ours, 65_536):
                shown += chunk
    os.close(ours)
    assert demo.returncode == 0, shown
    assert re.search(rb"talkers.*10\.\d+\.\d+\.\d+.*Live page", shown, re.DOTALL), shown
    assert b'"schema"' not in shown
    assert f"http://127.0.0.1:{port}/".encode() in shown


def test_a_port_that_is_taken_or_impossible_is_refused():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        for port in (taken.getsockname()[1], 65536):
            result = matsketch("demo", "--port", port)
            assert result.returncode == 2
            assert "--port" in result.stderr
            assert str(port) in result.stderr


def test_seconds_must_be_positive():
    result = matsketch("demo", "--seconds", "0")
    assert (result.returncode, "--seconds" in result.stderr) == (2, True)


def test_traffic_uses_no_public_address():
    traffic = Traffic(seed=1)
    ticks = [window * TICKS_PER_WINDOW for window in (15, 23)]
    flows = [json.loads(flow) for tick in ticks for flow in traffic.tick(tick, 0)]
    addresses = {flow[side] for flow in flows for side in ("src", "dst")}
    assert addresses >= {FLOODED, SCANNER}
    assert not any(ipaddress.ip_address(address).is_global for address in addresses)
