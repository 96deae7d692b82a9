"""The error that any part of a request's handling raises to refuse the request."""

from collections.abc import Mapping
from http import HTTPStatus


class HttpError(Exception):
    """A request that cannot be answered. The message says why, and what to do instead."""

    def __init__(self, status: int, message: str, headers: Mapping[str, str] | None = None) -> None:
        super().__init__(message)
        self.status = status
        self.headers = headers or {}


def not_found(message: str) -> HttpError:
    return HttpError(HTTPStatus.NOT_FOUND, message)
