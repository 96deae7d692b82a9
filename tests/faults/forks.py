"""Real `matsketch` processes, forked from one that has already imported and compiled everything.

A start then takes milliseconds, not seconds, so a test can afford a dozen crashes.
"""

import gc
import json
import os
import signal
import subprocess
import sys
import traceback
from contextlib import suppress
from pathlib import Path

from tests.support import ROOT
from tests.support.service import environment
from tests.support.waiting import wait_until


class ForkServer:
    def __init__(self):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        command = [sys.executable, "-m", "tests.faults.forks"]
        self._process = subprocess.Popen(command, env=environment(), cwd=ROOT, **pipes)

    def ask(self, **request):
        print(json.dumps(request, default=str), file=self._process.stdin, flush=True)
        return json.loads(self._process.stdout.readline())

    def close(self):
        self._process.communicate()


class Child:
    """As much of `subprocess.Popen` as `Process` uses."""

    def __init__(self, server, **launch):
        self._server, self.returncode = server, None
        self.pid = server.ask(launch=launch)

    def poll(self):
        if self.returncode is None:
            self.returncode = self._server.ask(poll=self.pid)
        return self.returncode

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)

    def kill(self):
        self.send_signal(signal.SIGKILL)

    def wait(self):
        wait_until(lambda: self.poll() is not None, "a killed process to go", interval=0.01)


def _serve():
    _warm_up()
    children = set()
    try:
        for request in map(json.loads, sys.stdin):
            if "launch" in request:
                answer = os.fork() or _become_matsketch(**request["launch"])
                children.add(answer)
            else:
                ended, status = os.waitpid(request["poll"], os.WNOHANG)
                answer = os.waitstatus_to_exitcode(status) if ended else None
                children.discard(ended)
            print(json.dumps(answer), flush=True)
    finally:
        for pid in children:
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)


def _warm_up():
    from consumer.cli import build_app
    from consumer.common.metrics import WorkerMetrics, new_registry
    from consumer.estimates.config import Config
    from consumer.service import service
    from tests.support import traffic

    build_app()
    config = Config.model_validate(traffic.CONFIG)
    service.RecordProcessor(
        config, service.SketchPlan(config), WorkerMetrics(new_registry())
    ).warm_up()
    traffic.undisturbed_sketches(traffic.CONFIG, traffic.traffic(5000, seconds=1))
    gc.freeze()


def _become_matsketch(arguments, log, trap, switch):
    status = 1
    try:
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        for stream in (1, 2):
            os.dup2(os.open(log, os.O_WRONLY | os.O_APPEND | os.O_CREAT), stream)
        from consumer.cli import main
        from tests.faults import traps

        if trap:
            getattr(traps, trap)(traps.Switch(Path(switch)))
        sys.argv = ["matsketch", *arguments]
        main()
    except SystemExit as end:
        status = end.code or 0
    except BaseException:
        traceback.print_exc()
    finally:
        sys.stdout.flush()
        os._exit(status)


if __name__ == "__main__":
    _serve()
