"""Slow, silent and odd clients, against a real server on loopback."""

import socket
import threading
from contextlib import ExitStack, suppress

import pytest
from prometheus_client.core import GaugeMetricFamily

from consumer.web import connections, threads
from consumer.web.connections import MAX_CONNECTIONS, MAX_REQUEST_BYTES
from sketches import Updates
from tests.support.waiting import wait_until
from tests.web.stand import LABELS, flows

MONITORING = ["/healthz", "/readyz", "/metrics"]
LOOKUP = b"GET /api/matrices/m/value?row=10.0.0.1 HTTP/1.1\r\nHost: localhost\r\n\r\n"
# More than the kernel's buffers hold, so the rest waits in the server.
LARGE = 8 * 2**20


@pytest.fixture
def connect():
    """Opens a connection, sends some bytes, and closes it after the test."""
    with ExitStack() as stack:

        def open_connection(web, data=b""):
            client = stack.enter_context(socket.socket())
            client.settimeout(60)
            client.connect(("127.0.0.1", web.port))
            client.sendall(data)
            return client

        yield open_connection


@pytest.fixture
def no_timeouts(monkeypatch):
    """Keeps the time limits from doing the work of the mechanism under test."""
    monkeypatch.setattr(connections, "CLIENT_TIMEOUT_SECONDS", 3600)
    monkeypatch.setattr(threads, "MAX_WAIT_SECONDS", 3600)


class Blocker:
    """A function that blocks until the test ends or releases it, and records who called it."""

    def __init__(self):
        self.callers = []
        self.released = threading.Event()

    def __call__(self, *_):
        self.callers.append(threading.current_thread())
        self.released.wait()
        return []

    def wait_for_caller(self):
        wait_until(lambda: self.callers, "a call of the blocked function")


@pytest.fixture
def blocker():
    blocker = Blocker()
    yield blocker
    blocker.released.set()


class Collector:
    def __init__(self, collect):
        self.collect = collect


def read_all(client):
    chunks = []
    with suppress(ConnectionResetError):
        while chunk := client.recv(2**20):
            chunks.append(chunk)
    return b"".join(chunks)


def with_blocked_lookups(stand, blocker):
    web = stand()
    web.feed(0, flows(("10.0.0.1", "10.0.0.2", 5)))
    web.starts = blocker
    return web


def with_large_status(stand):
    """A server whose /api/status is too large to send to a client that does not read."""
    web = stand()
    web.result_cache.set_status({"partitions": "x" * LARGE})
    return web


@pytest.mark.parametrize("sent", [b"", b"GET /metr", b"GET /metrics HTTP/1.1\r\nHo"])
def test_unfinished_requests_cannot_block_a_probe(stand, connect, no_timeouts, sent):
    web = stand()
    slow = [connect(web, sent) for _ in range(MAX_CONNECTIONS + 20)]
    assert [web.get(path).status for path in MONITORING] == [200, 200, 200]
    assert [read_all(client) for client in slow[:20]] == [b""] * 20


def test_slow_readers_cannot_block_a_probe(stand, connect, no_timeouts, monkeypatch):
    monkeypatch.setattr(connections, "MAX_CONNECTIONS", 6)
    web = with_large_status(stand)
    readers = []
    for _ in range(6):
        readers.append(connect(web, b"GET /api/status HTTP/1.0\r\n\r\n"))
        assert readers[-1].recv(12) == b"HTTP/1.1 200"
    assert [web.get(path).status for path in MONITORING] == [200, 200, 200]
    assert len(read_all(readers[0])) < LARGE < len(read_all(readers[-1]))


def test_slow_lookups_block_neither_probes_nor_other_routes(stand, connect, no_timeouts, blocker):
    web = with_blocked_lookups(stand, blocker)
    for _ in range(MAX_CONNECTIONS + 20):
        connect(web, LOOKUP)
    blocker.wait_for_caller()
    assert {web.get(path).status for path in [*MONITORING, "/api/status", "/"]} == {200}
    assert len(blocker.callers) == 1


def test_a_lookup_that_waits_too_long_is_told_to_retry(stand, connect, blocker, monkeypatch):
    monkeypatch.setattr(threads, "MAX_WAIT_SECONDS", 0.05)
    web = with_blocked_lookups(stand, blocker)
    connect(web, LOOKUP)
    blocker.wait_for_caller()
    reply = web.value(row="10.0.0.1")
    assert (reply.status, reply.headers["Retry-After"]) == (503, "1")
    assert reply.json == {"error": "Too many look-ups are waiting. Try again."}


def test_a_slow_scrape_outlasts_newer_connections(stand, connect, no_timeouts, blocker):
    web = stand()
    web.registry.register(Collector(lambda: [*blocker(), GaugeMetricFamily("slow", "", 1)]))
    scrape = connect(web, b"GET /metrics HTTP/1.0\r\n\r\n")
    blocker.wait_for_caller()
    silent = [connect(web) for _ in range(MAX_CONNECTIONS + 20)]
    assert read_all(silent[0]) == b""
    assert web.get("/healthz").status == 200
    blocker.released.set()
    assert b"\nslow 1.0\n" in read_all(scrape)


def test_a_probe_survives_a_burst_of_connections_behind_it(stand, connect, no_timeouts, blocker):
    web = stand()
    # Hold the event loop, so that the probe and the burst are all queued when it goes on.
    web.live = blocker
    connect(web, b"GET /healthz HTTP/1.0\r\n\r\n")
    blocker.wait_for_caller()
    probe = connect(web, b"GET /readyz HTTP/1.0\r\n\r\n")
    for _ in range(MAX_CONNECTIONS + 20):
        connect(web)
    blocker.released.set()
    assert read_all(probe).startswith(b"HTTP/1.1 200")


def test_a_client_has_limited_time_to_send_even_if_it_trickles(stand, connect, monkeypatch):
    monkeypatch.setattr(connections, "CLIENT_TIMEOUT_SECONDS", 0.3)
    web = stand()
    silent = connect(web)
    trickling = connect(web, b"GET / HTTP/1.1\r\nHost: ")

    def is_dropped():
        try:
            trickling.send(b"a")
        except OSError:
            return True
        return False

    wait_until(is_dropped, "the server to drop the connection", interval=0.02)
    assert read_all(silent) == b""


def test_the_time_limit_covers_reading_but_not_the_servers_work(
    stand, connect, blocker, monkeypatch
):
    monkeypatch.setattr(connections, "CLIENT_TIMEOUT_SECONDS", 1.0)
    web = with_large_status(stand)
    web.starts = blocker
    lookup = connect(web, LOOKUP)
    reader = connect(web, b"GET /api/status HTTP/1.0\r\n\r\n")
    assert reader.recv(12) == b"HTTP/1.1 200"
    assert web.get("/healthz").status == 200
    # This connection is the newest, so when it has timed out, the others have had their time.
    assert read_all(connect(web)) == b""
    assert len(read_all(reader)) < LARGE
    blocker.released.set()
    assert b"No window has any events yet" in read_all(lookup)


def test_stopping_waits_for_no_client_and_no_lookup(stand, connect, no_timeouts, blocker, logged):
    web = with_blocked_lookups(stand, blocker)
    clients = [connect(web), connect(web, LOOKUP), connect(web, LOOKUP)]
    blocker.wait_for_caller()
    assert web.get("/healthz").status == 200
    web.server.stop()
    assert [read_all(client) for client in clients] == [b""] * 3
    (caller,) = blocker.callers
    assert caller.daemon, "the process could not exit"
    blocker.released.set()
    caller.join()
    assert logged == []


def test_requests_as_curl_and_netcat_send_them(stand, connect):
    web = stand(matrix=LABELS)
    web.feed(0, Updates(["zoë"], ["x"], [3]))
    client = connect(web, "GET /api/matrices/m/value?row=zoë HTTP/1.1\n\n".encode())
    client.shutdown(socket.SHUT_WR)
    assert '"key":"zoë","value":3' in read_all(client).decode()


@pytest.mark.parametrize(
    ("sent", "status"),
    [
        (b"not HTTP\r\n\r\n", 400),
        (b"GET /".ljust(MAX_REQUEST_BYTES + 1, b"a"), 400),
        (b"GET / HTTP/1.1\r\nCookie: ".ljust(MAX_REQUEST_BYTES + 1, b"a"), 400),
        (b"GET / HTTP/1.1\r\nCookie: " + b"a" * 60_000 + b"\r\n\r\n", 200),
        (b"GET / HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\nnot a chunk\r\n", 400),
        (b"GET / HTTP/1.1\r\nConnection: upgrade\r\nUpgrade: h2c\r\n\r\n", 200),
        (b"GET / HTTP/1.1\r\nConnection: upgrade\r\nUpgrade: websocket\r\n\r\n", 200),
        (b"POST / HTTP/1.1\r\nContent-Length: 99\r\n\r\nunfinished", 405),
    ],
    ids=["text", "long path", "long header", "cookie", "bad body", "h2c", "websocket", "post"],
)
def test_odd_requests_are_answered_and_not_logged(stand, connect, logged, sent, status):
    web = stand()
    assert read_all(connect(web, sent)).startswith(b"HTTP/1.1 %d" % status)
    assert web.get("/healthz").status == 200
    assert logged == []
