"""The base class of config sections, and the types of durations, sizes and lists of names."""

import re
from decimal import Decimal
from typing import Annotated, Any, Literal

import pydantic
from pydantic import BaseModel, BeforeValidator, ConfigDict

SECOND = 10**9

_NANOSECONDS = {
    "w": 604_800 * SECOND,
    "d": 86_400 * SECOND,
    "h": 3_600 * SECOND,
    "m": 60 * SECOND,
    "s": SECOND,
    "ms": SECOND // 1_000,
}
_UNIT_SPELLINGS = {"sec": "s", "second": "s", "min": "m", "minute": "m", "hour": "h", "day": "d"}
_LONGEST = 100 * 365 * _NANOSECONDS["d"]
_NUMBER = r"\d+(?:\.\d+)?"


class Section(BaseModel):
    """The base of every part of the config. It is immutable, and refuses unknown keys.

    Errors leave out the wrong value, because it may be a password.
    """

    model_config = ConfigDict(
        extra="forbid", frozen=True, coerce_numbers_to_str=True, hide_input_in_errors=True
    )


def parse_duration(value: Any) -> int:
    """Nanoseconds, from seconds or from text such as `5m` or `1h30m`. Raises ValueError."""
    text = str(value).replace(" ", "").lower()
    text += "s" if re.fullmatch(_NUMBER, text) else ""
    parts = re.findall(rf"({_NUMBER})([a-z]+)", text)
    units = [_UNIT_SPELLINGS.get(unit.removesuffix("s"), unit) for _, unit in parts]
    if not parts or "".join(map("".join, parts)) != text or not set(units) <= set(_NANOSECONDS):
        raise ValueError(f"{value!r} is not a duration: write 300, 500ms, 30s, 5m, 1h or 7d")
    total = sum(Decimal(n) * _NANOSECONDS[unit] for (n, _), unit in zip(parts, units, strict=True))
    if total > _LONGEST:
        raise ValueError(f"{value!r} is longer than the limit of 100 years")
    return int(total)


def format_duration(nanoseconds: int) -> str:
    for unit in ("d", "h", "m", "s"):
        if nanoseconds and nanoseconds % _NANOSECONDS[unit] == 0:
            return f"{nanoseconds // _NANOSECONDS[unit]}{unit}"
    return f"{nanoseconds / SECOND:g}s"


def parse_byte_size(value: Any) -> int:
    """Bytes, from a number or from text such as `500MB`, `2GiB` or Kubernetes' `2Gi`."""
    # Only the units are pydantic's. Its parser refuses 2Gi, and reads 1,5GB as one byte.
    match = re.fullmatch(rf"({_NUMBER}) *([kmgt]i?|)b?", str(value).strip().lower())
    if not match:
        raise ValueError(f"{value!r} is not a size: write 1048576, 500MB or 2GiB")
    unit = pydantic.ByteSize.byte_sizes[f"{match[2]}b"]
    return int(Decimal(match[1]) * Decimal(unit))


def _parse_span(value: Any) -> int | str:
    if str(value).strip().lower() == "all":
        return "all"
    if (span := parse_duration(value)) < _NANOSECONDS["ms"]:
        raise ValueError("must be at least 1ms, or all")
    return span


def _as_list(value: Any) -> Any:
    return [part.strip() for part in value.split(",")] if isinstance(value, str) else value


#: Nanoseconds.
Duration = Annotated[int, BeforeValidator(parse_duration)]
#: Nanoseconds, or "all".
Span = Annotated[int | Literal["all"], BeforeValidator(_parse_span)]
ByteSize = Annotated[int, BeforeValidator(parse_byte_size)]
#: A list, or one text of comma-separated names.
Names = Annotated[tuple[str, ...], BeforeValidator(_as_list)]
