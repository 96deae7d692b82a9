"""One function for each `--algorithm`. It calls `sketches.multipass` and formats the answer."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from consumer.common.errors import MatsketchError
from consumer.replay.arrays import MAX_DENSE_CELLS, FactorAxis, factor
from consumer.replay.passes import Replay
from consumer.replay.request import Request
from sketches import Keys, multipass
from sketches.core import Array

_LISTED = 10
_KEYS_PER_COMPONENT = 5


class ReplayResult(NamedTuple):
    """What an algorithm found: the message's `result`, and the arrays for `--arrays`."""

    result: Any
    #: Called only if arrays are wanted, as they may be large.
    arrays: Callable[[], dict[str, Array]]


def low_rank(request: Request, replay: Replay) -> ReplayResult:
    settings = request.settings("rank", "passes", "epsilon", "delta", "max_bytes")
    replay.expected_passes = settings.setdefault("passes", 1 if request.ordered else 2)
    answer = multipass.low_rank(replay.single, **settings)
    return ReplayResult(_structure(answer), lambda: _factors(answer, request))


def cur(request: Request, replay: Replay) -> ReplayResult:
    settings = request.settings("rank", "passes", "samples", "delta", "max_bytes")
    replay.expected_passes = settings.setdefault("passes", 3)
    answer = multipass.cur(replay.single, **settings)
    whole = answer.approximation
    height, width = request.first.shape
    row_axis, col_axis = FactorAxis(whole.rows, height), FactorAxis(whole.cols, width)
    slices = {"rows": _slices(answer.rows, answer.r), "cols": _slices(answer.cols, answer.c.T)}
    return ReplayResult(
        _structure(whole) | slices,
        lambda: {
            **factor("c", answer.c, row_axis, None),
            "u": answer.u,
            **factor("r", answer.r, None, col_axis),
            "cols": FactorAxis(answer.cols, width).names(),
            "rows": FactorAxis(answer.rows, height).names(),
            **row_axis.legend("row_keys"),
            **col_axis.legend("col_keys"),
        },
    )


def product(request: Request, replay: Replay) -> ReplayResult:
    method = multipass.rounded_product if request.ordered else multipass.sampled_product
    replay.expected_passes = 1 if request.ordered else 2
    source = replay.pairs if len(request.matrices) == 2 else replay.single
    answer = method(source, **request.settings("samples", "epsilon", "delta", "max_bytes"))
    top = answer.top(request.options.get("k", _LISTED))

    def arrays() -> dict[str, Array]:
        row_axis = FactorAxis(answer.rows, request.first.shape[1])
        col_axis = FactorAxis(answer.cols, request.last.shape[1])
        if len(answer.rows) * len(answer.cols) > MAX_DENSE_CELLS:
            raise MatsketchError(
                f"the product is {len(answer.rows):,} by {len(answer.cols):,}, over the limit of "
                f"{MAX_DENSE_CELLS:,} entries for --arrays"
            )
        legends = row_axis.legend("row_keys") | col_axis.legend("col_keys")
        return factor("c", answer.toarray(), row_axis, col_axis) | legends

    return ReplayResult({"items": top.items, "floor": top.floor, "error": answer.error}, arrays)


def sparsify(request: Request, replay: Replay) -> ReplayResult:
    replay.expected_passes = 2
    answer = multipass.sparsify(
        replay.single, **request.settings("rank", "samples", "delta", "max_bytes")
    )
    entries = answer.entries
    height, width = request.first.shape
    order = np.argsort(-np.abs(answer.originals), kind="stable")
    listed = order[: request.options.get("k", _LISTED)]
    keys = Keys.pairs(entries.rows.take(listed), entries.cols.take(listed))
    result = {"kept": len(entries), "error": answer.error}
    return ReplayResult(
        result
        | {"items": _items(keys, value=answer.originals[listed])}
        | _structure(answer.approximation),
        lambda: {
            "rows": FactorAxis(entries.rows.take(order), height).names(),
            "cols": FactorAxis(entries.cols.take(order), width).names(),
            "values": entries.values[order],
            "originals": answer.originals[order],
            **_factors(answer.approximation, request),
        },
    )


def schatten(request: Request, replay: Replay) -> ReplayResult:
    settings = request.settings("p", "psd", "epsilon", "delta", "max_bytes")
    p = settings.setdefault("p", 4)
    replay.expected_passes = 1 if request.ordered else (p + 1) // 2
    norm = multipass.schatten_norm(replay.single, row_order=request.ordered, **settings)
    return _numbers(value=norm.value, low=norm.low, high=norm.high, p=p)


def rank(request: Request, replay: Replay) -> ReplayResult:
    settings = request.settings("limit", "scale", "max_bytes")
    return _numbers(value=multipass.exact_rank(replay.single, **settings))


def max_cut(request: Request, replay: Replay) -> ReplayResult:
    replay.expected_passes = 2
    cut = multipass.max_cut(replay.single, **request.settings("samples", "delta", "max_bytes"))
    weight = cut.weight
    listed = slice(request.options.get("k", _LISTED))
    result = {
        "value": weight.value,
        "low": weight.low,
        "high": weight.high,
        "total": cut.total,
        "vertices": len(cut.vertices),
        "whole": cut.whole,
        "items": _items(cut.vertices.take(listed), side=cut.sides[listed].astype(int)),
    }
    vertices = FactorAxis(cut.vertices, request.first.shape[0])
    return ReplayResult(result, lambda: {"vertices": vertices.names(), "sides": cut.sides})


def top(request: Request, replay: Replay) -> ReplayResult:
    replay.expected_passes = 2
    ranking = multipass.exact_top(replay.single, **request.settings("of", "k", "epsilon", "delta"))
    keys = np.array([_flat(item.key) for item in ranking.items])
    values = np.array([item.value for item in ranking.items])
    return ReplayResult(ranking, lambda: {"keys": keys, "values": values})


ALGORITHMS = {
    function.__name__.replace("_", "-"): function
    for function in (low_rank, cur, product, sparsify, schatten, rank, max_cut, top)
}


def _structure(answer: multipass.KeyedFactors) -> dict[str, Any]:
    rows, cols = answer.loadings(_KEYS_PER_COMPONENT)
    parts = zip(answer.s.tolist(), rows, cols, strict=True)
    return {
        "singular_values": answer.s.tolist(),
        "components": [{"value": s, "rows": rows, "cols": cols} for s, rows, cols in parts],
        "residual": answer.residual.value,
        "residual_low": answer.residual.low,
        "residual_high": answer.residual.high,
    }


def _factors(answer: multipass.KeyedFactors, request: Request) -> dict[str, Array]:
    height, width = request.first.shape
    row_axis, col_axis = FactorAxis(answer.rows, height), FactorAxis(answer.cols, width)
    u = factor("u", answer.u, row_axis, None)
    vt = factor("vt", answer.vt, None, col_axis)
    return {**u, "s": answer.s, **vt, **row_axis.legend("row_keys"), **col_axis.legend("col_keys")}


def _slices(keys: Keys, slices: Any) -> list[dict[str, Any]]:
    """The exact sum, length and number of entries of each row or column, the longest first."""
    lengths = np.sqrt(slices.power(2).sum(axis=1))
    order = np.argsort(-lengths, kind="stable")
    sums = slices.sum(axis=1)
    entries = (slices != 0).sum(axis=1)
    return _items(keys.take(order), sum=sums[order], length=lengths[order], entries=entries[order])


def _items(keys: Keys, **columns: Array) -> list[dict[str, Any]]:
    rows = zip(keys.tolist(), *(column.tolist() for column in columns.values()), strict=True)
    return [dict(zip(("key", *columns), row, strict=True)) for row in rows]


def _numbers(**figures: float) -> ReplayResult:
    return ReplayResult(figures, lambda: {name: np.array(value) for name, value in figures.items()})


def _flat(key: Any) -> Any:
    """A key as a flat list of its parts, if it is a pair or a pair of pairs."""
    return [part for half in key for part in np.ravel(_flat(half))] if type(key) is tuple else key
