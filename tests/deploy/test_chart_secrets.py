"""The seed and token across upgrades. Helm is real; the API server is a stand-in on loopback."""

import base64
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
import yaml

from tests.support.helm import CHART, Release, example_values, helm
from tests.support.processes import HOST

KINDS = {
    "/api/v1": ["ConfigMap", "Secret", "Service", "ServiceAccount"],
    "/apis/apps/v1": ["Deployment", "StatefulSet"],
}


def discovery_pages():
    apps = {"groupVersion": "apps/v1", "version": "v1"}
    pages = {
        "/version": {"major": "1", "minor": "33", "gitVersion": "v1.33.0"},
        "/api": {"versions": ["v1"]},
        "/apis": {"groups": [{"name": "apps", "versions": [apps], "preferredVersion": apps}]},
    }
    for path, kinds in KINDS.items():
        resources = [{"name": f"{k.lower()}s", "kind": k, "namespaced": True} for k in kinds]
        pages[path] = {"groupVersion": path.split("/", 2)[2], "resources": resources}
    return pages


@pytest.fixture
def cluster(tmp_path):
    """The pages that the API server holds, and a kubeconfig that names it."""
    pages = discovery_pages()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            page = pages.get(self.path.partition("?")[0])
            self.send_response(200 if page else 404)
            self.send_header("Content-Type", "application/json")
            self.end_headers()
            self.wfile.write(json.dumps(page or {}).encode())

    with ThreadingHTTPServer((HOST, 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        settings = {
            "clusters": [
                {"name": "c", "cluster": {"server": f"http://{HOST}:{server.server_port}"}}
            ],
            "contexts": [{"name": "c", "context": {"cluster": "c"}}],
            "current-context": "c",
        }
        kubeconfig = tmp_path / "kubeconfig"
        kubeconfig.write_text(yaml.safe_dump(settings))
        yield pages, kubeconfig
        server.shutdown()


def test_the_seed_and_token_are_drawn_once_and_survive_upgrades(cluster, tmp_path, monkeypatch):
    monkeypatch.setenv("KUBECACHEDIR", str(tmp_path))
    pages, kubeconfig = cluster

    def secrets(*options):
        options = ("--dry-run=server", "--disable-openapi-validation", *options)
        return Release({}, *options, kubeconfig=kubeconfig).all("Secret")

    installed, elsewhere = secrets(), secrets()
    assert len(installed) == 2
    assert all(a["data"] != b["data"] for a, b in zip(installed, elsewhere, strict=True))
    for secret in installed:
        pages[f"/api/v1/namespaces/flows/secrets/{secret['metadata']['name']}"] = secret
    assert secrets("--is-upgrade") == installed


def test_the_seed_is_large_and_outlives_the_release():
    secret = Release().named("Secret", "matsketch-seed")
    assert 10**18 <= int(base64.b64decode(secret["data"]["seed"])) < 2**63
    assert secret["immutable"]
    assert secret["metadata"]["annotations"] == {"helm.sh/resource-policy": "keep"}


def test_existing_secrets_are_used_and_none_is_made():
    release = Release(example_values("everything"))
    assert not release.all("Secret")
    for variable, key in (("MATSKETCH_SEED", "seed"), ("MATSKETCH_HTTP__TOKEN", "token")):
        source = release.env("merger")[variable]["valueFrom"]["secretKeyRef"]
        assert source == {"name": "private", "key": key}
    assert "MATSKETCH_HTTP__TOKEN" not in release.env("worker")


def test_the_notes_say_how_to_get_the_token():
    notes = helm("install", "east", CHART, "--dry-run=client").stdout.partition("NOTES:")[2]
    assert "get secret east-matsketch-token" in notes
    assert '{{index .data "token" | base64decode}}' in notes
