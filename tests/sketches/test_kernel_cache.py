"""Cached machine code never outlives the code that it was compiled from.

The cache relies on private parts of numba, so these tests must pass before its version is raised.
"""

import subprocess
import sys

import numpy as np
import pytest

from sketches.core import kernel, subroutine
from sketches.core._code_digest import code_digest
from tests.support.service import environment

KERNEL = """
from elsewhere.helper import step
from sketches.core import kernel

@kernel
def apply(x):
    return step(x)

print(apply(1), sum(apply.stats.cache_hits.values()))
"""
HELPER = "from sketches.core import subroutine\nstep = subroutine(lambda x: x + {})\n"


def test_a_change_in_another_folder_rebuilds_a_kernel_and_a_comment_does_not(tmp_path):
    (tmp_path / "elsewhere").mkdir()
    printed = []
    for comment, addend in (("", 1), ("# A comment.\n", 1), ("# A comment.\n", 10)):
        (tmp_path / "main.py").write_text(comment + KERNEL)
        (tmp_path / "elsewhere" / "helper.py").write_text(comment + HELPER.format(addend))
        command = [sys.executable, tmp_path / "main.py"]
        done = subprocess.run(
            command, env=environment(), capture_output=True, text=True, check=True
        )
        printed.append(done.stdout.split())
    assert printed == [["2", "0"], ["2", "1"], ["11", "0"]]


SOURCE = """
import types
import numpy as np
from numba.extending import intrinsic
from sketches.core import inlined, subroutine

LIMIT = 10
UNUSED = 20
TABLE = np.array([30])
settings = types.ModuleType("settings")
settings.SIZE = 40

@intrinsic
def instruction(context):
    return lambda builder: builder.add(50)

def make(offset):
    return subroutine(lambda: offset)

shifted = make(60)

@inlined
def helper(x, scale=70):
    "Some words."
    return helper(x - 80) + TABLE[0] + settings.SIZE + instruction() + shifted()

def main(x):
    return min(helper(x), LIMIT)
"""


def digest_of(source):
    namespace = {"__name__": "example"}
    exec(source, namespace)
    return code_digest(namespace["main"])


@pytest.mark.parametrize(
    ("old", "new"),
    [
        *[(number, "99") for number in ("10", "30", "40", "50", "60", "70", "80")],
        ("min(", "max("),
        ("x - ", "x + "),
        ("@inlined", "@subroutine"),
    ],
)
def test_the_digest_follows_all_that_a_kernel_uses(old, new):
    assert digest_of(SOURCE.replace(old, new)) != digest_of(SOURCE)


@pytest.mark.parametrize(("old", "new"), [("20", "99"), ("Some", "Other"), ("\ndef", "\n\n\ndef")])
def test_the_digest_ignores_the_rest(old, new):
    assert digest_of(SOURCE.replace(old, new)) == digest_of(SOURCE)


def test_a_subroutine_is_compiled_once_for_all_constants():
    @subroutine
    def double(x):
        return 2 * x

    @kernel
    def fill(out):
        out[0] = double(1) + double(2)

    fill._cache.disable()  # a cached kernel would not compile its subroutine at all
    out = np.zeros(1, np.int64)
    fill(out)
    assert (out[0], len(double.signatures)) == (6, 1)
