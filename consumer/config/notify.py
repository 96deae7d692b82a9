"""The `notify` section: who is told when an incident opens and ends."""

import re
from collections import Counter
from collections.abc import Mapping
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, SecretStr, model_validator

from consumer.common.errors import UsageError
from consumer.config.base import Section

# These tell one incident from another, so a receiver's own labels cannot replace them.
_RESERVED_LABELS = ("estimate", "group", "id", "key", "of", "type")
_NAME = r"[A-Za-z_][A-Za-z0-9_]*"


class ReceiverConfig(Section):
    """One entry of `notify`. Its URL may hold a secret, so no message may quote it."""

    type: Literal["alertmanager", "slack", "webhook"]
    url: SecretStr | None = None
    #: Instead of `url`: the environment variable that holds it. Only the merger reads that.
    url_env: str | None = None
    #: Names the receiver in logs, metrics and the ledger. `receiver_names` gives the default.
    name: str | None = Field(None, pattern=r"^\w[\w.-]{0,99}$")
    #: For Alertmanager: more labels for each alert.
    labels: dict[str, str] = {}  # noqa: RUF012

    @model_validator(mode="after")
    def _check_options(self) -> Self:
        if (self.url is None) == (self.url_env is None):
            raise ValueError("give either url or url_env")
        if self.url is not None and (problem := _url_problem(self.url.get_secret_value().strip())):
            raise ValueError(f"url {problem}")
        if self.url_env is not None and not re.fullmatch(_NAME, self.url_env):
            raise ValueError("url_env must be the name of an environment variable, without a $")
        if self.labels and self.type != "alertmanager":
            raise ValueError("labels need type: alertmanager")
        for label in self.labels:
            if label in _RESERVED_LABELS:
                raise ValueError(f"the label {label!r} is taken from the incident: rename yours")
            if not re.fullmatch(_NAME, label):
                raise ValueError(f"the label {label!r} must be letters, digits and _")
        return self

    def resolve_url(self, environment: Mapping[str, str]) -> str:
        """The URL, with its secrets. Raises UsageError if its variable is unset or is no URL."""
        if self.url is not None:
            return self.url.get_secret_value().strip()
        url = environment.get(self.url_env or "", "").strip()
        if problem := _url_problem(url) if url else "is not set":
            raise UsageError(f"notify: the environment variable {self.url_env} {problem}")
        return url


def _url_problem(url: str) -> str | None:
    if not re.fullmatch(r"[!-~]*", url):
        return "must have no spaces or characters outside ASCII: percent-encode them"
    try:
        parts = urlsplit(url)
        is_valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:  # its text may quote the URL
        is_valid = False
    return None if is_valid else "must be http:// or https://, a host, and optionally a port"


def receiver_names(receivers: tuple[ReceiverConfig, ...]) -> list[str]:
    """Each receiver's `name`. Those without one are called `slack`, `slack-2` and so on."""
    seen: Counter[str] = Counter()
    names = []
    for receiver in receivers:
        seen[receiver.type] += receiver.name is None
        number = seen[receiver.type]
        default = receiver.type if number == 1 else f"{receiver.type}-{number}"
        names.append(receiver.name or default)
    return names


def _check_names(receivers: tuple[ReceiverConfig, ...]) -> tuple[ReceiverConfig, ...]:
    for name, count in Counter(receiver_names(receivers)).items():
        if count > 1:
            raise ValueError(f"two receivers are named {name!r}")
    return receivers


#: The whole section. One receiver may be written without the list around it.
Receivers = Annotated[
    tuple[ReceiverConfig, ...],
    BeforeValidator(lambda value: [value] if isinstance(value, dict) else value),
    AfterValidator(_check_names),
]
