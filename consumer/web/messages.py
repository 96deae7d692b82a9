"""Requests and responses, as routes see them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from http import HTTPStatus
from typing import Any

import msgspec


@dataclass(frozen=True, slots=True)
class Request:
    #: Still percent-encoded, so that a name may hold a slash.
    path: str
    query: str
    #: Names are in lower case.
    headers: Mapping[str, str]


@dataclass(frozen=True, slots=True)
class Response:
    body: bytes
    content_type: str = "text/plain; charset=utf-8"
    status: int = HTTPStatus.OK
    headers: Mapping[str, str] = field(default_factory=dict)


class HttpError(Exception):
    """A request that cannot be answered. The message says why, and what to do instead."""

    def __init__(self, status: int, message: str, headers: Mapping[str, str] | None = None) -> None:
        super().__init__(message)
        self.status, self.headers = status, headers or {}

    def response(self, request: Request) -> Response:
        if request.path.startswith("/api"):
            body = msgspec.json.encode({"error": str(self)})
            return Response(body, "application/json", self.status, self.headers)
        return Response(f"{self}\n".encode(), status=self.status, headers=self.headers)


def json_response(data: Any) -> Response:
    return Response(msgspec.json.encode(data), "application/json")


def not_found(message: str) -> HttpError:
    return HttpError(HTTPStatus.NOT_FOUND, message)
