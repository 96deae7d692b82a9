"""Writes the key of a published item as the value of a label."""

from typing import Any

_MAX_LENGTH = 200


def key_label(key: Any) -> str:
    """The key as bounded text. A pair is joined by a comma, and the whole matrix's key is empty."""
    if isinstance(key, list):
        return ",".join(map(key_label, key))[:_MAX_LENGTH]
    return "" if key is None else str(key)[:_MAX_LENGTH]
