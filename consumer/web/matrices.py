"""The API's handlers that read retained windows: look-ups and the heat map."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from http import HTTPStatus
from typing import Any

from consumer.common.times import format_time
from consumer.config.matrices import MatrixConfig
from consumer.merger.result_cache import ResultCache
from consumer.state.log import UnavailableError
from consumer.web.axes import Side, format_key, parse_key
from consumer.web.errors import HttpError, not_found
from consumer.web.query import Query, bad_request
from consumer.web.reader import MatrixReader, missing_sketch_error
from sketches import Of

DEFAULT_HEATMAP_SIZE = 16
MAX_HEATMAP_SIZE = 64
DEFAULT_DELTA = 0.05


class MatrixHandlers:
    """Answers from a window's sketches. This can be slow, as they may be read from Kafka."""

    def __init__(self, result_cache: ResultCache) -> None:
        self._result_cache = result_cache

    def value(self, query: Query, name: str) -> dict[str, Any]:
        matrix = self._matrix(name)
        texts: dict[Side, str | None] = {"row": query.text("row"), "col": query.text("col")}
        input = self._result_cache.config.input
        keys = {
            side: parse_key(matrix, input, side, t) for side, t in texts.items() if t is not None
        }
        if not keys:
            raise bad_request("Give row or col for a total, or both for one entry.")
        of: Of = "entries" if len(keys) == 2 else "rows" if "row" in keys else "cols"
        wanted = tuple(keys.values()) if of == "entries" else next(iter(keys.values()))
        with self._reading(query, name, of) as (reader, metadata):
            (item,) = reader.values(of, [wanted])
        parts: Any = item.key if of == "entries" else (item.key,)
        formatted = [format_key(matrix, side, part) for side, part in zip(keys, parts, strict=True)]
        return (
            metadata
            | {"of": of}
            | asdict(item)
            | {"key": formatted if len(keys) > 1 else formatted[0]}
        )

    def heatmap(self, query: Query, name: str) -> dict[str, Any]:
        matrix = self._matrix(name)
        size = query.count("size", DEFAULT_HEATMAP_SIZE, MAX_HEATMAP_SIZE)
        if matrix.row is None:
            message = f"The rows of {name} have no keys, so it has no heat map."
            raise HttpError(HTTPStatus.CONFLICT, message)

        with self._reading(query, name, "entries") as (reader, metadata):
            heatmap = reader.heatmap(size)
        for col in heatmap["cols"]:
            col["key"] = format_key(matrix, "col", col["key"])
        return metadata | heatmap

    def _matrix(self, name: str) -> MatrixConfig:
        matrices = self._result_cache.config.matrices
        if name not in matrices:
            raise not_found(f"No matrix is named {name!r}; there is {', '.join(matrices)}.")
        return matrices[name]

    @contextmanager
    def _reading(
        self, query: Query, name: str, of: Of
    ) -> Iterator[tuple[MatrixReader, dict[str, Any]]]:
        """Yield a reader of the requested window, and the response's fields that describe it.

        The fields are completed when the `with` block ends, because `complete` depends on which
        sketches the reader used.
        """
        if name not in self._result_cache.sketch_plan.plans:
            raise missing_sketch_error(name, of)
        delta = query.probability("delta", DEFAULT_DELTA)
        time = query.time("window")
        try:
            windows = self._result_cache.windows
            starts = list(windows.starts()) if windows else []
            start = max(starts, default=0) if time is None else self._result_cache.start_of(time)
            # Read the status before the sums. In the other order, the window could become final
            # in between, and sums from when it was open would be labelled final.
            metadata = {"matrix": name, **self._describe(start, name)}
            summary = windows.summary(start) if windows and start in starts else None
            if summary is None:
                raise not_found(_not_retained(starts))
            reader = MatrixReader(name, summary.matrices[name], delta)
            yield reader, metadata
        except UnavailableError as error:
            message = f"That window cannot be read from Kafka now: {error}"
            raise HttpError(HTTPStatus.SERVICE_UNAVAILABLE, message) from error
        metadata["complete"] &= reader.complete
        metadata["updates"] = summary.matrices[name].updates
        metadata |= {"exact": reader.exact, "confidence": round(1 - delta, 12)}

    def _describe(self, start: int, matrix: str) -> dict[str, Any]:
        """The window's times, status and losses, taken from its published estimates."""
        config = self._result_cache.config
        size = config.window.nanoseconds
        points = [
            (name, cached.point)
            for name in config.estimates
            for cached in self._result_cache.cached_results(name)
            if cached.start == start
        ]
        # An estimate can be incomplete although the window is not: it was added to the config
        # later, or its `over` span has an earlier loss. So the most complete estimate decides.
        complete_flags = [p["complete"] for n, p in points if config.estimates[n].matrix == matrix]
        dropped_counts = [p["dropped"] for n, p in points if config.estimates[n].matrix == matrix]
        dropped = min(dropped_counts, default=0)
        return {
            "window": size and {"start": format_time(start), "end": format_time(start + size)},
            "status": points[0][1]["status"] if points else "open",
            "complete": any(complete_flags) or not complete_flags,
            **({"dropped": dropped} if dropped else {}),
        }


def _not_retained(starts: list[int]) -> str:
    if not starts:
        return "No window has any events yet."
    return (
        f"That window had no events, or is no longer kept. Windows from {format_time(min(starts))} "
        f"to {format_time(max(starts))} can be read; window.retain sets how many."
    )
