"""Child processes whose output is kept, and loopback ports for them."""

import os
import random
import signal
import socket
import subprocess
import urllib.error
import urllib.request

from tests.support.waiting import wait_until

HOST = "127.0.0.1"
_given_ports = set()
_direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def free_port(kind=socket.SOCK_STREAM):
    """A port below the ephemeral range, so no outgoing connection takes it during a restart."""
    while True:
        port = random.SystemRandom().randrange(10_000, 32_000)
        with socket.socket(socket.AF_INET, kind) as probe:
            try:
                probe.bind((HOST, port))
            except OSError:
                continue
        if port not in _given_ports:
            _given_ports.add(port)
            return port


def http_get(port, path, headers=None):
    """The status and text of a loopback page. The status is None while nothing answers."""
    request = urllib.request.Request(f"http://{HOST}:{port}{path}", headers=headers or {})
    try:
        with _direct.open(request, timeout=30) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        with error:
            return error.code, error.read().decode()
    except OSError as error:
        return None, str(error)


class Process:
    """A command that can be started again and again, appending all it prints to one log."""

    def __init__(self, command, log_path, **popen_options):
        self.command = [str(word) for word in command]
        self.log_path = log_path
        self.popen_options = popen_options
        self.child = None

    def start(self):
        assert not self.running, f"{self.log_path.stem} is already running"
        with self.log_path.open("ab") as log:
            self.child = subprocess.Popen(
                self.command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, **self.popen_options
            )
        return self

    @property
    def running(self):
        return self.child is not None and self.child.poll() is None

    @property
    def pid(self):
        return self.child.pid

    @property
    def log(self):
        return self.log_path.read_text(errors="replace") if self.log_path.exists() else ""

    def log_tail(self, lines=40):
        return "\n".join([f"--- {self.log_path} ---", *self.log.splitlines()[-lines:]])

    def assert_running(self):
        assert self.running, f"exited with status {self.child.returncode}\n{self.log_tail()}"

    def wait_until(self, condition, what, *, timeout=90.0):
        """Like `wait_until`, but fails as soon as this process has gone, and shows its log."""
        __tracebackhide__ = True
        return wait_until(
            lambda: condition() or self.assert_running(),
            lambda: f"{what}\n{self.log_tail()}",
            timeout=timeout,
        )

    def wait_for_log(self, text, *, timeout=90.0):
        self.wait_until(lambda: text in self.log, f"{text!r} in the log", timeout=timeout)

    def signal(self, number):
        self.child.send_signal(number)

    def freeze(self):
        self.signal(signal.SIGSTOP)

    def thaw(self):
        self.signal(signal.SIGCONT)

    def wait(self, timeout=90.0):
        """The exit status, once the process has ended by itself."""
        wait_until(lambda: not self.running, lambda: f"an exit\n{self.log_tail()}", timeout=timeout)
        return self.child.returncode

    def stop(self, timeout=90.0):
        """SIGTERM; returns the exit status."""
        self.signal(signal.SIGTERM)
        return self.wait(timeout)

    def kill(self):
        """SIGKILL, if it runs; with its children, if it was given a session of its own."""
        if self.running:
            if self.popen_options.get("start_new_session"):
                os.killpg(self.pid, signal.SIGKILL)
            self.child.kill()
            self.child.wait()

    def __enter__(self):
        try:
            return self.start()
        except BaseException:
            self.__exit__()
            raise

    def __exit__(self, *_):
        self.kill()
