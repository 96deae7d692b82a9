"""What a case is, and how its trials are scored."""

import importlib
import pkgutil
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from benchmarks.accuracy import cases
from sketches import Interval

SEEDS = 200
SWEEP_SEEDS = 20
MAX_WIDTH = 3.0
_ROUNDING = 1e-9


class Bar(NamedTuple):
    """An error bar and the truth. Arrays stand for bars that are promised to hold all at once."""

    value: ArrayLike
    low: ArrayLike
    high: ArrayLike
    truth: ArrayLike

    @classmethod
    def of(cls, interval: Interval, truth: float) -> "Bar":
        return cls(interval.value, interval.low, interval.high, truth)

    @classmethod
    def at_most(cls, bound: float, error: float) -> "Bar":
        return cls(0.0, 0.0, bound, error)


class Trial(NamedTuple):
    """One seed's outcome. `error` is in the units of epsilon, and `nbytes` is the sketch's size."""

    error: float
    nbytes: int
    bars: Mapping[str, Bar] = {}


class Problem(NamedTuple):
    """The data's size in bytes, and a function from a seed and an epsilon to a trial."""

    nbytes: int
    trial: Callable[[int, float], Trial]


@dataclass(frozen=True)
class Case:
    estimate: str
    data: str
    epsilon: float
    #: Loads the data and finds the exact answer, once.
    prepare: Callable[[], Problem]
    delta: float = 0.05
    seeds: int = SEEDS
    #: Further epsilons, for the plot of error against size.
    sweep: Sequence[float] = ()
    #: Shortfalls that do not apply to this case, by name. Its page says why.
    waived: Sequence[str] = ()

    @property
    def name(self) -> str:
        return f"{self.estimate} / {self.data}"


def groups() -> list[str]:
    modules = pkgutil.iter_modules(cases.__path__)
    return sorted(module.name for module in modules if not module.name.startswith("_"))


def cases_of(group: str) -> list[Case]:
    return list(importlib.import_module(f"{cases.__name__}.{group}").CASES)


def summary_of(group: str) -> str:
    """The first paragraph of the group's docstring, which says what its error is."""
    text = importlib.import_module(f"{cases.__name__}.{group}").__doc__ or group
    return text.split("\n\n")[0].strip()


def run(case: Case, seeds: int | None = None, *, sweep: bool = True) -> dict[str, Any]:
    """Seeds 1, 2, 3 and so on, summed up as plain data."""
    started, problem = time.process_time(), case.prepare()
    trials = [problem.trial(seed, case.epsilon) for seed in range(1, (seeds or case.seeds) + 1)]
    names = dict.fromkeys(name for trial in trials for name in trial.bars)
    points = [
        _point([problem.trial(seed, epsilon) for seed in range(1, SWEEP_SEEDS + 1)], epsilon)
        for epsilon in (case.sweep if sweep else ())
    ]
    return {
        "estimate": case.estimate,
        "data": case.data,
        "delta": case.delta,
        "seeds": len(trials),
        "data_bytes": int(problem.nbytes),
        **_point(trials, case.epsilon),
        "met": float(np.mean([trial.error <= case.epsilon for trial in trials])),
        "bars": {n: _score([t.bars[n] for t in trials if n in t.bars]) for n in names},
        "sweep": points,
        "waived": list(case.waived),
        "cpu_seconds": round(time.process_time() - started, 1),
    }


def shortfalls(result: Mapping[str, Any]) -> list[str]:
    """The ways in which a result misses its targets."""
    promised = 1 - result["delta"] - 1e-12
    found = ["epsilon"] if result["met"] < promised else []
    if result["bytes"] >= result["data_bytes"]:
        found.append("size")
    for name, bar in result["bars"].items():
        if bar["covered"] < promised:
            found.append(f"coverage of {name}")
        if bar["width"] > MAX_WIDTH:
            found.append(f"width of {name}")
    return [name for name in found if name not in result.get("waived", ())]


def _point(trials: list[Trial], epsilon: float) -> dict[str, Any]:
    error = float(np.quantile([trial.error for trial in trials], 0.95))
    size = max(int(trial.nbytes) for trial in trials)
    return {"epsilon": epsilon, "bytes": size, "error": float(f"{error:.4g}")}


def _score(bars: list[Bar]) -> dict[str, float]:
    """The share of seeds covered, and the median width over the 95th-percentile error."""
    covered, widths, errors = [], [], []
    for bar in bars:
        value, low, high, truth = (np.asarray(part, float) for part in bar)
        slack = _ROUNDING * np.abs(truth)
        covered.append(bool(np.all((low - slack <= truth) & (truth <= high + slack))))
        widths.append(np.max(high - low - 2 * slack, initial=0))
        errors.append(np.max(np.abs(value - truth), initial=0))
    width, error = float(np.median(widths)), float(np.quantile(errors, 0.95))
    ratio = 0.0 if width == 0 else width / error if error else float("inf")
    return {"covered": round(float(np.mean(covered)), 4), "width": round(ratio, 3)}
