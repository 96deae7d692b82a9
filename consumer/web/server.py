"""Opens the HTTP port, and serves it from a background thread."""

import errno
import ipaddress
import socket
import sys
import threading
from concurrent.futures import Future

from prometheus_client import CollectorRegistry

from consumer.common.errors import MatsketchError
from consumer.common.logs import log
from consumer.config.schema import HttpConfig
from consumer.estimates.config import Config
from consumer.merger.result_cache import ResultCache
from consumer.web.access import CLOSED, AccessPolicy
from consumer.web.gauges import EstimateGauges
from consumer.web.health import HealthCheck


class HttpServer:
    """Serves HTTP from its creation until `stop`. A worker passes no `result_cache`.

    The constructor opens the port, and raises `MatsketchError` if it cannot. It does not wait for
    the thread to import Starlette and uvicorn, so the rest of start-up goes on in the meantime.
    A client that connects early waits in the kernel's queue.
    """

    def __init__(
        self,
        config: Config,
        registry: CollectorRegistry,
        health: HealthCheck,
        result_cache: ResultCache | None,
    ) -> None:
        self._registry = registry
        self._socket = _listen(config.http)
        address, port = self._socket.getsockname()[:2]
        self.url = _url(address, port)
        access = AccessPolicy(config.http, address)
        self._gauges = None if result_cache is None else EstimateGauges(result_cache)
        if self._gauges is not None:
            registry.register(self._gauges)
            if access.closed:
                log.warning(CLOSED)
        self._started: Future[None] = Future()
        self._stopping: Future[None] = Future()
        self._thread = threading.Thread(
            target=self._serve, args=(health, result_cache, access), name="http", daemon=True
        )
        self._thread.start()

    def wait_until_started(self) -> None:
        """Block until requests are being answered. Raises whatever kept the server from that."""
        self._started.result()

    def stop(self) -> None:
        """Close the port and every connection, without waiting for requests in progress."""
        if self._stopping.done():
            return
        self._stopping.set_result(None)
        self._thread.join()
        if self._gauges is not None:
            self._registry.unregister(self._gauges)

    def _serve(
        self, health: HealthCheck, result_cache: ResultCache | None, access: AccessPolicy
    ) -> None:
        try:
            from consumer.web.app import WebApp
            from consumer.web.connections import EmbeddedUvicorn

            app = WebApp(self._registry, health, result_cache, access)
            server = EmbeddedUvicorn(app, lambda: self._started.set_result(None), self._stopping)
            server.run([self._socket])
        except BaseException as error:
            if self._started.done():
                log.exception("the HTTP server failed")
            else:
                self._started.set_exception(error)
        finally:
            self._socket.close()


def _listen(http: HttpConfig) -> socket.socket:
    """A listening socket, or an error of one line that names the config key to change."""
    listening = None
    try:
        choices = socket.getaddrinfo(
            http.host or None, http.port, type=socket.SOCK_STREAM, flags=socket.AI_PASSIVE
        )
        # A name such as localhost means its IPv4 address, if it has one.
        family, kind, protocol, _, address = min(choices, key=lambda c: c[0] != socket.AF_INET)
        listening = socket.socket(family, kind, protocol)
        if sys.platform != "win32":  # On Windows, this option would share a port that is in use.
            listening.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listening.bind(address)
        listening.listen()
    except (OSError, UnicodeError) as error:
        if listening is not None:
            listening.close()
        code = getattr(error, "errno", None)
        cause = getattr(error, "strerror", None) or error
        if code == errno.EADDRINUSE:
            cause = "the port is in use"
        key = "port" if code in (errno.EADDRINUSE, errno.EACCES) else "host"
        message = f"cannot serve HTTP on {http.host}:{http.port}: {cause}; change http.{key}"
        raise MatsketchError(message) from error
    return listening


def _url(address: str, port: int) -> str:
    ip = ipaddress.ip_address(address)
    if ip.is_unspecified:
        address = "127.0.0.1" if ip.version == 4 else "::1"
    return f"http://{address}:{port}" if ip.version == 4 else f"http://[{address}]:{port}"
