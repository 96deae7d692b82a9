"""A token provider that a test steers through files, so that it may run in another process."""

import base64
import json
import threading
import time
import uuid
from pathlib import Path


def unsecured_jwt(expiry):
    """A token for Kafka's unsecured validator, which checks the expiry but no signature."""
    claims = {"sub": "matsketch", "exp": expiry, "jti": uuid.uuid4().hex}
    parts = (json.dumps(part).encode() for part in ({"alg": "none"}, claims))
    return "".join(base64.urlsafe_b64encode(part).decode().rstrip("=") + "." for part in parts)


def provide(folder, seconds, client_secret):
    issuer = Issuer(Path(folder))
    mode = issuer.mode
    if mode == "hang":
        threading.Event().wait()
    expiry = int(time.time()) + int(seconds)
    token = unsecured_jwt(1 if mode == "lie" else expiry)
    with issuer.record.open("a") as record:
        print(token, file=record)
    if mode == "fail":
        raise ConnectionError(f"the issuer is down; sent {client_secret} and got {token}")
    return token, expiry, "matsketch", {"logicalCluster": "test"}


class Issuer:
    """The test's side of `provide`. Its mode is work, fail, hang, or lie about the expiry."""

    SECRET = "the-client-secret"

    def __init__(self, folder):
        self._folder = folder
        self.record = folder / "tokens"

    @property
    def mode(self):
        path = self._folder / "mode"
        return path.read_text() if path.exists() else "work"

    @mode.setter
    def mode(self, mode):
        (self._folder / "next-mode").write_text(mode)
        (self._folder / "next-mode").replace(self._folder / "mode")

    @property
    def tokens(self):
        return self.record.read_text().split() if self.record.exists() else []

    def config(self, listener, seconds):
        """The `kafka` section that logs in to this listener, with tokens that last so long."""
        options = {"folder": str(self._folder), "seconds": seconds, "client_secret": self.SECRET}
        return {
            "bootstrap_servers": listener.bootstrap_servers,
            "client": {"security.protocol": listener.protocol},
            "token_provider": f"{__name__}:provide",
            "token_options": options,
        }

    def assert_no_secret_in(self, text):
        assert self.tokens
        for secret in (self.SECRET, *(token.split(".")[1] for token in self.tokens)):
            assert secret not in text
