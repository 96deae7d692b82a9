"""The routes under /api/.

To add a route, describe its path and query parameters in openapi.yaml, and add a line to
`ApiRoutes.routes`. Its handler runs in a thread, so it may block. The handler is given a `Query`
and the parameters in the path. It returns JSON data or a `Response`, or raises `HttpError`.
"""

import time
from collections.abc import Callable, Mapping
from functools import cache
from http import HTTPStatus
from importlib.metadata import version
from importlib.resources import files
from typing import Any
from urllib.parse import unquote

import msgspec
import yaml
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from consumer.common.times import format_time
from consumer.config.base import SECOND, format_duration
from consumer.merger.result_cache import ResultCache
from consumer.web.axes import describe_matrix
from consumer.web.estimates import EstimateHandlers
from consumer.web.matrices import MatrixHandlers
from consumer.web.query import Query
from consumer.web.threads import ThreadLimiter


class ApiRoutes:
    """The table of the API's routes, and the handlers that describe the service itself."""

    def __init__(self, result_cache: ResultCache, why_not_ready: Callable[[], str | None]) -> None:
        self._result_cache = result_cache
        self._why_not_ready = why_not_ready
        self._started = format_time(time.time_ns())

    def routes(self) -> list[Route]:
        estimates = EstimateHandlers(self._result_cache)
        matrices = MatrixHandlers(self._result_cache)
        # For handlers that only read what is in memory.
        quick = ThreadLimiter("requests", limit=4)
        # For handlers that add up sketches or read Kafka. They run one at a time, so that the
        # merger keeps its share of the processor.
        slow = ThreadLimiter("look-ups", limit=1)
        return [
            _route("/api/", self._about, quick),
            _route("/api/openapi.json", lambda _: openapi_document(), quick),
            _route("/api/status", self._status, quick),
            _route("/api/windows", estimates.windows, quick),
            _route("/api/estimates", estimates.all, quick),
            _route("/api/estimates/{name}", estimates.latest, quick),
            _route("/api/estimates/{name}/history", estimates.history, quick),
            _route("/api/estimates/{name}/series", estimates.series, quick),
            _route("/api/estimates/{name}/arrays.npz", estimates.arrays, quick),
            _route("/api/alarms", estimates.alarms, quick),
            _route("/api/matrices/{name}/value", matrices.value, slow),
            _route("/api/matrices/{name}/heatmap", matrices.heatmap, slow),
        ]

    def _about(self, _: Query) -> dict[str, Any]:
        config = self._result_cache.config
        size = config.window.nanoseconds
        return {
            "version": version("matsketch"),
            "openapi": "/api/openapi.json",
            "input_topics": config.kafka.input_topics,
            "window_seconds": size and size / SECOND,
            "interval_seconds": config.interval / SECOND,
            "matrices": [
                describe_matrix(name, config.matrices[name], config.input)
                for name in config.listed_matrices
            ],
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
        return {
            "started": self._started,
            "problem": self._why_not_ready(),
            **self._result_cache.status(),
        }


def json_response(
    data: Any, status: int = HTTPStatus.OK, headers: Mapping[str, str] | None = None
) -> Response:
    """Encodes with msgspec, which can embed a published message without parsing it again."""
    return Response(msgspec.json.encode(data), status, headers, "application/json")


@cache
def openapi_document() -> Any:
    document = yaml.safe_load((files("consumer.web") / "openapi.yaml").read_bytes())
    document["info"]["version"] = version("matsketch")
    return document


def _route(path: str, handler: Callable[..., Any], threads: ThreadLimiter) -> Route:
    """A route that accepts only the query parameters that openapi.yaml lists for `path`."""

    def respond(request: Request) -> Response:
        parameters = openapi_document()["paths"][path]["get"].get("parameters", ())
        allowed = [parameter["name"] for parameter in parameters if parameter["in"] == "query"]
        query = Query(request.scope["query_string"].decode(), allowed)
        in_path = {name: unquote(text) for name, text in request.path_params.items()}
        answer = handler(query, **in_path)
        return answer if isinstance(answer, Response) else json_response(answer)

    async def endpoint(request: Request) -> Response:
        return await threads.run(lambda: respond(request))

    # `WebApp` removes the slash at the end of a request's path before it is matched.
    return Route(path.removesuffix("/"), endpoint, name=path)
