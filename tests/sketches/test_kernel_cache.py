"""Cached machine code never outlives the source that it was compiled from."""

import subprocess
import sys

from tests.support.service import environment

KERNEL = """
from helper import step
from sketches._jit import kernel

@kernel
def apply(x):
    return step(x)

print(apply(1), sum(apply.stats.cache_hits.values()))
"""
HELPER = "from sketches._jit import subroutine\nstep = subroutine(lambda x: x + {})\n"


def test_a_change_in_another_file_rebuilds_a_kernel(tmp_path):
    (tmp_path / "main.py").write_text(KERNEL)
    printed = []
    for addend in (1, 1, 10):
        (tmp_path / "helper.py").write_text(HELPER.format(addend))
        command = [sys.executable, tmp_path / "main.py"]
        done = subprocess.run(
            command, env=environment(), capture_output=True, text=True, check=True
        )
        printed.append(done.stdout.split())
    assert printed == [["2", "0"], ["2", "1"], ["11", "0"]]
