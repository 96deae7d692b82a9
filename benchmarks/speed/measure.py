"""What one run is measured by."""

import json
import os
import re
import subprocess
from collections.abc import Sequence
from pathlib import Path
from typing import Any

Figures = dict[str, float]


def cpu_seconds(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def resident_mib(pid: int, field: str = "VmHWM") -> float:
    """The peak by default; VmRSS is the present figure."""
    (kib,) = re.findall(rf"{field}:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())
    return int(kib) / 1024


def rates(updates: float, seconds: float, cpu: float, peak: float) -> Figures:
    return {"rate": updates / seconds, "cpu": cpu / updates * 1e6, "peak": peak, "seconds": seconds}


def reported_by(command: Sequence[Any]) -> Figures:
    """Run a program whose last line is JSON with its updates, seconds and CPU seconds, and which
    then waits for its input to close, so that its peak memory can be read.
    """
    environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(list(map(str, command)), env=environment, **pipes) as child:
        assert child.stdout is not None
        for line in child.stdout:
            if line.startswith(b"{"):
                said = json.loads(line)
                updates, seconds, cpu = (said.pop(key) for key in ("updates", "seconds", "cpu"))
                return rates(updates, seconds, cpu, resident_mib(child.pid)) | dict(said)
    raise RuntimeError(f"{command} reported nothing")
