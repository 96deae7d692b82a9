"""The part of the API that repeats what was published."""

import io
from typing import Any

import numpy as np
from msgspec import Raw
from starlette.responses import Response

from consumer.web.board import MAX_ALARMS, MAX_WINDOWS, Board, Posting
from consumer.web.errors import not_found
from consumer.web.query import Query

HISTORY_LIMIT, ALARM_LIMIT = 60, 50


class Estimates:
    def __init__(self, board: Board) -> None:
        self._board = board

    def all(self, query: Query) -> dict[str, Any]:
        found = (self._messages(query, name)[-1:] for name in self._board.config.estimates)
        return {"estimates": [message for newest in found for message in newest]}

    def latest(self, query: Query, name: str) -> Raw:
        if not (messages := self._messages(query, name)):
            raise not_found(f"No such message of {name} has been published, or is still kept.")
        return messages[-1]

    def history(self, query: Query, name: str) -> dict[str, Any]:
        limit = query.count("limit", HISTORY_LIMIT, MAX_WINDOWS)
        return {"messages": self._messages(query, name)[-limit:]}

    def series(self, query: Query, name: str) -> dict[str, Any]:
        limit = query.count("limit", MAX_WINDOWS, MAX_WINDOWS)
        return {"points": [posting.point for posting in self._select(query, name)[-limit:]]}

    def arrays(self, query: Query, name: str) -> Response:
        postings = self._select(query, name)
        arrays = postings[-1].arrays if postings else None
        if arrays is None:
            raise not_found(f"No such arrays of {name} have been made, or are still kept.")
        if not arrays:
            raise not_found(f"The estimate {name} has no arrays: its message holds all of it.")
        file = io.BytesIO()
        np.savez(file, **arrays)  # type: ignore[arg-type]
        return Response(file.getvalue(), media_type="application/octet-stream")

    def alarms(self, query: Query) -> dict[str, Any]:
        limit = query.count("limit", ALARM_LIMIT, MAX_ALARMS)
        return {"alarms": [Raw(message) for message in self._board.alarms()[-limit:]]}

    def windows(self, query: Query) -> dict[str, Any]:
        limit = query.count("limit", MAX_WINDOWS, MAX_WINDOWS)
        retained = set(self._board.windows.starts() if self._board.windows else ())
        windows: dict[int, dict[str, Any]] = {}
        for name in self._board.config.estimates:
            for posting in self._board.postings(name)[-limit:]:
                if posting.start not in windows:
                    known = {key: posting.point[key] for key in ("window", "status")}
                    windows[posting.start] = known | {"retained": posting.start in retained}
        return {"windows": [windows[start] for start in sorted(windows)[-limit:]]}

    def _messages(self, query: Query, name: str) -> list[Raw]:
        return [Raw(posting.encoded) for posting in self._select(query, name) if posting.encoded]

    def _select(self, query: Query, name: str) -> list[Posting]:
        names = self._board.config.estimates
        if name not in names:
            raise not_found(f"No estimate is named {name!r}; there is {', '.join(names)}.")
        postings = self._board.postings(name)
        if (status := query.choice("status", ("open", "final"))) is not None:
            postings = [posting for posting in postings if posting.point["status"] == status]
        if (time := query.time("window")) is not None:
            start = self._board.start_of(time)
            postings = [posting for posting in postings if posting.start == start]
        if (time := query.time("since")) is not None:
            start = self._board.start_of(time)
            postings = [posting for posting in postings if posting.start >= start]
        return postings
