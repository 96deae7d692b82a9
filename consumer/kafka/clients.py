"""Makes Kafka clients from the config, and hears their complaints."""

import logging
import time
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from confluent_kafka import Consumer, KafkaError, KafkaException, Producer
from confluent_kafka.admin import AdminClient

from consumer.config.kafka import KafkaConfig
from consumer.errors import MatsketchError, UsageError
from consumer.kafka.batch_reader import BatchReader
from consumer.logs import Throttle, log

#: How long one call waits for the cluster, in seconds.
TIMEOUT = 10.0

_MEMBERSHIP_KEYS = {
    "group.instance.id",
    "group.protocol",
    "group.remote.assignor",
    "heartbeat.interval.ms",
    "max.poll.interval.ms",
    "partition.assignment.strategy",
    "session.timeout.ms",
}
_SECRET_WORDS = ("password", "secret", "key.pem", "passphrase", "oauthbearer.config", "jaas")
_COMMON = {"client.id": "matsketch", "reconnect.backoff.max.ms": 2000}
_READER = {
    "auto.offset.reset": "error",
    "enable.auto.commit": False,
    "enable.auto.offset.store": False,
    "enable.partition.eof": True,
    # The default of a second starves a reader that empties its queue sooner.
    "fetch.queue.backoff.ms": 5,
    "isolation.level": "read_committed",
    # A reader knows of no new partition until it looks, by default every five minutes.
    "topic.metadata.refresh.interval.ms": 5000,
    "metadata.max.age.ms": 900_000,
}
# librdkafka unpacks a whole fetch at once, at some 500 bytes a message. With its default of 50 MiB,
# many partitions take hundreds of megabytes, and leave the cache before they are read.
_FETCH_BYTES = 4 * 2**20
# About one fetch of small events. Twice as many, the default, take 25 MiB more and are no quicker.
_PREFETCH = {"queued.min.messages": 50_000}
_WRITER = {"acks": "all", "message.timeout.ms": 30_000}
_CLASSIC_MEMBER = {
    "partition.assignment.strategy": "cooperative-sticky",
    "session.timeout.ms": 10_000,
    "heartbeat.interval.ms": 1_000,
}
_REFUSALS = {
    KafkaError._AUTHENTICATION: "the login was refused: check the sasl settings in kafka.client",
    KafkaError._SSL: "TLS failed: check the ssl settings in kafka.client",
}
_DROPPED = ("Local: Broker transport failure", "Local: Timed out")
_UNHEARD = logging.Logger("librdkafka", logging.CRITICAL + 1)
_Client = TypeVar("_Client")


class UnreachableError(MatsketchError):
    """No broker answers."""


class Clients:
    """`kafka.client` overrides the defaults here, and a caller's `fixed` settings override it."""

    def __init__(self, config: KafkaConfig, count_error: Callable[[str], None] | None = None):
        self.config, self._count_error = config, count_error
        self._secrets = _secrets_in(config.client)
        self._in_group = {"group.id": config.group, "allow.auto.create.topics": False}
        self._throttle = Throttle()
        #: Whether the cluster has ever answered. Until then, errors are only collected.
        self.connected = False
        self.last_error = "no answer"
        self._refusal: str | None = None
        self._probe: AdminClient | None = None

    def reader(self, fixed: Mapping[str, Any] = {}, defaults: Mapping[str, Any] = {}) -> Consumer:
        """A consumer to `assign` partitions to. It joins no group and commits nothing unasked."""
        return self._make(Consumer, _READER | dict(defaults), self._in_group | dict(fixed))

    def batch_reader(self, defaults: Mapping[str, Any] = {}) -> BatchReader:
        """Like `reader`, for input. Its errors come with its batches."""
        least = self.config.client.get("message.max.bytes", "")
        fetch = {"fetch.max.bytes": max(_FETCH_BYTES, int(least) if least.isdecimal() else 0)}
        tuned = _READER | _PREFETCH | fetch | dict(defaults)
        try:
            return BatchReader(self._settings(tuned, self._in_group))
        except ValueError as error:
            raise UsageError(f"kafka.client: {self.describe(KafkaException(error))}") from None

    def member(self, defaults: Mapping[str, Any] = {}) -> Consumer:
        """The consumer that holds this process's place in the group."""
        own = self.config.client
        classic = own.get("group.protocol", "classic") == "classic"
        membership = {key: own[key] for key in _MEMBERSHIP_KEYS & own.keys()}
        tuned: dict[str, Any] = dict(_CLASSIC_MEMBER) if classic else {}
        if classic and own.get("max.poll.interval.ms", "").isdigit():
            tuned["session.timeout.ms"] = min(10_000, int(own["max.poll.interval.ms"]))
        if "debug" not in own:  # a fatal error is logged at any log_level
            tuned["logger"] = _UNHEARD
        return self.reader(membership, tuned | dict(defaults))

    def producer(self, fixed: Mapping[str, Any] = {}, defaults: Mapping[str, Any] = {}) -> Producer:
        return self._make(Producer, _WRITER | dict(defaults), fixed)

    def admin(self) -> AdminClient:
        return self._make(AdminClient, {}, {"allow.auto.create.topics": False})

    def connect(self, patience: float = TIMEOUT) -> None:
        """Wait for the cluster to answer, or raise an error that says why it does not."""
        # Kept from call to call, as a slow login may take longer than one of them.
        admin = self._probe = self.admin() if self._probe is None else self._probe
        deadline = time.monotonic() + patience
        while True:
            try:
                # Asking for one topic spares a large cluster from listing them all.
                admin.list_topics(self.config.output_topic, timeout=0.5)
            except KafkaException:
                admin.poll(0)
            else:
                self.connected, self._probe = True, None
                return
            if self._refusal:
                raise MatsketchError(self._refusal)
            if time.monotonic() >= deadline:
                servers = ",".join(self.config.bootstrap_servers)
                raise UnreachableError(f"cannot reach Kafka at {servers}: {self.last_error}")

    def describe(self, error: KafkaError | KafkaException) -> str:
        """What went wrong, without secrets."""
        cause = error.args[0] if isinstance(error, KafkaException) else error
        text: str = cause.str() if isinstance(cause, KafkaError) else str(cause)
        for secret in self._secrets:
            text = text.replace(secret, "[hidden]")
        return text

    def complain(self, error: KafkaError) -> None:
        code, text = error.code(), self.describe(error)
        if self._count_error:
            self._count_error(error.name().strip("_").lower())
        if code == KafkaError._ALL_BROKERS_DOWN:
            return
        self.last_error = text
        # A broker that is just starting or stopping also drops a handshake.
        if code in _REFUSALS and not any(sign in text for sign in _DROPPED):
            self._refusal = f"{_REFUSALS[code]} ({text})"
        if self.connected and self._throttle.allows(code):
            log.warning("Kafka: %s", text)

    def _make(
        self, kind: Callable[..., _Client], defaults: Mapping[str, Any], fixed: Mapping[str, Any]
    ) -> _Client:
        try:
            return kind(self._settings(defaults, fixed) | {"error_cb": self.complain})
        except KafkaException as error:
            raise UsageError(f"kafka.client: {self.describe(error)}") from None

    def _settings(self, defaults: Mapping[str, Any], fixed: Mapping[str, Any]) -> dict[str, Any]:
        own = {k: v for k, v in self.config.client.items() if k not in _MEMBERSHIP_KEYS}
        return {
            **_COMMON,
            # Errors come through `complain`; librdkafka's own log would repeat them.
            "log_level": 7 if "debug" in own else 0,
            **defaults,
            **own,
            **fixed,
            "bootstrap.servers": ",".join(self.config.bootstrap_servers),
        }


def _secrets_in(properties: Mapping[str, str]) -> list[str]:
    """Longest first. librdkafka quotes parts of a list of settings, so each of those is one too."""
    values = [value for key, value in properties.items() if any(w in key for w in _SECRET_WORDS)]
    settings = [word for value in values for word in value.split() if "=" in word]
    return sorted(filter(None, [*values, *settings]), key=len, reverse=True)
