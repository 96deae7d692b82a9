"""Regression. The error is the residual over the least possible, less one."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from benchmarks.accuracy import data
from benchmarks.accuracy.harness import Bar, Case, Problem, Trial
from sketches import Regression, Updates
from sketches.core import Array

_ROWS = 10_000


def problem(
    load: Callable[[], tuple[Array, Array]], cancel: bool = False, **options: Any
) -> Problem:
    a, b = load()
    both = np.hstack([a, b])
    updates = data.cancelling(both) if cancel else Updates.from_matrix(both)
    halves = [Updates.from_matrix(a), Updates.from_matrix(b)]
    design = np.column_stack([a, np.ones(len(a))]) if options.get("intercept") else a
    scales = np.linalg.norm(design, axis=0)
    scaled, _, rank, _ = np.linalg.lstsq(design / scales, b, rcond=1e-11)
    best = scaled / scales[:, None] if rank == len(scales) else np.linalg.lstsq(design, b)[0]
    least = np.linalg.norm(design @ best - b)

    def trial(seed: int, epsilon: float) -> Trial:
        sketch = Regression(
            a.shape[1], b.shape[1], rows=len(a), epsilon=epsilon, seed=seed, **options
        )
        if cancel:
            sketch.update(updates)
        else:
            sketch.a.update(halves[0])
            sketch.b.update(halves[1])
        fit = sketch.solve()
        residual = float(np.linalg.norm(design @ fit.x - b))
        bars = {
            "residual": Bar.of(fit.residual, residual),
            "ratio": Bar.at_most(fit.ratio - 1, residual / least - 1),
        }
        for i in range(len(best)):
            bars[f"x[{i}]"] = Bar(fit.x[i, 0], fit.low[i, 0], fit.high[i, 0], best[i, 0])
        return Trial(float(residual / least - 1), sketch.nbytes, bars)

    return Problem(data.dense_bytes(a, b), trial)


def planted(targets: int = 1) -> tuple[Array, Array]:
    random = np.random.default_rng(0)
    a = random.integers(-100, 101, (_ROWS, 6))
    b = a @ random.integers(-5, 6, (6, targets)) + random.integers(-300, 301, (_ROWS, targets))
    return a.astype(float), b.astype(float)


def leverage() -> tuple[Array, Array]:
    """Six rows decide the fit, and twenty others hold most of the residual."""
    a, b = planted()
    a[:6] = 1e7 * np.eye(6)
    b[:6, 0], b[6:26] = 1e7 * np.arange(1, 7), 1e5
    return a, b


def deficient() -> tuple[Array, Array]:
    a, b = planted()
    return np.column_stack([a, a[:, 0] + a[:, 1], 3 * a[:, 2]]), b


def badly_scaled() -> tuple[Array, Array]:
    a, b = planted()
    return a * np.logspace(-12, 12, 6), b


def _case(name: str, load: Any, seeds: int = 600, sweep: Any = (), **options: Any) -> Case:
    estimate = "regression, sign" if "projection" in options else "regression"
    epsilon = options.pop("epsilon", 0.01)
    return Case(
        estimate, name, epsilon, partial(problem, load, **options), seeds=seeds, sweep=sweep
    )


CASES = [
    _case("casp", data.casp, sweep=(0.1, 0.03, 0.003, 0.001)),
    _case("casp, intercept", data.casp, intercept=True),
    _case("three targets", partial(planted, 3)),
    _case("high leverage", leverage, sweep=(0.1, 0.03, 0.003)),
    _case("rank-deficient", deficient),
    _case("scales 1e-12 to 1e12", badly_scaled),
    _case("cancellation", planted, cancel=True),
    _case("high leverage", leverage, projection="sign", epsilon=0.05),
]
