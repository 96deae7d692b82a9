"""The Starlette application: its routes, and the rules that apply to every request."""

from email.utils import formatdate
from http import HTTPStatus
from importlib.resources import files

from prometheus_client import CollectorRegistry
from starlette.applications import Starlette
from starlette.datastructures import MutableHeaders
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response
from starlette.routing import Route
from starlette.types import Message, Receive, Scope, Send

from consumer.common.logs import Throttle, log
from consumer.merger.result_cache import ResultCache
from consumer.web.access import AccessPolicy
from consumer.web.api import ApiRoutes, json_response
from consumer.web.errors import HttpError, not_found
from consumer.web.health import HealthCheck
from consumer.web.monitoring import MONITORING_PATHS, MonitoringRoutes

_RESPONSE_HEADERS = {
    "Server": "matsketch",
    "Cache-Control": "no-store",
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}
_CONTENT_TYPES = {
    "html": "text/html",
    "css": "text/css",
    "js": "text/javascript",
    "svg": "image/svg+xml",
}
_NOT_ON_A_WORKER = (
    "A worker serves /metrics, /healthz and /readyz. The merger has the page and API."
)


class WebApp:
    """The ASGI application. A worker passes no `result_cache`, and has no page or API.

    Access is checked before routing, so a new route is guarded without any code of its own.
    """

    def __init__(
        self,
        registry: CollectorRegistry,
        health: HealthCheck,
        result_cache: ResultCache | None,
        access: AccessPolicy,
    ) -> None:
        self._access = access
        self._is_worker = result_cache is None
        self._throttle = Throttle()
        monitoring = MonitoringRoutes(registry, health, result_cache)
        routes = monitoring.routes()
        if result_cache is not None:
            routes += ApiRoutes(result_cache, monitoring.why_not_ready).routes()
            routes += _page_routes()
        handlers = dict.fromkeys((HttpError, HTTPStatus.NOT_FOUND, Exception), self._on_error)
        self._starlette = Starlette(routes=routes, exception_handlers=handlers)
        self._starlette.router.redirect_slashes = False

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                headers.update(_RESPONSE_HEADERS | {"Date": formatdate(usegmt=True)})
            await send(message)

        scope["path"] = _routing_path(scope["raw_path"].decode())
        respond = self._refusal(Request(scope)) or self._starlette
        await respond(scope, receive, send_with_headers)

    def _refusal(self, request: Request) -> Response | None:
        """The response to a request that may not reach any route, or None if it may."""
        if request.method not in ("GET", "HEAD"):
            message = "Everything here is read-only: use GET.\n"
            return PlainTextResponse(message, HTTPStatus.METHOD_NOT_ALLOWED, {"Allow": "GET, HEAD"})
        path = request.scope["path"]
        if path in MONITORING_PATHS:
            return None
        if self._is_worker:
            return _error_response(path, not_found(_NOT_ON_A_WORKER))
        try:
            self._access.check(request.headers)
        except HttpError as error:
            return _error_response(path, error)
        return None

    async def _on_error(self, request: Request, error: Exception) -> Response:
        """Answer a request whose route raised an exception, or that matched no route."""
        path = request.scope["path"]
        if isinstance(error, HttpError):
            return _error_response(path, error)
        if isinstance(error, HTTPException):
            if _is_api(path):
                message = "There is no such path. /api/openapi.json lists them all."
            else:
                message = "There is nothing here. Try / or /api/."
            return _error_response(path, not_found(message))
        if self._throttle.allows(type(error).__name__):
            log.error("could not answer an HTTP request for %s", path, exc_info=error)
        failure = HttpError(HTTPStatus.INTERNAL_SERVER_ERROR, "This failed; the log says why.")
        return _error_response(path, failure)


def _routing_path(raw_path: str) -> str:
    """The path to match against routes. It stays percent-encoded, so a name may hold a slash."""
    # A proxy that strips a prefix may leave two slashes at the start.
    path = "/" + raw_path.lstrip("/")
    return path.removesuffix("/") if _is_api(path) else path


def _is_api(path: str) -> bool:
    return path == "/api" or path.startswith("/api/")


def _error_response(path: str, error: HttpError) -> Response:
    if _is_api(path):
        return json_response({"error": str(error)}, error.status, error.headers)
    return PlainTextResponse(f"{error}\n", error.status, error.headers)


def _page_routes() -> list[Route]:
    """One route for each of the page's files. They are read now, so no request reaches the disk."""
    routes = []
    for file in (files("consumer.web") / "page").iterdir():
        if content_type := _CONTENT_TYPES.get(file.name.rpartition(".")[2]):
            path = "/" if file.name == "index.html" else f"/page/{file.name}"
            routes.append(_file_route(path, file.read_bytes(), content_type))
    return routes


def _file_route(path: str, content: bytes, content_type: str) -> Route:
    async def endpoint(_: Request) -> Response:
        return Response(content, media_type=content_type)

    return Route(path, endpoint)
