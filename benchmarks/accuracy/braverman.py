"""Section 5 of Braverman et al., "Matrix norms in data streams", at their n = 200.

Run as `python -m benchmarks.accuracy.braverman`. It rewrites its part of docs/accuracy.md.
"""

import time
from typing import Any

import numpy as np

from benchmarks.accuracy import report
from sketches import Updates
from sketches.core import Array
from sketches.linalg._cycle import Cycle
from sketches.linalg._operators import Form
from sketches.linalg._replicates import BLOCKS

N = 200
SEEDS = 20
FORMS: tuple[Form, ...] = ("sparse", "gaussian")
FACTORS = (0.5, 1, 2, 4)
POWERS = (2, 3, 4, 5, 6, 7, 8)
BATCHES = (50, 200, 4000)


def inputs() -> dict[str, Array]:
    random = np.random.default_rng(0)
    normal, coins = random.normal(size=(N, N)), random.integers(0, 2, (N, N)).astype(float)
    return {"GGᵀ": normal @ normal.T, "BBᵀ": coins @ coins.T}


def size_of(p: int, factor: float) -> int:
    return max(2, round(factor * float(N ** (1 - 2 / p))))


def error(matrix: Array, p: int, size: int, form: Form, seeds: int = SEEDS) -> float:
    """The mean relative error of the norm."""
    updates, truth = Updates.from_matrix(matrix), np.linalg.norm(np.linalg.eigvalsh(matrix), p)
    errors = []
    for seed in range(1, seeds + 1):
        traces, unit = Cycle(p, size, BLOCKS, form, seed).update(updates).traces()
        errors.append(abs(unit * max(traces.mean(), 0) ** (1 / p) / truth - 1))
    return float(np.mean(errors))


def update_time(matrix: Array, p: int, size: int, form: Form, batch: int) -> float:
    """CPU seconds per update, with entries in random order. The least of five tries."""
    updates = Updates.from_matrix(matrix)
    shuffled = np.random.default_rng(0).permutation(len(updates))[: 10 * batch]
    sketch, times = Cycle(p, size, BLOCKS, form, 1).update(updates), []
    batches = [updates.take(which) for which in np.split(shuffled, 10)]
    for _ in range(5):
        started = time.process_time()
        for each in batches:
            sketch.update(each)
        times.append((time.process_time() - started) / len(shuffled))
    return min(times)


def unshared_time(p: int, size: int, form: Form, count: int = 4000) -> float:
    """As `update_time`, where no two updates of a batch share a key, and so none share work."""
    updates, sketch = Updates(np.arange(count), np.arange(count)), Cycle(p, size, BLOCKS, form, 1)
    times = []
    for _ in range(5):
        started = time.process_time()
        sketch.update(updates)
        times.append((time.process_time() - started) / count)
    return min(times)


def main() -> None:
    matrices = inputs()
    series = {f"{name}, {form}": (a, form) for name, a in matrices.items() for form in FORMS}
    by_size = {
        name: [error(a, 4, size_of(4, factor), form) for factor in FACTORS]
        for name, (a, form) in series.items()
    }
    by_power = {
        name: [error(a, p, size_of(p, 1), form) for p in POWERS]
        for name, (a, form) in series.items()
    }
    tables = [
        _table("error at p = 4", [f"t = {size_of(4, f)}" for f in FACTORS], by_size, ".2%"),
        _table("error at t = n^(1−2/p)", [f"p = {p}" for p in POWERS], by_power, ".2%"),
        _timings(matrices["GGᵀ"]),
    ]
    print(*tables, sep="\n\n")
    report.replace_section("braverman", "\n\n".join(tables))
    _plot(by_size, by_power)


def _timings(matrix: Array) -> str:
    sizes = [(4, size_of(4, 1)), (4, size_of(4, 4)), (8, size_of(8, 1))]
    rows = {}
    for p, size in sizes:
        pairs = [[update_time(matrix, p, size, form, batch) for form in FORMS] for batch in BATCHES]
        pairs.append([unshared_time(p, size, form) for form in FORMS])
        rows[f"p = {p}, t = {size}"] = [
            f"{1e6 * sparse:.2f} and {1e6 * dense:.1f} µs: {dense / sparse:.0f}×"
            for sparse, dense in pairs
        ]
    heads = [*(f"batches of {batch:,}" for batch in BATCHES), "no shared keys"]
    return _table("time per update, sparse and Gaussian", heads, rows, "")


def _table(title: str, heads: list[str], rows: dict[str, Any], style: str) -> str:
    lines = [[title, *heads], ["---", *["--:"] * len(heads)]]
    lines += [[name, *(format(cell, style) for cell in cells)] for name, cells in rows.items()]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _plot(by_size: dict[str, list[float]], by_power: dict[str, list[float]]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.2), layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True)
    for name in by_size:
        style = "o-" if name.endswith("sparse") else "x--"
        left.plot([size_of(4, factor) for factor in FACTORS], by_size[name], style, label=name)
        right.plot(POWERS, by_power[name], style)
    left.set(xlabel="t, at p = 4", ylabel="mean relative error", yscale="log")
    right.set(xlabel="p, at t = n^(1−2/p)")
    left.legend(fontsize="small")
    figure.savefig(report.DOCS / "braverman.png", dpi=90)


if __name__ == "__main__":
    main()
