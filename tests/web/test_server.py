import base64
import signal
import socket
import subprocess
import sys

import pytest

from consumer.common.errors import MatsketchError
from consumer.config.schema import HttpConfig
from consumer.web.access import AccessPolicy
from consumer.web.errors import HttpError
from tests.web.stand import VOLUME, flows

OPEN = ["/healthz", "/readyz", "/metrics"]
GUARDED = ["/", "/page/main.js", "/api/", "/api/estimates", "/api/openapi.json"]


def basic(password):
    return {"Authorization": "Basic " + base64.b64encode(f"me:{password}".encode()).decode()}


def test_probes_give_the_reason(stand):
    web = stand()
    assert [web.get(path).status for path in OPEN] == [200, 200, 200]
    web.unready = "restoring flows/3"
    assert web.get("/healthz").status == 200
    assert (web.get("/readyz").status, web.get("/readyz").text) == (503, "restoring flows/3\n")
    web.dead = "the poll loop has stalled"
    assert web.get("/healthz").status == 503


def test_a_worker_serves_only_probes_and_metrics(stand):
    web = stand(worker=True)
    assert {web.get(path).status for path in OPEN} == {200}
    assert {web.get(path).status for path in GUARDED} == {404}
    assert "merger" in web.get("/").text


def test_a_port_in_use_is_one_line_and_stopping_frees_it(stand):
    first = stand()
    first.get("/healthz")
    with pytest.raises(MatsketchError, match=rf"^.*:{first.port}: the port is in use.*http.port$"):
        stand(http={"port": first.port})
    first.server.stop()
    assert stand(http={"port": first.port}).get("/healthz").status == 200


def test_a_token_guards_the_page_and_api_but_not_probes(stand):
    web = stand(http={"token": "s3crét:x\n"})
    assert {web.get(path).status for path in OPEN} == {200}
    for wrong in ({}, basic("s3cr"), {"Authorization": "Bearer "}, {"Authorization": "Basic é"}):
        assert {web.get(path, wrong).status for path in GUARDED} == {401}
    assert web.get("/").headers["WWW-Authenticate"].startswith("Basic")
    for right in (basic("s3crét:x"), {"Authorization": "Bearer s3crét:x".encode()}):
        assert {web.get(path, right).status for path in GUARDED} == {200}
    assert "s3cr" not in web.get("/api/", basic("s3crét:x")).text


@pytest.mark.parametrize("address", ["0.0.0.0", "::", "192.0.2.1"])
def test_other_addresses_need_a_token_or_an_explicit_choice(address):
    def check(headers, **http):
        AccessPolicy(HttpConfig(host=address, **http), address).check(headers)

    for unset in ({}, {"token": ""}):
        with pytest.raises(HttpError, match=r"http\.token.*http\.allow_unauthenticated") as refusal:
            check({"host": "localhost", "authorization": "Bearer "}, **unset)
        assert refusal.value.status == 403
    with pytest.raises(HttpError, match=r"needs http\.token"):
        check({}, token="t")
    check({"host": "matsketch.example", "authorization": "Bearer t"}, token="t")
    check({"host": "matsketch.example"}, allow_unauthenticated=True)


def test_loopback_answers_only_to_its_own_names(stand):
    web = stand()
    for own in ("localhost", "LOCALHOST.:80", "127.0.0.1:1", "[::1]:9464", "a.localhost"):
        assert web.get("/api/", {"Host": own}).status == 200, own
    for foreign in ("site.example", "localhost.example", "127.0.0.1.example:80", "[", ""):
        assert web.get("/api/", {"Host": foreign}).status == 403, foreign
        assert web.get("/metrics", {"Host": foreign}).status == 200


def test_only_the_pages_own_files_are_served_and_nothing_is_writable(stand):
    web = stand()
    page = web.get("/")
    assert "default-src 'none'" in page.headers["Content-Security-Policy"]
    assert "unsafe" not in page.headers["Content-Security-Policy"]
    assert web.get("/page/../server.py").status == 404
    assert web.get("/api/", method="POST").status == 405
    head = web.get("/", method="HEAD")
    assert (head.body, int(head.headers["Content-Length"])) == (b"", len(page.body))


def test_a_failing_route_is_a_500_and_the_server_goes_on(stand, logged):
    web = stand()
    web.feed(0, flows(("10.0.0.1", "10.0.0.2", 5)))
    web.summary = lambda start: 1 / 0
    for _ in range(2):
        reply = web.value(row="10.0.0.1")
        assert (reply.status, reply.json) == (500, {"error": "This failed; the log says why."})
    (record,) = logged
    assert record.exc_info[0] is ZeroDivisionError
    assert "10.0.0.1" not in record.getMessage()
    del web.summary
    assert web.value(row="10.0.0.1").json["value"] == 5


def test_every_kind_of_response_has_the_security_headers(stand):
    web = stand(http={"token": "t"})
    web.ready = lambda: 1 / 0
    replies = [web.get(path, basic("t")) for path in ("/", "/api/", "/nothing", "/readyz")]
    replies += [web.get("/"), web.get("/metrics"), web.get("/", method="PUT")]
    assert [reply.status for reply in replies] == [200, 200, 404, 500, 401, 200, 405]
    for reply in replies:
        assert reply.headers.get_all("Cache-Control") == ["no-store"]
        assert reply.headers.get_all("Server") == ["matsketch"]
        assert reply.headers["X-Content-Type-Options"] == "nosniff"
        assert "default-src 'none'" in reply.headers["Content-Security-Policy"]
    assert replies[0].headers["Content-Type"] == "text/html; charset=utf-8"


def test_unknown_paths_need_the_token_too(stand):
    web = stand(http={"token": "t"})
    for path in ("/nothing", "/api/nothing", "/healthz/", "/metrics/../api/", "/%61pi/"):
        assert (web.get(path).status, web.get(path, basic("t")).status) == (401, 404), path


def test_extra_slashes_and_encoded_names_reach_their_route(stand):
    web = stand(estimates={"volume": VOLUME})
    web.feed(0, flows(("10.0.0.1", "10.0.0.2", 5)))
    for path in ("/api", "/api/status/", "//api/status", "//healthz", "/api/estimates/%76olume"):
        assert web.get(path).status == 200, path
    assert "named 'a/b%41'" in web.get("/api/estimates/a%2Fb%2541").json["error"]


def test_ipv6(stand):
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        pytest.skip("this machine has no IPv6 loopback address")
    web = stand(http={"host": "::1"})
    assert web.server.url == f"http://[::1]:{web.port}"
    assert web.get("/api/").status == 200


def test_signal_handlers_are_left_alone(stand):
    before = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]
    stand().get("/healthz")
    assert [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)] == before


def test_a_server_that_cannot_start_says_so(stand, monkeypatch):
    monkeypatch.setitem(sys.modules, "consumer.web.connections", None)
    with pytest.raises(ImportError):
        stand()


def test_help_imports_no_web_code():
    command = [sys.executable, "-X", "importtime", "-m", "consumer", "--help"]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "typer" in imports
    assert not [name for name in ("starlette", "uvicorn", "consumer.web") if name in imports]
