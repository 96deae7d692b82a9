"""Peak memory of `matsketch replay` on a file, and on one with ten times the updates."""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

KEYS = 20_000
PARTNERS = 10
MAX_RATIO = 1.1

CONFIG = """
matrices:
  m: {row: {field: src, type: ip}, col: {field: dst, type: ip}, value: bytes}
estimates:
  sum: {kind: totals, matrix: m}
"""
#: Each run's options, and the axis that its input is grouped by.
RUNS = {
    "low-rank": None,
    "low-rank --ordered": "rows",
    "low-rank --passes 3": "rows",
    "cur": None,
    "product": None,
    "product --ordered": "cols",
    "sparsify": None,
    "schatten": None,
    "schatten --ordered": "rows",
    "rank --limit 100": None,
    "max-cut": None,
    "top --of entries": None,
}


def write_flows(path: Path, updates: int, grouped: str | None) -> None:
    """Updates to 200,000 entries among 20,000 hosts. Steps keep this process small."""
    random = np.random.default_rng(0)
    hosts = [f"10.0.{n >> 8}.{n & 255}" for n in range(KEYS)]
    with path.open("w") as file:
        file.write("dst,src,bytes\n" if grouped == "cols" else "src,dst,bytes\n")
        for start in range(0, updates, 50_000):
            numbers = np.arange(start, min(updates, start + 50_000))
            own = numbers * KEYS // updates if grouped else random.integers(0, KEYS, len(numbers))
            other = (own + 1 + 997 * random.integers(0, PARTNERS, len(own))) % KEYS
            sizes = random.integers(40, 1500, len(own))
            flows = zip(own.tolist(), other.tolist(), sizes.tolist(), strict=True)
            file.writelines(f"{hosts[i]},{hosts[j]},{size}\n" for i, j, size in flows)


def measure(config: Path, options: str, flows: Path) -> tuple[float, float]:
    """The peak resident megabytes and the CPU seconds of one run."""
    command = [sys.executable, "-m", "consumer", "replay", "-c", config, "-a", *options.split()]
    process = subprocess.Popen([*command, flows], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE)
    assert process.stderr is not None
    errors = process.stderr.read().decode()
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{options} failed: {errors}")
    return usage.ru_maxrss * 1024 / 1e6, usage.ru_utime + usage.ru_stime


def main() -> int:
    parser = argparse.ArgumentParser("python -m benchmarks.replay_memory", description=__doc__)
    parser.add_argument("--updates", type=int, default=500_000, help="in the smaller file")
    parser.add_argument("-k", "--only", default="", help="runs whose options hold this text")
    arguments = parser.parse_args()
    counts, ratios = (100, arguments.updates, 10 * arguments.updates), []
    print(f"| algorithm | {counts[1]:,} updates | {counts[2]:,} updates | ratio | CPU, larger |")
    print("| --- | --: | --: | --: | --: |")
    with tempfile.TemporaryDirectory() as directory:
        config = Path(directory, "config.yaml")
        config.write_text(CONFIG)
        for options, grouped in RUNS.items():
            if arguments.only not in options:
                continue
            found = []
            for count in counts:  # the first run fills the compiler's cache
                flows = Path(directory, f"{grouped}-{count}.csv")
                if not flows.exists():
                    write_flows(flows, count, grouped)
                found.append(measure(config, options, flows))
            _, (small, _), (large, seconds) = found
            ratios.append(large / small)
            sizes = f"{small:.0f} MB | {large:.0f} MB | {ratios[-1]:.2f}"
            print(f"| `{options}` | {sizes} | {seconds:.0f} s |", flush=True)
    return 0 if ratios and max(ratios) <= MAX_RATIO else 1


if __name__ == "__main__":
    sys.exit(main())
