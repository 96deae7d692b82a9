"""The options of `kind: incidents` that hold an operator's own rules."""

import ipaddress
import re
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from consumer.config.base import Section

Measure = Literal["value", "packets", "updates", "fan"]

_Size = Annotated[float, Field(gt=0, allow_inf_nan=False)]


def _check_prefix(text: str) -> str:
    """A mistyped prefix would be taken for a label, and then silently match nothing."""
    if re.fullmatch(r"(\d+\.[\d.]+|[\da-fA-F]*:[\da-fA-F:.]*)/\d*", text):
        ipaddress.ip_network(text, strict=False)
    return text


KeyOrPrefix = Annotated[str, Field(min_length=1, max_length=1000), AfterValidator(_check_prefix)]


class TrafficSizes(Section):
    """Amounts of traffic, each as a rate or as the amount in one window."""

    bits_per_second: _Size | None = None
    packets_per_second: _Size | None = None
    value: _Size | None = None
    packets: _Size | None = None
    updates: _Size | None = None
    fan: _Size | None = None

    @model_validator(mode="after")
    def _each_measure_once(self) -> Self:
        if self.bits_per_second and self.value:
            raise ValueError("give bits_per_second or value, not both")
        if self.packets_per_second and self.packets:
            raise ValueError("give packets_per_second or packets, not both")
        return self

    def per_window(self, seconds: float) -> dict[Measure, float]:
        """The sizes that are set, as amounts in a window of this length."""
        sizes: dict[Measure, Any] = {
            "value": self.value or (self.bits_per_second or 0) * seconds / 8,
            "packets": self.packets or (self.packets_per_second or 0) * seconds,
            "updates": self.updates,
            "fan": self.fan,
        }
        return {by: size for by, size in sizes.items() if size}


class ThresholdOption(TrafficSizes):
    """One entry of `thresholds`: a key that passes any of its sizes has an incident."""

    of: Literal["rows", "cols", "entries", "total"] = "cols"
    within: KeyOrPrefix | None = None

    @model_validator(mode="after")
    def _can_be_passed(self) -> Self:
        if not self.per_window(1):
            raise ValueError(f"give a size: one of {', '.join(TrafficSizes.model_fields)}")
        if self.fan and self.of not in ("rows", "cols"):
            raise ValueError("fan counts the partners of rows or cols")
        if self.within and self.of == "total":
            raise ValueError("within chooses keys, but of: total is the whole matrix")
        return self
