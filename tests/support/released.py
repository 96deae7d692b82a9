"""The released program, taken from the git history, to run beside the checkout."""

import io
import shutil
import subprocess
import tarfile
from dataclasses import dataclass
from pathlib import Path

import pytest

from tests.support import ROOT
from tests.support.service import matsketch
from tests.support.tools import CACHE, cached

COMMIT = "659a6fc"


@dataclass(frozen=True)
class Program:
    """One source tree of matsketch."""

    root: Path

    @property
    def env(self):
        """Makes `Deployment.start`, or any Python process, use this tree."""
        # Without the safe path, Python would look in the working directory first.
        return {"PYTHONPATH": str(self.root), "PYTHONSAFEPATH": "1"}

    def run(self, *arguments, env=None, **options):
        return matsketch(*arguments, env=self.env | (env or {}), **options)

    def output(self, *arguments, **options):
        """What a command prints. The command must succeed."""
        done = self.run(*arguments, **options)
        assert done.returncode == 0, f"{arguments} exited with {done.returncode}\n{done.stderr}"
        return done.stdout


CHECKOUT = Program(ROOT)


def released_program():
    """The released tree, unpacked on first use. Skips the test if git does not have it."""
    __tracebackhide__ = True
    return Program(cached(CACHE / f"released-{COMMIT}", _unpack))


def _unpack(folder):
    if not shutil.which("git"):
        pytest.skip(f"git is not installed, so the released commit {COMMIT} cannot be unpacked")
    archive = subprocess.run(["git", "-C", ROOT, "archive", COMMIT], capture_output=True)
    if archive.returncode != 0:
        pytest.skip(f"the released commit {COMMIT} is not in this checkout's git history")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        # Early releases of Python 3.11 have no filters. The archive is this project's own.
        files.extraction_filter = getattr(tarfile, "data_filter", None)
        files.extractall(folder)
