"""The `kafka` section."""

import re
from typing import Any, Literal, Self

from pydantic import AwareDatetime, Field, field_validator, model_validator

from consumer.config.base import Names, Section

# Each of these would break exactly-once results or the service's own bookkeeping.
_RESERVED_CLIENT_KEYS = {
    "auto.offset.reset": "set kafka.start_at or kafka.on_data_loss",
    "bootstrap.servers": "set kafka.bootstrap_servers",
    "enable.auto.commit": "offsets are committed after each checkpoint",
    "enable.auto.offset.store": "offsets are committed after each checkpoint",
    "enable.partition.eof": "the service needs it on",
    "group.id": "set kafka.group",
    "isolation.level": "aborted records never count",
    "transactional.id": "the service uses no transactions",
}


class KafkaConfig(Section):
    bootstrap_servers: Names = Field(default=("localhost:9092",), min_length=1)
    input_topics: Names = Field(default=("flows",), min_length=1)
    output_topic: str = "estimates"
    group: str = "matsketch"
    #: librdkafka properties. They may hold secrets.
    client: dict[str, str] = Field(default={}, repr=False)
    #: Where a partition without stored state begins. Default: at its oldest record.
    start_at: AwareDatetime | None = None
    on_data_loss: Literal["continue", "stop"] = "continue"

    @property
    def state_topic(self) -> str:
        return f"{self.group}.state"

    @property
    def rejected_topic(self) -> str:
        return f"{self.group}.rejected"

    @field_validator("client", mode="before")
    @classmethod
    def _as_properties(cls, client: Any) -> Any:
        if not isinstance(client, dict):
            return client
        properties = {}
        for key, value in client.items():
            # An environment variable's name cannot hold dots.
            name = str(key) if str(key) == "log_level" else str(key).replace("_", ".")
            if name in _RESERVED_CLIENT_KEYS:
                raise ValueError(f"{name} cannot be set: {_RESERVED_CLIENT_KEYS[name]}")
            properties[name] = str(value).lower() if isinstance(value, bool) else value
        return properties

    @model_validator(mode="after")
    def _check_topics(self) -> Self:
        topics = [*self.input_topics, self.output_topic, self.state_topic, self.rejected_topic]
        for topic in topics:
            if not re.fullmatch(r"[A-Za-z0-9._-]{1,249}", topic):
                raise ValueError(f"{topic!r} is no topic name: use letters, digits, . _ and -")
            if topics.count(topic) > 1:
                raise ValueError(f"the topic {topic!r} is named twice")
        return self
