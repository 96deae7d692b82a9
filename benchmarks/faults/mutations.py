"""python -m benchmarks.faults.mutations [--patience 60] [--jobs 1] [FAULT...]

Removes each protection in a copy of the tree, and shows how its test in tests/faults then fails.
It exits with 1 if a test passes all the same. Run those tests on the intact tree first.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from xml.etree import ElementTree

from benchmarks.faults.protections import REMOVALS
from benchmarks.faults.protections.removal import Removal
from tests.support import ROOT
from tests.support.broker import real_kafka


def failure_without(removal: Removal, settings: dict[str, str]) -> str | None:
    """The first line of the test's failure, or None if it passes."""
    with tempfile.TemporaryDirectory(prefix="matsketch-mutant-") as folder:
        tree = Path(folder)
        for name in ("consumer", "sketches", "tests", "helm"):  # with their compiled kernels
            shutil.copytree(ROOT / name, tree / name)
        shutil.copy(ROOT / "pyproject.toml", tree)
        for name, old, new in removal.edits:
            path = tree / "consumer" / name
            if (source := path.read_text()).count(old) != 1:
                sys.exit(f"{old!r} no longer occurs once in consumer/{name}")
            path.write_text(source.replace(old, new))
            if path.suffix == ".py":
                compile(path.read_text(), name, "exec")
        options = ["-k", removal.test, "--junitxml=report.xml", "--basetemp=scratch"]
        command = [sys.executable, "-m", "pytest", "-x", "tests/faults", *options]
        done = subprocess.run(command, cwd=tree, env=os.environ | settings, capture_output=True)
        if done.returncode == 0:
            return None
        failure = ElementTree.parse(tree / "report.xml").find(".//failure")
        if failure is None:
            sys.exit(f"the test did not run:\n{done.stdout.decode()}")
        return failure.attrib["message"].splitlines()[0][:120]


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("faults", type=int, nargs="*", help="their numbers; by default all")
    parser.add_argument("--patience", default="60", help="seconds before a test's wait fails")
    parser.add_argument("--jobs", type=int, default=1, help="how many to run at once")
    arguments, survivors = parser.parse_args(), 0
    print("| fault | protection removed | how its test fails |\n| --- | --- | --- |")
    with real_kafka() as kafka:
        settings = {
            "TEST_KAFKA_BROKER": kafka.bootstrap_servers,
            "TEST_FAULTS_PATIENCE": arguments.patience,
        }
        chosen = [each for each in REMOVALS if each.fault in (arguments.faults or [each.fault])]
        with ThreadPoolExecutor(arguments.jobs) as threads:
            failures = threads.map(lambda removal: failure_without(removal, settings), chosen)
            for removal, failure in zip(chosen, failures, strict=True):
                survivors += failure is None
                outcome = failure or "IT PASSES"
                print(f"| {removal.fault} | {removal.protection} | {outcome} |", flush=True)
    sys.exit(bool(survivors))


if __name__ == "__main__":
    main()
