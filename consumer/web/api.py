"""/api/. Its paths and their parameters are the ones that openapi.yaml describes."""

import re
import time
from collections.abc import Callable
from functools import cache
from importlib.metadata import version
from importlib.resources import files
from typing import Any
from urllib.parse import unquote

import yaml

from consumer.config.base import SECOND, format_duration
from consumer.times import format_time
from consumer.web.axes import describe_matrix
from consumer.web.board import Board
from consumer.web.estimates import Estimates
from consumer.web.matrices import Matrices
from consumer.web.messages import Request, Response, json_response, not_found
from consumer.web.query import Query


class Api:
    def __init__(self, board: Board, problem: Callable[[], str | None]) -> None:
        self._board, self._problem = board, problem
        self._started = format_time(time.time_ns())
        estimates, matrices = Estimates(board), Matrices(board)
        self._operations: dict[str, Callable[..., Any]] = {
            "about": self._about,
            "openapi": lambda _: description(),
            "status": self._status,
            "windows": estimates.windows,
            "estimates": estimates.all,
            "estimate": estimates.latest,
            "history": estimates.history,
            "series": estimates.series,
            "arrays": estimates.arrays,
            "alarms": estimates.alarms,
            "value": matrices.value,
            "heatmap": matrices.heatmap,
        }

    def respond(self, request: Request) -> Response:
        for pattern, operation, parameters in _routes():
            if match := pattern.fullmatch(request.path.removesuffix("/")):
                query = Query(request.query, parameters)
                answer = self._operations[operation](query, *map(unquote, match.groups()))
                return answer if isinstance(answer, Response) else json_response(answer)
        raise not_found("There is no such path. /api/openapi.json lists them all.")

    def _about(self, _: Query) -> dict[str, Any]:
        config = self._board.config
        size = config.window.nanoseconds
        return {
            "version": version("matsketch"),
            "openapi": "/api/openapi.json",
            "input_topics": config.kafka.input_topics,
            "window_seconds": size and size / SECOND,
            "interval_seconds": config.interval / SECOND,
            "matrices": [describe_matrix(name, m) for name, m in config.matrices.items()],
            "estimates": [
                {"name": name, **estimate.model_dump(mode="json", by_alias=True)}
                | (
                    {"over": format_duration(over)}
                    if isinstance(over := estimate.over, int)
                    else {}
                )
                for name, estimate in config.estimates.items()
            ],
        }

    def _status(self, _: Query) -> dict[str, Any]:
        return {"started": self._started, "problem": self._problem(), **self._board.status()}


@cache
def description() -> Any:
    spec = yaml.safe_load((files("consumer.web") / "openapi.yaml").read_bytes())
    spec["info"]["version"] = version("matsketch")
    return spec


@cache
def _routes() -> list[tuple[re.Pattern[str], str, list[str]]]:
    spec, routes = description(), []
    for path, methods in spec["paths"].items():
        pattern = re.escape(path.removesuffix("/")).replace(r"\{name\}", "([^/]+)")
        operation = methods["get"]
        parameters = [p["name"] for p in operation.get("parameters", ()) if p["in"] == "query"]
        routes.append((re.compile(pattern), operation["operationId"], parameters))
    return routes
