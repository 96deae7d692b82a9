"""The socket: a thread per connection, and a bound on what slow clients can hold."""

import selectors
import socket
import socketserver
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from http.server import BaseHTTPRequestHandler
from typing import Any

from consumer.logs import log
from consumer.web.messages import Request, Response

MAX_CONNECTIONS = 64
_SILENT_SECONDS = 10
_SAFETY_HEADERS = {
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


class Listener(socketserver.ThreadingTCPServer):
    """When it is full, the oldest connection makes way, so a new probe is always answered."""

    allow_reuse_address = sys.platform != "win32"  # there it would share a port in use
    daemon_threads = True
    request_queue_size = 128
    timeout = 0

    def __init__(self, host: str, port: int, respond: Callable[[Request], Response]) -> None:
        choices = socket.getaddrinfo(
            host or None, port, type=socket.SOCK_STREAM, flags=socket.AI_PASSIVE
        )
        # A name such as localhost means its IPv4 address, where it has one.
        self.address_family, *_, address = min(choices, key=lambda c: c[0] != socket.AF_INET)
        self.respond = respond
        self._connections: dict[socket.socket, None] = {}
        self._lock = threading.Lock()
        super().__init__(address, _Handler)  # type: ignore[arg-type]
        self._bell, self._ear = socket.socketpair()
        self._thread = threading.Thread(target=self._accept, name="http", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._bell.close()
        self._thread.join()
        self.server_close()
        self._hang_up(keep=0)

    def _accept(self) -> None:
        # Unlike serve_forever, this never wakes while idle, and stops at once.
        with self._ear, selectors.DefaultSelector() as selector:
            selector.register(self, selectors.EVENT_READ)
            selector.register(self._ear, selectors.EVENT_READ)
            while all(key.fileobj is self for key, _ in selector.select()):
                self.handle_request()

    def _hang_up(self, keep: int) -> None:
        with self._lock:
            while len(self._connections) > keep:
                oldest = next(iter(self._connections))
                del self._connections[oldest]
                with suppress(OSError):
                    oldest.shutdown(socket.SHUT_RDWR)

    def process_request(self, request: Any, client_address: Any) -> None:
        self._hang_up(keep=MAX_CONNECTIONS - 1)
        with self._lock:
            self._connections[request] = None
        super().process_request(request, client_address)

    def shutdown_request(self, request: Any) -> None:
        with self._lock:
            self._connections.pop(request, None)
        super().shutdown_request(request)

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), OSError):
            log.exception("an HTTP connection failed")


class _Handler(BaseHTTPRequestHandler):
    server: Listener
    timeout = _SILENT_SECONDS
    error_content_type = "text/plain; charset=utf-8"
    error_message_format = "%(code)d %(explain)s\n"

    def do_GET(self) -> None:
        path, _, query = self.path.partition("?")
        headers = {name.lower(): value for name, value in self.headers.items()}
        self._send(self.server.respond(Request(path, query, headers)))

    do_HEAD = do_GET

    def do_POST(self) -> None:
        body = b"Everything here is read-only: use GET.\n"
        self._send(Response(body, status=405, headers={"Allow": "GET, HEAD"}))

    do_PUT = do_PATCH = do_DELETE = do_OPTIONS = do_POST

    def _send(self, response: Response) -> None:
        self.send_response(response.status)
        self.send_header("Content-Type", response.content_type)
        self.send_header("Content-Length", str(len(response.body)))
        for name, value in {**_SAFETY_HEADERS, **response.headers}.items():
            self.send_header(name, value)
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(response.body)

    def version_string(self) -> str:
        return "matsketch"

    def log_message(self, format: str, *args: Any) -> None:
        """Log nothing: look-ups hold keys, and probes would drown the rest."""
