"""matsketch as a user installs it: into an empty environment, and run away from the checkout."""

import json
import os
import shutil
import subprocess
import sys

import pytest

from tests.support import ROOT
from tests.support.tools import require_tool


def run(*command, cwd):
    # Nothing may lead back to the checkout, nor to its compiled kernels.
    hidden = ("PYTHONPATH", "NUMBA_", "MATSKETCH_", "GIT_DIR", "GIT_INDEX_FILE", "GIT_WORK_TREE")
    env = {name: value for name, value in os.environ.items() if not name.startswith(hidden)}
    done = subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def built_wheel(folder):
    """Built from the source archive, so a file missing from either shows."""
    run(sys.executable, "-m", "build", "--outdir", folder / "dist", ROOT, cwd=folder)
    (wheel,) = (folder / "dist").glob("*.whl")
    return wheel


def git_url(folder):
    """A repository of the working tree, so that what is not committed yet is tested too."""
    git, copy = require_tool("git"), folder / "repository"
    shutil.copytree(
        ROOT, copy, ignore=shutil.ignore_patterns(".git", ".venv", "__pycache__", ".*_cache")
    )
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.com"]
    for step in (["init"], ["add", "."], [*identity, "commit", "--no-gpg-sign", "-m", "All"]):
        run(git, *step, cwd=copy)
    return f"git+{copy.as_uri()}"


@pytest.mark.timeout(900)
@pytest.mark.parametrize("source", [built_wheel, git_url])
def test_the_demo_works_once_installed(source, tmp_path):
    environment, elsewhere = tmp_path / "environment", tmp_path / "elsewhere"
    elsewhere.mkdir()
    run(sys.executable, "-m", "venv", "--without-pip", environment, cwd=elsewhere)
    pip = [sys.executable, "-m", "pip", "--python", environment / "bin" / "python"]
    pins = ["--constraint", ROOT / "constraints.txt"]
    run(*pip, "install", "--no-compile", *pins, source(tmp_path), cwd=elsewhere)
    matsketch = environment / "bin" / "matsketch"

    printed = run(matsketch, "demo", "--seconds", "15", cwd=elsewhere)
    messages = [json.loads(line) for line in printed.splitlines()]
    assert {"totals", "top", "low_rank"} <= {each["kind"] for each in messages if each["updates"]}
    assert list(elsewhere.iterdir()) == []

    for preset in (ROOT / "config").glob("*.yaml"):
        assert run(matsketch, "init", preset.stem, cwd=elsewhere) == preset.read_text()
    shutil.rmtree(environment)  # pytest would keep its hundreds of megabytes
