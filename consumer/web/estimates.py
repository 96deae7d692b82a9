"""The API's handlers for estimates that the merger has already published."""

import io
from typing import Any

import numpy as np
from msgspec import Raw
from starlette.responses import Response

from consumer.merger.result_cache import MAX_ALARMS, MAX_WINDOWS, CachedResult, ResultCache
from consumer.web.errors import not_found
from consumer.web.query import Query

DEFAULT_HISTORY_LIMIT = 60
DEFAULT_ALARM_LIMIT = 50


class EstimateHandlers:
    """Answers from the result cache alone. openapi.yaml describes each response."""

    def __init__(self, result_cache: ResultCache) -> None:
        self._result_cache = result_cache

    def all(self, query: Query) -> dict[str, Any]:
        found = (self._messages(query, name)[-1:] for name in self._result_cache.config.estimates)
        return {"estimates": [message for newest in found for message in newest]}

    def latest(self, query: Query, name: str) -> Raw:
        if not (messages := self._messages(query, name)):
            raise not_found(f"No such message of {name} has been published, or is still kept.")
        return messages[-1]

    def history(self, query: Query, name: str) -> dict[str, Any]:
        limit = query.count("limit", DEFAULT_HISTORY_LIMIT, MAX_WINDOWS)
        return {"messages": self._messages(query, name)[-limit:]}

    def series(self, query: Query, name: str) -> dict[str, Any]:
        limit = query.count("limit", MAX_WINDOWS, MAX_WINDOWS)
        return {"points": [cached.point for cached in self._select(query, name)[-limit:]]}

    def arrays(self, query: Query, name: str) -> Response:
        cached_results = self._select(query, name)
        arrays = cached_results[-1].arrays if cached_results else None
        if arrays is None:
            raise not_found(f"No such arrays of {name} have been made, or are still kept.")
        if not arrays:
            raise not_found(f"The estimate {name} has no arrays: its message holds all of it.")
        file = io.BytesIO()
        np.savez(file, **arrays)  # type: ignore[arg-type]
        return Response(file.getvalue(), media_type="application/octet-stream")

    def alarms(self, query: Query) -> dict[str, Any]:
        limit = query.count("limit", DEFAULT_ALARM_LIMIT, MAX_ALARMS)
        return {"alarms": [Raw(message) for message in self._result_cache.alarms()[-limit:]]}

    def windows(self, query: Query) -> dict[str, Any]:
        limit = query.count("limit", MAX_WINDOWS, MAX_WINDOWS)
        retained = set(self._result_cache.windows.starts() if self._result_cache.windows else ())
        windows: dict[int, dict[str, Any]] = {}
        for name in self._result_cache.config.estimates:
            for cached in self._result_cache.cached_results(name)[-limit:]:
                if cached.start not in windows:
                    known = {key: cached.point[key] for key in ("window", "status")}
                    windows[cached.start] = known | {"retained": cached.start in retained}
        return {"windows": [windows[start] for start in sorted(windows)[-limit:]]}

    def _messages(self, query: Query, name: str) -> list[Raw]:
        return [Raw(cached.encoded) for cached in self._select(query, name) if cached.encoded]

    def _select(self, query: Query, name: str) -> list[CachedResult]:
        """The estimate's results that match `status`, `window` and `since`, oldest first."""
        names = self._result_cache.config.estimates
        if name not in names:
            raise not_found(f"No estimate is named {name!r}; there is {', '.join(names)}.")
        cached_results = self._result_cache.cached_results(name)
        if (status := query.choice("status", ("open", "final"))) is not None:
            cached_results = [
                cached for cached in cached_results if cached.point["status"] == status
            ]
        if (time := query.time("window")) is not None:
            start = self._result_cache.start_of(time)
            cached_results = [cached for cached in cached_results if cached.start == start]
        if (time := query.time("since")) is not None:
            start = self._result_cache.start_of(time)
            cached_results = [cached for cached in cached_results if cached.start >= start]
        return cached_results
