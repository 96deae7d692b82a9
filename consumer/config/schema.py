"""The config as a whole. docs/configuration.md explains each key."""

import re
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, SecretStr, field_validator, model_validator

from consumer.config.base import SECOND, ByteSize, Duration, Section, Span
from consumer.config.input import InputConfig
from consumer.config.kafka import KafkaConfig
from consumer.config.matrices import MatrixConfig
from consumer.config.notify import Receivers

MAX_OPEN_WINDOWS = 1_000
MAX_RETAINED_WINDOWS = 100_000


class WindowConfig(Section):
    """The `window` section: the length of windows, and when they close and are deleted."""

    size: Span = 60 * SECOND
    #: How long after its end, in event time, a window still takes events.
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
        """How many windows a partition keeps open, if its producers' clocks agree."""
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
    """The `http` section: where the probes, metrics, API and page are served, and to whom."""

    host: str = "127.0.0.1"
    port: int = Field(default=9464, ge=0, le=65535)
    token: SecretStr | None = None
    allow_unauthenticated: bool = False
    metric_keys: bool = False


class LogConfig(Section):
    """The `log` section."""

    format: Literal["text", "json"] = "text"
    level: Literal["debug", "info", "warning", "error"] = "info"


class ConfigSchema(Section):
    """Every key but `estimates`, which `consumer.estimates.config.Config` adds."""

    kafka: KafkaConfig = KafkaConfig()
    input: InputConfig = InputConfig()
    window: WindowConfig = WindowConfig()
    interval: Duration = Field(default=5 * SECOND, ge=SECOND // 100)
    state_dir: Path = Path("state")
    http: HttpConfig = HttpConfig()
    log: LogConfig = LogConfig()
    notify: Receivers = ()
    seed: int = Field(default=1, repr=False)
    #: The most memory that sketches may take in one process.
    memory_limit: ByteSize = 2 * 2**30
    matrices: dict[str, MatrixConfig] = Field(min_length=1)

    def matrices_of(self, topic: str) -> dict[str, MatrixConfig]:
        """The matrices that read this input topic."""
        return {name: m for name, m in self.matrices.items() if topic in m.topics or not m.topics}

    @field_validator("matrices", "estimates", check_fields=False)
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
        return self
