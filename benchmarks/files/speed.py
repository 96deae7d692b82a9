"""`estimate` on a week of five-minute matrices, against NumPy: python -m benchmarks.files.speed"""

import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from consumer.estimates.config import Config
from consumer.offline.estimates import estimates_of

ABILENE = Path(__file__).parents[3] / "shared" / "data" / "abilene-week1.csv.gz"
MOST_TIMES_NUMPY = 10
RANK = 5
CONFIG = {
    "input": {"time": "ts"},
    "window": {"size": "5m"},
    "matrices": {"m": {"row": "src", "col": "dst", "value": "bytes"}},
    "estimates": {"shape": {"kind": "low_rank", "matrix": "m", "rank": RANK}},
}


def with_matsketch() -> list[list[float]]:
    with estimates_of(Config.model_validate(CONFIG), [str(ABILENE)]) as found:
        return [report.message["result"]["singular_values"] for (report,) in found.reports]


def with_numpy() -> list[list[float]]:
    flows = np.loadtxt(ABILENE, "i8,U6,U6,f8", delimiter=",", skiprows=1)
    places = [np.unique(flows[field], return_inverse=True)[1] for field in ("f0", "f1", "f2")]
    matrices = np.zeros([place.max() + 1 for place in places])
    np.add.at(matrices, tuple(places), flows["f3"])
    return [np.linalg.svd(matrix)[1][:RANK].tolist() for matrix in matrices]


def cpu_seconds(work: Callable[[], object]) -> float:
    began = time.process_time()
    work()
    return time.process_time() - began


def main() -> int:
    np.testing.assert_allclose(with_matsketch(), with_numpy(), rtol=1e-6)
    rounds = [(cpu_seconds(with_matsketch), cpu_seconds(with_numpy)) for _ in range(3)]
    ours, theirs = np.min(rounds, axis=0)
    print(f"matsketch {ours:.2f} s, NumPy {theirs:.2f} s of CPU: {ours / theirs:.1f} times")
    return int(ours > MOST_TIMES_NUMPY * theirs)


if __name__ == "__main__":
    sys.exit(main())
