"""Access control for the page and /api/, which show keys such as IP addresses."""

import base64
import hashlib
import hmac
import ipaddress
from collections.abc import Mapping
from http import HTTPStatus
from urllib.parse import urlsplit

from consumer.config.schema import HttpConfig
from consumer.web.errors import HttpError

CLOSED = (
    "The page and /api/ are closed, because http.host is not a loopback address. Set http.token "
    "(MATSKETCH_HTTP__TOKEN), or set http.allow_unauthenticated: true to open them to everyone."
)
_NEEDS_TOKEN = (
    "This needs http.token. Send 'Authorization: Bearer TOKEN', or in a browser give the token "
    "as the password, with any user name."
)
_FOREIGN_NAME = (
    "Without http.token, this answers only to localhost or an IP address. To reach it by another "
    "name, set http.token, or http.allow_unauthenticated: true."
)
_CHALLENGE = {"WWW-Authenticate": 'Basic realm="matsketch: the token is the password"'}


class AccessPolicy:
    """Decides from the config and a request's headers whether the request is allowed."""

    def __init__(self, http: HttpConfig, bound_address: str) -> None:
        token = http.token.get_secret_value().strip() if http.token else ""
        self._token_digest = hashlib.sha256(token.encode()).digest() if token else None
        self._allows_everyone = http.allow_unauthenticated
        self._own_name = http.host.lower()
        self._loopback = ipaddress.ip_address(bound_address).is_loopback

    @property
    def closed(self) -> bool:
        """Whether every request is refused, whatever its headers."""
        return not (self._allows_everyone or self._token_digest or self._loopback)

    def check(self, headers: Mapping[str, str]) -> None:
        """Raise a 401 or a 403 unless the request is allowed. Header names are in lower case."""
        if self._allows_everyone:
            return
        if self.closed:
            raise HttpError(HTTPStatus.FORBIDDEN, CLOSED)
        if self._token_digest:
            # Compare digests, which all have the same length. Then the time that this takes
            # reveals neither the token nor its length.
            offered = hashlib.sha256(_offered_token(headers)).digest()
            if not hmac.compare_digest(offered, self._token_digest):
                raise HttpError(HTTPStatus.UNAUTHORIZED, _NEEDS_TOKEN, _CHALLENGE)
        elif not self._is_trusted_host(headers.get("host", "localhost")):
            raise HttpError(HTTPStatus.FORBIDDEN, _FOREIGN_NAME)

    def _is_trusted_host(self, host: str) -> bool:
        """Whether a Host header is localhost, `http.host` or an IP address.

        Any other name may belong to a web site that points its name at a loopback address, to
        read this server through a visitor's browser (DNS rebinding).
        """
        try:
            name = (urlsplit(f"//{host}").hostname or "").removesuffix(".")
            if name not in ("localhost", self._own_name) and not name.endswith(".localhost"):
                ipaddress.ip_address(name)
        except ValueError:
            return False
        return True


def _offered_token(headers: Mapping[str, str]) -> bytes:
    """The bearer token or the password of basic authentication. Empty if there is neither."""
    scheme, _, credentials = headers.get("authorization", "").partition(" ")
    try:
        if scheme.lower() == "basic":
            return base64.b64decode(credentials).partition(b":")[2]
        return credentials.encode("latin-1").strip() if scheme.lower() == "bearer" else b""
    except ValueError:
        return b""
