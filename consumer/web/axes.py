"""Converts between keys as people type them and keys as a matrix stores them."""

import ipaddress
from contextlib import suppress
from typing import Any, Literal

import msgspec

from consumer.config.groups import MAX_LABEL_BYTES, parse_prefix
from consumer.config.input import InputConfig
from consumer.config.matrices import Axis, KeyType, MatrixConfig
from consumer.decode.key_types import key_types
from consumer.web.query import bad_request

Side = Literal["row", "col"]

_UNIT_HINTS = {"bytes": ("bytes", "octet"), "packets": ("packet", "pkts")}


def describe_matrix(name: str, matrix: MatrixConfig, input: InputConfig) -> dict[str, Any]:
    """A matrix's axes and unit, as /api/ lists them. The unit is guessed from `value`'s name."""
    sides: dict[str, Any] = {
        "row": {"field": None, "type": "none"},
        "col": {"field": None, "type": "none"},
    }
    if matrix.fields:
        sides["col"] = {"field": None, "type": "field", "names": matrix.fields}
    for side, axis in (("row", matrix.row), ("col", matrix.col)):
        if axis is not None:
            types = key_types(axis, input)
            kind = types[0] if len(types) == 1 else "pair"
            sides[side] = {"field": ",".join(axis.fields), "type": kind, "size": axis.size}
    field = (matrix.value or "").lower()
    units = (unit for unit, hints in _UNIT_HINTS.items() if any(hint in field for hint in hints))
    return {"name": name, "value": matrix.value, "unit": next(units, None), **sides}


def parse_key(matrix: MatrixConfig, input: InputConfig, side: Side, text: str) -> Any:
    """The key that this text names, in a form that `Keys.of` takes."""
    axis: Axis | None = getattr(matrix, side)
    if axis is None:
        if side == "col" and matrix.fields:
            return _field(matrix.fields, text)
        if side == "col" and text == "0":
            return 0
        raise bad_request(f"This matrix has no {side} keys to look up.")
    types = key_types(axis, input)
    if len(types) == 1:
        return _part(axis, side, types[0], text)
    halves = zip(types, _halves(axis, side, text), strict=True)
    return tuple(_part(axis, side, kind, half) for kind, half in halves)


def format_key(matrix: MatrixConfig, side: Side, key: Any) -> Any:
    """The key as a response shows it. A column of `fields` is shown by name, not by index."""
    return matrix.fields[key] if side == "col" and matrix.fields else key


def _field(fields: tuple[str, ...], text: str) -> int:
    for names in (fields, [str(index) for index in range(len(fields))]):
        if text in names:
            return names.index(text)
    raise bad_request(f"col must be one of {', '.join(fields)}, not {text!r}.")


def _halves(axis: Axis, side: Side, text: str) -> list[str]:
    with suppress(msgspec.DecodeError):
        return [str(half) for half in msgspec.json.decode(text, type=tuple[str | int, str | int])]
    if text.count(",") != 1:
        names = ",".join(axis.fields)
        raise bad_request(f"{side} is a pair: write {names}, or a JSON array of the two.")
    return [half.strip() for half in text.split(",")]


def _part(axis: Axis, side: Side, kind: KeyType, text: str) -> Any:
    if kind == "ip":
        return _address(axis, side, text)
    if kind == "index":
        size = axis.size or 2**63
        digits = text.strip()
        if not (digits.isascii() and digits.isdigit() and len(digits) < 20 and int(digits) < size):
            raise bad_request(f"{side} must be an index from 0 to {size - 1}, not {text!r}.")
        return int(digits)
    if len(text.encode()) > MAX_LABEL_BYTES:
        raise bad_request(f"{side} is longer than the limit of {MAX_LABEL_BYTES} bytes.")
    return text


def _address(axis: Axis, side: Side, text: str) -> Any:
    """The key under which an address is counted: its most specific group, or else its prefix."""
    groups = axis.groups.names if axis.groups else ()
    if any(name == text for _, name in groups):
        return text
    try:
        is_integer = text.isascii() and text.isdigit()
        number, length = parse_prefix(str(ipaddress.ip_address(int(text))) if is_integer else text)
    except ValueError:
        wanted = "an IP address or a group's name" if groups else "an IP address"
        raise bad_request(f"{side} must be {wanted}, not {text!r}.") from None
    around = [
        (bits, name)
        for (first, bits), name in groups
        if bits <= length and first >> (128 - bits) == number >> (128 - bits)
    ]
    if around:
        return max(around)[1]
    address = ipaddress.IPv6Address(number)
    mapped = address.ipv4_mapped
    kept, given = (axis.prefix_v6, length) if mapped is None else (axis.prefix_v4, length - 96)
    if given < kept:
        option = "prefix_v6" if mapped is None else "prefix_v4"
        raise bad_request(
            f"Each {side} is a /{kept}, so {text} is many of them. "
            f"To sum by /{given}, add a matrix whose {side} has {option}: {given}."
        )
    return ipaddress.ip_network((address if mapped is None else mapped, kept), strict=False)
