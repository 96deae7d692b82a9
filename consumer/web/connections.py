"""uvicorn, adapted to run inside the service and to limit what slow clients can hold.

uvicorn has no time limit for sending a request or for reading a response. Its own limit on
connections answers 503 to the newest, which may be a probe. `HttpConnection` supplies both limits.
"""

import asyncio
import logging
import re
import socket
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, cast

import uvicorn
from starlette.types import ASGIApp
from uvicorn.protocols.http.h11_impl import H11Protocol

from consumer.common.logs import Throttle, log
from consumer.web.monitoring import MONITORING_PATHS

MAX_CONNECTIONS = 64
#: A client has this long to send its request, and this long again to read the response.
CLIENT_TIMEOUT_SECONDS = 10.0
#: The limit for a request's first line and headers together.
MAX_REQUEST_BYTES = 128 * 1024
# A new connection is first read a few turns of the event loop after it was accepted. Accepting
# only a few in each turn keeps a burst from pushing out a probe before it has been read.
_ACCEPTS_PER_TURN = 8


class HttpConnection(H11Protocol):
    """One client's connection. It carries one request, and is then closed."""

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        if len(self.connections) >= MAX_CONNECTIONS:
            others = cast(set[HttpConnection], self.connections)
            min(others, key=HttpConnection._drop_order).drop()
        super().connection_made(transport)
        self._opened_at = time.monotonic()
        #: What has arrived of the request's first line. None once the whole line has.
        self._request_line: bytes | None = b""
        self._timeout = self.loop.call_later(CLIENT_TIMEOUT_SECONDS, self.drop)

    def data_received(self, data: bytes) -> None:
        if self.cycle is not None:
            return  # The request has been read, and no route takes a body.
        if self._request_line is not None:
            line, newline, rest = (self._request_line + data).partition(b"\n")
            if not newline and len(line) <= MAX_REQUEST_BYTES:
                self._request_line = line
                return
            self._request_line = None
            data = _normalize_request_line(line) + newline + rest
        super().data_received(data)
        if self._is_being_answered():
            self._timeout.cancel()

    def eof_received(self) -> bool:  # type: ignore[override]
        """Stay open for a client such as netcat, which closes its sending side and then reads."""
        return self._is_being_answered()

    def send_400_response(self, msg: str) -> None:
        if self.cycle is not None:
            # The headers were valid and the body is not. The route must not answer as well.
            self.cycle.disconnected = True
        super().send_400_response(msg)

    def on_response_complete(self) -> None:
        """The response is in the send buffer, so the client's time to read it starts now."""
        super().on_response_complete()
        self._timeout = self.loop.call_later(CLIENT_TIMEOUT_SECONDS, self.drop)

    def connection_lost(self, exc: Exception | None) -> None:
        self._timeout.cancel()
        super().connection_lost(exc)

    def drop(self) -> None:
        """Close at once, and discard whatever has not been sent."""
        self.connections.discard(self)
        if self.cycle is not None:
            self.cycle.disconnected = True
        self.transport.abort()

    def _is_being_answered(self) -> bool:
        return self.cycle is not None and not self.cycle.response_complete

    def _drop_order(self) -> tuple[bool, float]:
        """The oldest is dropped first, but a probe or scrape that is being answered goes last."""
        is_protected = self._is_being_answered() and self.scope["path"] in MONITORING_PATHS
        return is_protected, self._opened_at


def _normalize_request_line(line: bytes) -> bytes:
    """Rewrite a request's first line, so that uvicorn's strict parser takes what clients send.

    curl sends the non-ASCII text of a query as it is, so those bytes are percent-encoded here.
    The version becomes HTTP/1.0, in which the Host header is optional (hand-written health checks
    leave it out) and the connection closes after one response.
    """
    line = re.sub(rb"[\x80-\xff]", lambda byte: b"%%%02X" % ord(byte[0]), line)
    return line.replace(b" HTTP/1.1", b" HTTP/1.0")


class EmbeddedUvicorn(uvicorn.Server):
    """A uvicorn server that never wakes while it is idle, and stops at once.

    Call `run` in a thread other than the main one, where uvicorn leaves signals alone. It calls
    `on_started` when it accepts connections, and returns when `stopping` is given a result.
    """

    def __init__(
        self, app: ASGIApp, on_started: Callable[[], None], stopping: Future[None]
    ) -> None:
        config = uvicorn.Config(
            app,
            # These are named so that other installed packages and the environment change nothing.
            loop="asyncio",
            http=HttpConnection,
            ws="none",
            workers=1,
            lifespan="off",
            proxy_headers=False,
            backlog=_ACCEPTS_PER_TURN,
            h11_max_incomplete_event_size=MAX_REQUEST_BYTES,
            # Look-ups hold keys, and probes would fill the log. The app logs its own failures.
            access_log=False,
            log_config=None,
            log_level=logging.CRITICAL,
        )
        super().__init__(config)
        self._on_started = on_started
        self._stopping = stopping
        self._throttle = Throttle()

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        asyncio.get_running_loop().set_exception_handler(self._log_failure)
        await super().startup(sockets)
        for listening in sockets or ():
            # asyncio also made `backlog` the length of the kernel's queue, which is too short.
            listening.listen()
        self._on_started()

    async def main_loop(self) -> None:
        await asyncio.wrap_future(self._stopping)

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        for server in self.servers:
            server.close()
        for connection in list(self.server_state.connections):
            cast(HttpConnection, connection).drop()

    def _log_failure(self, _: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
        error = context.get("exception")
        if not self._stopping.done() and self._throttle.allows(type(error).__name__):
            log.error("an HTTP connection failed: %s", context["message"], exc_info=error)
