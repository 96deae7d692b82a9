"""Parses and checks the query parameters of an API request."""

import math
from collections.abc import Collection
from datetime import UTC, datetime, timedelta
from http import HTTPStatus
from urllib.parse import parse_qsl

from consumer.web.errors import HttpError

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_LAST_SECOND = 9 * 10**9  # Up to here, a time in nanoseconds fits in an int64.


def bad_request(message: str) -> HttpError:
    return HttpError(HTTPStatus.BAD_REQUEST, message)


class Query:
    """The parameters in a query string, which may hold each `allowed` name at most once.

    The constructor and the methods raise a 400 that says what is wrong with a parameter.
    """

    def __init__(self, text: str, allowed: Collection[str]) -> None:
        try:
            pairs = parse_qsl(text, keep_blank_values=True, errors="strict")
        except ValueError:
            raise bad_request("The query is not UTF-8.") from None
        self._values = dict(pairs)
        if unknown := self._values.keys() - allowed:
            known = f"choose from {', '.join(allowed)}" if allowed else "this path takes none"
            raise bad_request(f"There is no parameter {min(unknown)!r}: {known}.")
        if len(pairs) > len(self._values):
            raise bad_request("Give each parameter only once.")

    def text(self, name: str) -> str | None:
        return self._values.get(name)

    def choice(self, name: str, choices: Collection[str]) -> str | None:
        if (text := self.text(name)) is not None and text not in choices:
            raise bad_request(f"{name} must be {' or '.join(choices)}, not {text!r}.")
        return text

    def count(self, name: str, default: int, most: int) -> int:
        """A whole number from 1 to `most`."""
        text = self._values.get(name, str(default))
        if not (text.isascii() and text.isdigit() and len(text) < 10 and 1 <= int(text) <= most):
            raise bad_request(f"{name} must be a whole number from 1 to {most}, not {text!r}.")
        return int(text)

    def probability(self, name: str, default: float) -> float:
        """A number strictly between 0 and 1."""
        text = self._values.get(name, str(default))
        if not 0 < (probability := _number(text)) < 1:
            raise bad_request(f"{name} must lie between 0 and 1, not {text!r}.")
        return probability

    def time(self, name: str) -> int | None:
        """A time given as RFC 3339 or as seconds since the epoch, in nanoseconds."""
        if (text := self.text(name)) is None:
            return None
        if abs(seconds := _number(text)) < _LAST_SECOND:
            return round(seconds * 10**6) * 1000
        try:
            # Decoding a query turns the + of an offset such as +01:00 into a space. Undo that.
            moment = datetime.fromisoformat(text[:16] + text[16:].replace(" ", "+"))
        except ValueError:
            moment = None
        if moment is None or moment.tzinfo is None or abs(moment.timestamp()) >= _LAST_SECOND:
            raise bad_request(
                f"{name} must be a time such as 2026-01-05T10:00:00Z, or seconds since the epoch, "
                f"not {text!r}."
            )
        return (moment - _EPOCH) // timedelta(microseconds=1) * 1000


def _number(text: str) -> float:
    """NaN if the text is not a number, so that every check of its range fails."""
    try:
        return float(text)
    except ValueError:
        return math.nan
