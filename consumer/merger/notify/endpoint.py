"""Posts JSON to a URL that may hold secrets."""

import base64
import http.client
import ssl
import urllib.error
import urllib.request
from typing import Any
from urllib.parse import unquote_to_bytes, urlsplit

import msgspec

_TIMEOUT_SECONDS = 10.0
# With these statuses a receiver refuses the body itself, so sending it again cannot help.
_REFUSALS = (400, 413, 422)


class DeliveryError(Exception):
    """A request failed. The text has no part of the URL, and nothing that the receiver wrote."""

    def __init__(self, problem: str, *, is_refusal: bool = False) -> None:
        super().__init__(problem)
        self.is_refusal = is_refusal


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """Makes a redirect an error. urllib would follow it without the body, but with the password."""

    def redirect_request(self, *arguments: Any, **options: Any) -> None:
        return None


class Endpoint:
    """Where one receiver takes requests. A user and password in the URL become a Basic login."""

    def __init__(self, url: str, path_suffix: str = "") -> None:
        parts = urlsplit(url)
        login, _, host = parts.netloc.rpartition("@")
        path = parts.path
        if path_suffix:
            path = path.rstrip("/").removesuffix(path_suffix) + path_suffix
        self._url = parts._replace(netloc=host, path=path).geturl()
        self._headers = {"Content-Type": "application/json", "User-Agent": "matsketch"}
        if login:
            credentials = unquote_to_bytes(login if ":" in login else f"{login}:")
            self._headers["Authorization"] = f"Basic {base64.b64encode(credentials).decode()}"
        self._opener = urllib.request.build_opener(_NoRedirects)

    def post(self, body: Any) -> None:
        """Block until the receiver has accepted the body, or raise DeliveryError."""
        request = urllib.request.Request(self._url, msgspec.json.encode(body), self._headers)
        try:
            self._opener.open(request, timeout=_TIMEOUT_SECONDS).close()
        except urllib.error.HTTPError as error:
            error.close()
            is_refusal = error.code in _REFUSALS
            raise DeliveryError(f"HTTP status {error.code}", is_refusal=is_refusal) from None
        except (OSError, http.client.HTTPException, ValueError) as error:
            cause = error.reason if isinstance(error, urllib.error.URLError) else error
            raise DeliveryError(_describe(cause)) from None


def _describe(cause: object) -> str:
    """The cause in fixed words, because an exception's own text may quote the URL."""
    if isinstance(cause, ssl.SSLError):
        return f"TLS failed ({getattr(cause, 'reason', 'no reason given')})"
    if isinstance(cause, TimeoutError):
        return f"no answer in {_TIMEOUT_SECONDS:g} s"
    if isinstance(cause, OSError) and cause.strerror:
        return cause.strerror
    return f"the request failed ({type(cause).__name__})"
