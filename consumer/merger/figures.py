"""Picks the single numbers out of a result, for time series and gauges."""

from collections.abc import Mapping
from typing import Any

_SAME_NAME = ("low", "high", "residual", "threshold", "alarm", "learning")


def figures(result: Mapping[str, Any]) -> dict[str, Any]:
    """The result's numbers by name. The main one is always `value`, whatever its kind calls it."""
    found = {name: result.get(name) for name in _SAME_NAME}
    found["value"] = result.get("value", result.get("sum", result.get("score")))
    return {name: figure for name, figure in found.items() if isinstance(figure, int | float)}
