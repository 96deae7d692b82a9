"""The seed and token as they are rendered. test_chart_on_kubernetes.py follows them over time."""

import base64

from tests.support.helm import CHART, Release, example_values, helm


def test_each_install_draws_its_own_seed_and_token():
    first = Release().all("Secret")
    second = Release().all("Secret")
    assert len(first) == 2
    assert all(a["data"] != b["data"] for a, b in zip(first, second, strict=True))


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
