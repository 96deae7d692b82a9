"""With NUMBA_DISABLE_JIT=1, kernels run as plain Python and give the same results."""

import subprocess
import sys

from tests.sketches.catalog import SPECIMENS
from tests.support.service import environment

PROGRAM = """
import importlib, inspect, pkgutil
import consumer, sketches.multipass
from sketches.core._hashing import cubic
from tests.sketches.test_without_jit import stored_sketches

for module in pkgutil.walk_packages(consumer.__path__, "consumer."):
    if not module.name.endswith("__main__"):
        importlib.import_module(module.name)
assert inspect.isfunction(cubic)
print(*stored_sketches(), sep="\\n")
"""


def stored_sketches():
    repeatable = [each for each in SPECIMENS if each.make().kind != "approximate_counter"]
    return [each.make().update(each.stream(20)).to_bytes().hex() for each in repeatable]


def test_both_packages_import_and_every_sketch_gives_the_same_bytes():
    done = subprocess.run(
        [sys.executable, "-W", "ignore", "-c", PROGRAM],
        env=environment() | {"NUMBA_DISABLE_JIT": "1"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.split() == stored_sketches()
