"""The `input` section: how records are read."""

from typing import Literal

from consumer.config.base import Section


class InputConfig(Section):
    format: Literal["json", "csv", "goflow2", "pmacct", "arrow"] = "json"
    time: str | None = None
