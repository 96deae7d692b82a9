"""Runs the commands of docs/tutorial.md, and compares what they print with what the page shows.

Commands are the lines that start with `$ ` in the `console` blocks. The `sh` blocks are not run:
they install the program, start a broker, or never end. Times may differ from the page's, and a
line of `...` stands for any number of lines.
"""

import re
import shlex
import shutil
import subprocess
import sys
from contextlib import ExitStack
from functools import partial

from tests.support import ROOT
from tests.support.cluster import unique_name
from tests.support.processes import Process, free_port
from tests.support.service import MATSKETCH, environment
from tests.support.tools import require_tool

PAGE = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")
PAGE_PORT = "9464"
TIME = re.compile(r"\d{4}-\d\d-\d\dT[\d:.]+Z|\d{19}")


def steps():
    """Each command, with the output that the page shows for it."""
    for block in re.findall(r"(?ms)^```console\n(.*?)^```", PAGE):
        for step in re.split(r"(?m)^\$ ", block)[1:]:
            command, _, output = step.partition("\n")
            yield command, output


def matches(printed, shown):
    def normal(text):
        return [line.strip() for line in TIME.sub("TIME", text).splitlines()]

    lines = (r"(?:.*\n)*" if line == "..." else re.escape(line) + r"\n" for line in normal(shown))
    return re.fullmatch("".join(lines), "".join(f"{line}\n" for line in normal(printed)))


class Shell:
    """A reader's terminal, but with a port, a group and topics that no other test uses."""

    def __init__(self, folder, kafka):
        self.folder = folder
        self.port = str(free_port())
        self.failure = ""
        programs = folder / "bin"
        programs.mkdir()
        for name, command in {"matsketch": MATSKETCH, "python": [sys.executable]}.items():
            (programs / name).write_text(f'#!/bin/sh\nexec {shlex.join(command)} "$@"\n')
            (programs / name).chmod(0o755)
        self.env = environment(
            {
                "PATH": f"{programs}:{environment()['PATH']}",
                "no_proxy": "localhost",
                "MATSKETCH_HTTP__PORT": self.port,
                "MATSKETCH_KAFKA__BOOTSTRAP_SERVERS": kafka.bootstrap_servers,
                "MATSKETCH_KAFKA__GROUP": unique_name("group"),
                "MATSKETCH_KAFKA__INPUT_TOPICS": unique_name("flows"),
                "MATSKETCH_KAFKA__OUTPUT_TOPIC": unique_name("estimates"),
            }
        )

    def background(self, command):
        words = ["bash", "-c", f"exec {command}"]
        return Process(words, self.folder / "service.log", cwd=self.folder, env=self.env)

    def prints(self, command, shown):
        """Whether the command succeeds and prints that. If no output is shown, any will do."""
        command = TIME.sub(lambda _: self._flood_time(), command.replace(PAGE_PORT, self.port))
        done = subprocess.run(
            ["bash", "-o", "pipefail", "-c", command],
            cwd=self.folder,
            env=self.env,
            capture_output=True,
            text=True,
            timeout=240,
        )
        self.failure = f"$ {command}\n{done.stdout}{done.stderr}\nThe page shows:\n{shown}"
        return done.returncode == 0 and (not shown or matches(done.stdout, shown))

    def _flood_time(self):
        """The page tells the reader to put this in place of the time in a command."""
        lines = (self.folder / "estimates.json").read_text().splitlines()
        (alarm,) = (line for line in lines if '"alarm":true' in line)
        return TIME.search(alarm).group()


def test_the_tutorial_works_as_written(kafka, tmp_path):
    require_tool("curl")
    shutil.copy(ROOT / "docs" / "make_flows.py", tmp_path)
    shell = Shell(tmp_path, kafka)
    service = None
    with ExitStack() as stack:
        stack.callback(lambda: print(shell.failure))  # pytest shows it after a failure
        for command, shown in steps():
            if command.endswith(" &"):
                service = stack.enter_context(shell.background(command.removesuffix(" &")))
            elif command == "kill %1":
                assert service.stop() == 0
            elif command.startswith("curl"):
                # A reader is slower than this test, so the service gets time to catch up.
                service.wait_until(partial(shell.prints, command, shown), command, timeout=180)
            else:
                assert shell.prints(command, shown)
    assert service is not None, "the page no longer starts the service"
