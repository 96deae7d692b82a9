"""Product. The error is ‖C − AᵀB‖ / (‖A‖ ‖B‖)."""

from collections.abc import Callable
from functools import partial
from typing import Any, cast

import numpy as np
from scipy.sparse import coo_array

from benchmarks.accuracy import data
from benchmarks.accuracy.harness import Bar, Case, Problem, Trial
from sketches import KeyedProduct, Product, Updates
from sketches.core import Array

_ROWS = 10_000


def problem(
    load: Callable[[], tuple[Array, Array]], cancel: bool = False, **options: Any
) -> Problem:
    a, b = load()
    left, right = map(data.cancelling if cancel else Updates.from_matrix, (a, b))
    truth, scale = a.T @ b, np.linalg.norm(a) * np.linalg.norm(b)

    def trial(seed: int, epsilon: float) -> Trial:
        sketch = Product(a.shape[1], b.shape[1], epsilon=epsilon, seed=seed, **options)
        sketch.a.update(left)
        sketch.b.update(right)
        found = sketch.estimate(5)
        error = float(np.linalg.norm(found.c - truth))
        listed = [(i.value, i.low, i.high, truth[cast(Any, i.key)]) for i in found.items]
        bars = {"error": Bar.at_most(found.error, error)}
        bars["items"] = Bar(*np.array(listed).reshape(-1, 4).T)
        return Trial(float(error / scale), sketch.nbytes, bars)

    return Problem(data.dense_bytes(a, b), trial)


def keyed_problem(load: Callable[[], Any]) -> Problem:
    """AᵀA, among the columns that the sketch names."""
    matrix = load().tocsc()
    updates, square = Updates.from_matrix(matrix), float(matrix.data @ matrix.data)

    def trial(seed: int, epsilon: float) -> Trial:
        sketch = KeyedProduct(epsilon=epsilon, seed=seed).update(updates)
        found = sketch.estimate(5)
        rows, cols = found.keys or ([], [])
        truth = (matrix[:, rows].T @ matrix[:, cols]).toarray()
        error = float(np.linalg.norm(found.c - truth))
        places = [
            (rows.index(i), cols.index(j)) for i, j in (cast(Any, x.key) for x in found.items)
        ]
        listed = [
            (x.value, x.low, x.high, truth[at]) for x, at in zip(found.items, places, strict=True)
        ]
        bars = {"error": Bar.at_most(found.error, error)}
        bars["items"] = Bar(*np.array(listed).reshape(-1, 4).T)
        return Trial(error / square, sketch.nbytes, bars)

    return Problem(data.dense_bytes(matrix), trial)


def abilene() -> tuple[Array, Array]:
    """Half of the pairs against the other half, over all windows."""
    matrix = data.abilene().toarray()
    return matrix[:, :72], matrix[:, 72:]


def bitcoin() -> tuple[Array, Array]:
    """The ratings that the 100 most rated users were given, against themselves."""
    matrix = data.bitcoin().tocsc()
    rated = matrix[:, np.argsort(-np.diff(matrix.indptr), kind="stable")[:100]].toarray()
    return rated, rated


def flat() -> tuple[Array, Array]:
    a = np.random.default_rng(0).integers(-100, 101, (_ROWS, 6)).astype(float)
    return a, a


def leverage() -> tuple[Array, Array]:
    """Twenty rows hold nearly all of both: about the number at which collisions hurt most."""
    a, _ = flat()
    a[:20] = 1e5
    return a, a[:, :2]


def one_row() -> Any:
    """Two hundred equal columns, so that every collision of two of them counts."""
    places = np.zeros(200, int), np.arange(200)
    return coo_array((np.full(200, 7.0), places), shape=(2000, 2000))


def _case(name: str, load: Any, sweep: Any = (), **options: Any) -> Case:
    estimate = "product, sign" if "projection" in options else "product"
    epsilon = options.pop("epsilon", 0.1)
    return Case(estimate, name, epsilon, partial(problem, load, **options), seeds=400, sweep=sweep)


CASES = [
    _case("casp", data.casp, sweep=(0.4, 0.2, 0.05, 0.025)),
    _case("abilene", abilene),
    _case("bitcoin-otc", bitcoin, sweep=(0.4, 0.2, 0.05)),
    _case("flat spectrum", flat),
    _case("high leverage", leverage, sweep=(0.4, 0.2, 0.05)),
    _case("cancellation", flat, cancel=True),
    _case("high leverage", leverage, projection="sign", epsilon=0.2),
    Case("product, by key", "email-eu-core", 0.1, partial(keyed_problem, data.email)),
    Case("product, by key", "ibm-flows", 0.1, partial(keyed_problem, data.flows)),
    Case("product, by key", "bitcoin-otc", 0.1, partial(keyed_problem, data.bitcoin)),
    Case("product, by key", "high leverage", 0.1, partial(keyed_problem, one_row)),
]
