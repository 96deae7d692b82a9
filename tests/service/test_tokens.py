"""Token providers, with no broker: their config, their results, and the documented examples."""

import base64
import hashlib
import hmac
import os
import re
import threading
import time
from urllib.parse import parse_qsl, quote, urlencode, urlsplit

import pytest
import yaml

from consumer.common.errors import UsageError
from consumer.config.kafka import KafkaConfig
from consumer.estimates.loading import load_config
from consumer.kafka import tokens
from consumer.kafka.clients import Clients, UnreachableError
from consumer.kafka.tokens import TokenSource
from tests.support import ROOT
from tests.support.tokens import Issuer, unsecured_jwt
from tests.support.waiting import wait_until

PAGE = (ROOT / "docs" / "logins.md").read_text()
PROVIDER = "tests.support.tokens:provide"
LATER = time.time() + 86_400


def example(language, word):
    blocks = re.findall(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)
    return next(block for block in blocks if word in block)


def source_of(monkeypatch, function):
    monkeypatch.setattr("tests.support.tokens.provide", function)
    return TokenSource(PROVIDER, {})


def load(tmp_path, kafka, environment=None):
    path = tmp_path / "config.yaml"
    rest = "matrices: {m: {row: i, col: j}}\nestimates: {e: {kind: totals, matrix: m}}\n"
    path.write_text(f"kafka: {{{kafka}}}\n{rest}")
    return load_config(path, environment or {}).kafka


@pytest.mark.parametrize(
    ("kafka", "complaint"),
    [
        ("token_provider: no.colon", "kafka.token_provider: expected .* package.module:function"),
        ("token_provider: 'absent:get'", "cannot load absent:get: .* set PYTHONPATH"),
        ("token_provider: 'json:absent'", "cannot load json:absent: AttributeError"),
        ("token_provider: 'math:pi'", "not a plain function"),
        (f"token_provider: '{PROVIDER}'", "token_options do not fit .* 'folder'"),
        ("token_options: {region: x}", "no token_provider"),
        ("token_provider: 'a:b', client: {sasl.mechanisms: PLAIN}", "with sasl.mechanisms: PLAIN"),
        ("token_provider: 'a:b', client: {security.protocol: ssl}", "with security.protocol: ssl"),
        ("token_provider: 'a:b', client: {sasl.oauthbearer.method: oidc}", "with sasl.oauth"),
        ("client: {security.protocol: sasl_ssl, sasl.mechanism: OAUTHBEARER}", "needs tokens"),
    ],
)
def test_a_wrong_config_is_explained(tmp_path, kafka, complaint):
    with pytest.raises(UsageError, match=complaint):
        Clients(load(tmp_path, kafka))


def test_options_stay_text_and_may_come_from_the_environment(tmp_path):
    environment = {"MATSKETCH_KAFKA__TOKEN_OPTIONS__CLIENT_SECRET": "{odd"}
    config = load(tmp_path, "token_provider: 'a:b', token_options: {id: 1.50}", environment)
    assert config.token_options == {"id": "1.50", "client_secret": "{odd"}
    assert "odd" not in repr(config)


@pytest.mark.parametrize(
    ("result", "complaint"),
    [
        ("hush", r"not \(token, expiry\)"),
        ((LATER, "hush"), "not one line of ASCII"),
        (("hush\0", LATER), "not one line of ASCII"),
        (("hush", "hush"), "not a number"),
        (("hush", float("nan")), "not a number"),
        (("hush", 900), "not a duration"),
        (("hush", LATER, None), "principal"),
        (("hush", LATER, "", {"auth": "hush"}), "extensions"),
    ],
    ids=range(8),
)
def test_a_wrong_result_is_explained_and_not_quoted(monkeypatch, result, complaint):
    source = source_of(monkeypatch, lambda: result)
    wait_until(
        lambda: not source.wait_for_first(0.1) and re.search(complaint, source.failure), complaint
    )
    assert "hush" not in source.failure


def test_a_command_gives_up_on_a_provider_that_fails(tmp_path):
    issuer = Issuer(tmp_path)
    issuer.mode = "fail"
    options = {"folder": str(tmp_path), "seconds": 60, "client_secret": issuer.SECRET}
    clients = Clients(KafkaConfig(token_provider=PROVIDER, token_options=options))
    with pytest.raises(UnreachableError, match="ConnectionError: the issuer is down") as raised:
        clients.connect(2)
    issuer.assert_no_secret_in(str(raised.value))


def test_a_call_that_hangs_is_replaced_and_then_forgotten(monkeypatch):
    monkeypatch.setattr(tokens, "_CALL_SECONDS", 0.2)
    calls, release = [], threading.Event()

    def provide():
        calls.append(None)
        if len(calls) == 1:
            release.wait()
        return f"token-{len(calls)}", LATER

    source = source_of(monkeypatch, provide)
    try:
        assert source.wait_for_first(60)
        first = source.for_client().value
        source.on_refusal()
        wait_until(lambda: source.for_client().value != first, "a refused token to be renewed")
        assert source.failure is None
    finally:
        release.set()


def test_the_documented_provider_of_ones_own(tmp_path, monkeypatch):
    (tmp_path / "token_file.py").write_text(example("python", "token_file"))
    monkeypatch.syspath_prepend(tmp_path)
    token = unsecured_jwt(LATER)
    (tmp_path / "token").write_text(f"{token}\n")
    config = KafkaConfig(**yaml.safe_load(example("yaml", "token_file"))["kafka"])
    options = dict.fromkeys(config.token_options, str(tmp_path / "token"))
    source = TokenSource(config.token_provider, options)
    assert source.wait_for_first(60) and source.for_client().value == token


def test_the_documented_config_for_amazon_msk(tmp_path, monkeypatch):
    """Signing needs no network. The signature is checked as AWS's Signature Version 4 defines."""
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    for name, value in {
        "AWS_ACCESS_KEY_ID": "MADEUPKEYID",
        "AWS_SECRET_ACCESS_KEY": "made-up-secret",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": str(tmp_path / "absent"),
        "AWS_SHARED_CREDENTIALS_FILE": str(tmp_path / "absent"),
    }.items():
        monkeypatch.setenv(name, value)
    config = KafkaConfig(**yaml.safe_load(example("yaml", "aws_msk"))["kafka"])
    source = TokenSource(config.token_provider, config.token_options)
    assert source.wait_for_first(60), source.failure
    token = source._token
    assert 800 < token.expiry - time.time() <= 900, "the signer gives milliseconds"

    url = urlsplit(base64.urlsafe_b64decode(token.value + "==").decode())
    query = dict(parse_qsl(url.query))
    signature = query.pop("X-Amz-Signature")
    del query["User-Agent"]
    scope = f"{query['X-Amz-Date'][:8]}/eu-west-1/kafka-cluster/aws4_request"
    assert query["X-Amz-Credential"] == f"MADEUPKEYID/{scope}"
    assert query["Action"] == "kafka-cluster:Connect"
    signed_query = urlencode(sorted(query.items()), quote_via=quote)
    request = f"GET\n/\n{signed_query}\nhost:{url.netloc}\n\nhost\n{hashlib.sha256().hexdigest()}"
    digest = hashlib.sha256(request.encode()).hexdigest()
    key = b"AWS4made-up-secret"
    for part in [*scope.split("/"), f"AWS4-HMAC-SHA256\n{query['X-Amz-Date']}\n{scope}\n{digest}"]:
        key = hmac.digest(key, part.encode(), "sha256")
    assert key.hex() == signature
