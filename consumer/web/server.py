"""Routes each request to probes, metrics, the page or the API."""

import errno
import ipaddress
from collections.abc import Collection
from http import HTTPStatus
from importlib.resources import files
from typing import Protocol
from urllib.parse import parse_qs

from prometheus_client import CollectorRegistry
from prometheus_client.exposition import choose_encoder

from consumer.config.model import Config
from consumer.errors import MatsketchError
from consumer.logs import Throttle, log
from consumer.web.access import CLOSED, Access
from consumer.web.api import Api
from consumer.web.board import Board
from consumer.web.gauges import EstimateGauges
from consumer.web.listener import Listener
from consumer.web.messages import HttpError, Request, Response

_CONTENT_TYPES = {
    "html": "text/html; charset=utf-8",
    "css": "text/css; charset=utf-8",
    "js": "text/javascript; charset=utf-8",
    "svg": "image/svg+xml",
}


class Health(Protocol):
    """Each answer is None when all is well, and otherwise the reason in one line."""

    def live(self) -> str | None: ...

    def ready(self) -> str | None: ...


class Server:
    def __init__(
        self, config: Config, registry: CollectorRegistry, health: Health, board: Board | None
    ) -> None:
        self._registry, self._health = registry, health
        self._board = board
        self._api = None if board is None else Api(board, self._problem)
        self._page = {} if board is None else _page_files()
        self._throttle = Throttle()
        self._listener = Listener(config.http.host, config.http.port, self._respond)
        address, port = self._listener.socket.getsockname()[:2]
        self._access = Access(config.http, address)
        self.url = _url(address, port)
        self._gauges = None if board is None else EstimateGauges(board)
        if self._gauges is not None:
            registry.register(self._gauges)
            if self._access.closed:
                log.warning(CLOSED)
        self._listener.start()

    def stop(self) -> None:
        self._listener.stop()
        if self._gauges is not None:
            self._registry.unregister(self._gauges)
            self._gauges = None

    def _respond(self, request: Request) -> Response:
        try:
            return self._route(request)
        except HttpError as error:
            return error.response(request)
        except Exception as error:
            if self._throttle.allows(type(error).__name__):
                log.exception("could not answer an HTTP request for %s", request.path)
            failure = HttpError(HTTPStatus.INTERNAL_SERVER_ERROR, "This failed; the log says why.")
            return failure.response(request)

    def _problem(self, excluded_causes: Collection[str] = ()) -> str | None:
        """Why this process is not ready: a stall of the pipeline's output, or its own trouble."""
        own = self._health.ready()
        progress = self._board.progress() if self._board else None
        if progress is None or progress.cause is None or progress.cause in excluded_causes:
            return own
        if own is None or progress.cause == "merger_failing":  # whose text has the error already
            return progress.detail
        return f"{progress.detail}; {own}"

    def _route(self, request: Request) -> Response:
        path = request.path
        if path == "/healthz":
            if reason := self._health.live():
                raise HttpError(HTTPStatus.SERVICE_UNAVAILABLE, reason)
            return Response(b"ok\n")
        if path == "/readyz":
            if reason := self._problem(parse_qs(request.query).get("exclude", ())):
                raise HttpError(HTTPStatus.SERVICE_UNAVAILABLE, reason)
            detail = self._board.progress().detail if self._board else None
            return Response(f"ok; {detail}\n".encode() if detail else b"ok\n")
        if path == "/metrics":
            encode, content_type = choose_encoder(request.headers.get("accept", ""))
            return Response(encode(self._registry), content_type)
        if self._api is None:
            raise HttpError(
                HTTPStatus.NOT_FOUND,
                "A worker serves /metrics, /healthz and /readyz. The merger has the page and API.",
            )
        self._access.check(request)
        if path == "/api" or path.startswith("/api/"):
            return self._api.respond(request)
        if path not in self._page:
            raise HttpError(HTTPStatus.NOT_FOUND, "There is nothing here. Try / or /api/.")
        return self._page[path]


def start_server(
    config: Config, registry: CollectorRegistry, health: Health, board: Board | None
) -> Server:
    """Serve from a background thread. Without a board, only probes and metrics."""
    try:
        return Server(config, registry, health, board)
    except (OSError, UnicodeError) as error:
        place = f"{config.http.host}:{config.http.port}"
        code, cause = getattr(error, "errno", None), getattr(error, "strerror", None) or error
        if code == errno.EADDRINUSE:
            cause = "the port is in use"
        key = "port" if code in (errno.EADDRINUSE, errno.EACCES) else "host"
        raise MatsketchError(f"cannot serve HTTP on {place}: {cause}; change http.{key}") from error


def _page_files() -> dict[str, Response]:
    """Requests only ever select from these, so no path of theirs reaches the disk."""
    page = {
        f"/page/{file.name}": Response(file.read_bytes(), _CONTENT_TYPES[suffix])
        for file in (files("consumer.web") / "page").iterdir()
        if (suffix := file.name.rpartition(".")[2]) in _CONTENT_TYPES
    }
    page["/"] = page.pop("/page/index.html")
    return page


def _url(address: str, port: int) -> str:
    ip = ipaddress.ip_address(address)
    if ip.is_unspecified:
        address = "127.0.0.1" if ip.version == 4 else "::1"
    return f"http://{address}:{port}" if ip.version == 4 else f"http://[{address}]:{port}"
