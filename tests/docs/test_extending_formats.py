"""The page's format and collector, added to a copy of the package in the way that it says."""

import re
import shutil
import subprocess
import sys

from tests.support import ROOT
from tests.support.service import environment

PAGE = (ROOT / "docs" / "extending.md").read_text()
SECTION = PAGE.split("\n## Adding a format or a collector")[1].split("\n## ")[0]
DECODE = """
import sys
import numpy as np
from consumer.common.events import Records
from consumer.config.input import InputConfig
from consumer.config.matrices import MatrixConfig
from consumer.decode import Decoder

format, row, value, record = sys.argv[1:]
matrices = {"m": MatrixConfig(row=row, value=value)}
decoder = Decoder(InputConfig(format=format), matrices, seed=1, needs_time=False)
zero = np.zeros(1, np.int64)
updates = decoder.decode(Records.of([record.encode()], zero, zero)).matrices["m"].updates
print(updates.rows.tolist(), updates.values.tolist())
"""


def test_each_is_one_file_and_one_name(tmp_path):
    shutil.copytree(ROOT / "consumer", tmp_path / "consumer")
    places = re.findall(
        r"`(consumer/decode/\w+/\w+\.py)`, and add `(\"\w+\")`\s+to `(\w+)`", SECTION
    )
    sources = re.findall(r"```python\n(.*?)```", SECTION, re.S)
    names = tmp_path / "consumer" / "config" / "input.py"
    for (path, name, listing), source in zip(places, sources, strict=True):
        (tmp_path / path).write_text(source)
        start = f"{listing} = Literal["
        names.write_text(names.read_text().replace(start, f"{start}{name}, "))

    def decode(*arguments):
        command = [sys.executable, "-c", DECODE, *arguments]
        return subprocess.check_output(command, cwd=tmp_path, env=environment(), text=True).strip()

    flow = '{"SrcAddr": "::ffff:10.0.0.1", "Bytes": 30, "Sampling": 50}'
    assert decode("acme", "SrcAddr", "Bytes", flow) == "['10.0.0.1'] [1500.0]"
    assert decode("logfmt", "src", "bytes", "src=a dst=b bytes=3") == "['a'] [3.0]"
