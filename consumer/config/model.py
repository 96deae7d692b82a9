"""The config as a whole. docs/configuration.md explains each key."""

import difflib
import re
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, SecretStr, field_validator, model_validator

from consumer.config.base import SECOND, ByteSize, Duration, Section, Span, format_duration
from consumer.config.input import InputConfig
from consumer.config.kafka import KafkaConfig
from consumer.config.matrices import MatrixConfig
from consumer.estimates.base import Estimate, Setting
from consumer.estimates.registry import kind_class, kind_names

MAX_OPEN_WINDOWS = 1_000
MAX_RETAINED_WINDOWS = 100_000


class WindowConfig(Section):
    size: Span = 60 * SECOND
    grace: Duration = 30 * SECOND
    #: How long a caught-up partition must be silent before windows stop waiting for it.
    idle: Duration | None = None
    #: How far an event's time may lie ahead of its Kafka record's.
    max_ahead: Duration = 900 * SECOND
    #: What becomes of an event whose window has closed.
    late: Literal["reject", "count"] = "reject"
    #: Whether a window without events is published, with zeros.
    empty: Literal["skip", "publish"] = "skip"
    #: How many final windows the merger keeps for look-ups and corrections.
    retain: int = Field(default=60, ge=2, le=MAX_RETAINED_WINDOWS)

    @property
    def nanoseconds(self) -> int | None:
        """The size, or None for `all`."""
        return None if self.size == "all" else self.size

    @property
    def open_windows(self) -> int:
        """How many windows a partition keeps open while its clocks agree."""
        return 1 if self.size == "all" else 1 - (-self.grace // self.size)

    @model_validator(mode="after")
    def _check_open_windows(self) -> Self:
        if self.open_windows > MAX_OPEN_WINDOWS:
            raise ValueError(
                f"this grace keeps {self.open_windows:,} windows open, over the limit of "
                f"{MAX_OPEN_WINDOWS:,}: shorten grace or lengthen size"
            )
        return self


class HttpConfig(Section):
    host: str = "127.0.0.1"
    port: int = Field(default=9464, ge=0, le=65535)
    token: SecretStr | None = None
    allow_unauthenticated: bool = False
    metric_keys: bool = False


class LogConfig(Section):
    format: Literal["text", "json"] = "text"
    level: Literal["debug", "info", "warning", "error"] = "info"


def _estimate_of_its_kind(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    kind, known = value.get("kind"), kind_names()
    if kind not in known:
        close = difflib.get_close_matches(str(kind).lower(), known, 1)
        hint = f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(known)}"
        problem = "kind is missing" if kind is None else f"there is no kind {kind!r}"
        raise ValueError(f"{problem}; {hint}")
    return kind_class(kind).model_validate(value)


class Config(Section):
    kafka: KafkaConfig = KafkaConfig()
    input: InputConfig = InputConfig()
    window: WindowConfig = WindowConfig()
    interval: Duration = Field(default=5 * SECOND, ge=SECOND // 100)
    state_dir: Path = Path("state")
    http: HttpConfig = HttpConfig()
    log: LogConfig = LogConfig()
    seed: int = Field(default=1, repr=False)
    #: For sketches, in one process.
    memory_limit: ByteSize = 2 * 2**30
    matrices: dict[str, MatrixConfig] = Field(min_length=1)
    estimates: dict[str, Annotated[Estimate, BeforeValidator(_estimate_of_its_kind)]] = Field(
        min_length=1
    )

    @cached_property
    def setting(self) -> Setting:
        return Setting(self.matrices, self.seed, self.window.nanoseconds, self.input)

    @property
    def retained_windows(self) -> int:
        """`window.retain`, or more where an `over` span and the one before it need more."""
        size = self.window.nanoseconds or 1
        spans = [e.over // size for e in self.estimates.values() if isinstance(e.over, int)]
        return max([self.window.retain, *(2 * span for span in spans)])

    def matrices_of(self, topic: str) -> dict[str, MatrixConfig]:
        return {name: m for name, m in self.matrices.items() if topic in m.topics or not m.topics}

    @field_validator("matrices", "estimates")
    @classmethod
    def _check_names(cls, named: dict[str, Any]) -> dict[str, Any]:
        for name in named:
            # They become file names, message keys and parts of URLs.
            if not re.fullmatch(r"\w[\w.-]{0,99}", name):
                raise ValueError(f"the name {name!r} must be up to 100 letters, digits, _ . or -")
        return named

    @model_validator(mode="after")
    def _check_references(self) -> Self:
        for name, matrix in self.matrices.items():
            if unread := set(matrix.topics) - set(self.kafka.input_topics):
                raise ValueError(
                    f"matrices.{name}.topics: {min(unread)!r} is not in kafka.input_topics"
                )
        for name, estimate in self.estimates.items():
            try:
                self._check_over(estimate.over)
                self.setting.matrix(estimate.matrix)
                for need in estimate.sketches(self.setting).values():
                    self.setting.matrix(need.matrix)
            except ValueError as error:
                from consumer.plan import epsilon_advice  # it imports this module

                raise ValueError(f"estimates.{name}: {error}{epsilon_advice(self, name)}") from None
        return self

    def _check_over(self, over: int | str | None) -> None:
        size = self.window.nanoseconds
        if not isinstance(over, int):
            return
        if size is None:
            raise ValueError("over needs windows, but window.size is all")
        if over % size:
            raise ValueError(f"over must be a multiple of window.size, {format_duration(size)}")
        if 2 * over // size > MAX_RETAINED_WINDOWS:
            limit = MAX_RETAINED_WINDOWS // 2
            raise ValueError(f"over spans more than the limit of {limit:,} windows")
