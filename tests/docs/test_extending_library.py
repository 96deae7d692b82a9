"""The page's examples of a sketch and a kernel."""

import subprocess
import sys

from tests.support import ROOT
from tests.support.service import environment


def test_the_examples_give_what_the_page_shows():
    # In a process of their own, as they register a kind of sketch.
    command = [sys.executable, "-m", "doctest", "--verbose", ROOT / "docs" / "extending.md"]
    done = subprocess.run(command, env=environment(), capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
    assert "first.to_bytes()" in done.stdout and "add_to_buckets(sums" in done.stdout
