"""The `kafka` section."""

import re
from typing import Any, Literal, Self

from pydantic import AwareDatetime, Field, field_validator, model_validator

from consumer.config.base import Names, Section

# Each of these would break exactly-once results or the service's own bookkeeping.
_RESERVED_CLIENT_KEYS = {
    "auto.offset.reset": "set kafka.start_at or kafka.on_data_loss",
    "bootstrap.servers": "set kafka.bootstrap_servers",
    "delivery.report.only.error": "the service needs a report of every delivery",
    "enable.auto.commit": "offsets are committed after each checkpoint",
    "enable.auto.offset.store": "offsets are committed after each checkpoint",
    "enable.partition.eof": "the service needs it on",
    "group.id": "set kafka.group",
    "isolation.level": "aborted records never count",
    "transactional.id": "the service uses no transactions",
}
_ACKS_KEYS = {"acks", "request.required.acks"}
# librdkafka parses numbers with C's strtol, which ignores what follows the digits. So 00, 0x0 and
# 0.5 all mean zero.
_ZERO = re.compile(r"\s*[+-]?(0x0+(?![0-9a-f])|0(?!x[0-9a-f])0*(?![0-7]))", re.IGNORECASE)
_FUNCTION_NAME = re.compile(r"\w+(\.\w+)*:\w+(\.\w+)*")


class KafkaConfig(Section):
    """The cluster to use, how to log in to it, and the names of the topics and the group."""

    bootstrap_servers: Names = Field(default=("localhost:9092",), min_length=1)
    input_topics: Names = Field(default=("flows",), min_length=1)
    output_topic: str = "estimates"
    group: str = "matsketch"
    #: librdkafka properties. They may hold secrets.
    client: dict[str, str] = Field(default={}, repr=False)
    #: `package.module:function`, which gives the tokens for an OAUTHBEARER login.
    token_provider: str | None = None
    #: The provider's keyword arguments. They may hold secrets.
    token_options: dict[str, str] = Field(default={}, repr=False)
    #: Where a partition without stored state begins. Default: at its oldest record.
    start_at: AwareDatetime | None = None
    on_data_loss: Literal["continue", "stop"] = "continue"

    @property
    def state_topic(self) -> str:
        return f"{self.group}.state"

    @property
    def rejected_topic(self) -> str:
        return f"{self.group}.rejected"

    @property
    def sasl_mechanism(self) -> str | None:
        """The SASL mechanism set in `client`, under either of librdkafka's two names for it."""
        mechanism = self.client.get("sasl.mechanism") or self.client.get("sasl.mechanisms")
        return mechanism.upper() if mechanism else None

    @property
    def waits_for_one_replica(self) -> bool:
        """Whether `client` sets acks=1, so that a write is confirmed before it is replicated."""
        return any(
            name.removeprefix("topic.") in _ACKS_KEYS and value.strip() == "1"
            for name, value in self.client.items()
        )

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
            if reason := _why_unsafe(name, str(value)):
                raise ValueError(f"{name} cannot be {value}: {reason}")
            properties[name] = str(value).lower() if isinstance(value, bool) else value
        return properties

    @field_validator("token_provider")
    @classmethod
    def _check_provider_name(cls, name: str | None) -> str | None:
        # The value is not quoted, in case it is a token that was put here by mistake.
        if name and not _FUNCTION_NAME.fullmatch(name):
            raise ValueError("expected the name of a Python function: package.module:function")
        return name or None

    @field_validator("token_options", mode="before")
    @classmethod
    def _allow_no_options(cls, options: Any) -> Any:
        return {} if options is None else options

    @model_validator(mode="after")
    def _check_token_login(self) -> Self:
        if self.token_provider is None:
            if self.token_options:
                raise ValueError("token_options is set, but no token_provider")
            return self
        needed = {
            "sasl.mechanism": ["OAUTHBEARER"],
            "sasl.mechanisms": ["OAUTHBEARER"],
            "security.protocol": ["SASL_SSL", "SASL_PLAINTEXT"],
            "sasl.oauthbearer.method": ["DEFAULT"],
            "enable.sasl.oauthbearer.unsecure.jwt": ["FALSE"],
        }
        for name, allowed in needed.items():
            if name in self.client and self.client[name].upper() not in allowed:
                raise ValueError(
                    f"token_provider cannot be used with {name}: {self.client[name]}. "
                    "Remove one of the two"
                )
        return self

    @model_validator(mode="after")
    def _check_topics(self) -> Self:
        topics = [*self.input_topics, self.output_topic, self.state_topic, self.rejected_topic]
        for topic in topics:
            if not re.fullmatch(r"[A-Za-z0-9._-]{1,249}", topic):
                raise ValueError(f"{topic!r} is no topic name: use letters, digits, . _ and -")
            if topics.count(topic) > 1:
                raise ValueError(f"the topic {topic!r} is named twice")
        return self


def _why_unsafe(name: str, value: str) -> str | None:
    """Why this value of a client property would break results, if it would."""
    # librdkafka also accepts each topic property with the prefix "topic.".
    name = name.removeprefix("topic.")
    if name in _ACKS_KEYS and _ZERO.match(value):
        return "the service must learn which records the broker has stored. Remove it, or use all"
    if name == "auto.offset.reset" and value.lower() != "error":
        return _RESERVED_CLIENT_KEYS[name]
    if name == "queuing.strategy" and value.lower() == "lifo":
        return "records must be written in order"
    return None
