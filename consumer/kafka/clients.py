"""Makes Kafka clients from the config, and handles the errors that they report."""

import logging
import time
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, TypeVar

from confluent_kafka import Consumer, KafkaError, KafkaException, Producer
from confluent_kafka.admin import AdminClient

from consumer.common.errors import MatsketchError, UsageError
from consumer.common.logs import Throttle, log
from consumer.config.kafka import KafkaConfig
from consumer.kafka.batch_reader import BatchReader
from consumer.kafka.librdkafka import BINDING_ERROR
from consumer.kafka.native_reader import NativeReader
from consumer.kafka.portable_reader import PortableReader
from consumer.kafka.reader_health import HEALTH_SETTINGS, ReaderHealth
from consumer.kafka.tokens import TokenSource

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
# A broker whose machine is lost closes no connection. A client that asked it for metadata learns
# nothing new until the request times out, by default after a minute.
_ADMIN = {"socket.timeout.ms": int(1000 * TIMEOUT)}
_READER = {
    # As above, but with time for a whole fetch to arrive.
    "socket.timeout.ms": 20_000,
    "auto.offset.reset": "error",
    "enable.auto.commit": False,
    "enable.auto.offset.store": False,
    "enable.partition.eof": True,
    # The default of a second starves a reader that empties its queue sooner.
    "fetch.queue.backoff.ms": 5,
    "isolation.level": "read_committed",
    # A reader finds new partitions only when it refreshes metadata, by default every five minutes.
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
_TOKEN_LOGIN = {"security.protocol": "SASL_SSL", "sasl.mechanism": "OAUTHBEARER"}
_TOKEN_REFUSAL = "the login was refused: check kafka.token_provider and its options"
_REFUSALS = {
    KafkaError._AUTHENTICATION: "the login was refused: check the sasl settings in kafka.client",
    KafkaError._SSL: "TLS failed: check the ssl settings in kafka.client",
}
_CONNECTION_DROPPED = ("Local: Broker transport failure", "Local: Timed out")
_SILENT_LOGGER = logging.Logger("librdkafka", logging.CRITICAL + 1)
_Client = TypeVar("_Client")


class UnreachableError(MatsketchError):
    """No broker answers."""


class Clients:
    """The factory for all Kafka clients of a process. It also logs and counts their errors.

    Settings apply in this order, and later ones win: the defaults in this module, a caller's
    `defaults`, the user's `kafka.client`, and a caller's `fixed`. Making a client raises UsageError
    if librdkafka refuses a setting.
    """

    def __init__(self, config: KafkaConfig, count_error: Callable[[str], None] | None = None):
        self.config = config
        self._count_error = count_error
        self._secrets = _secrets_in(config.client)
        self._in_group = {"group.id": config.group, "allow.auto.create.topics": False}
        self._throttle = Throttle()
        #: Whether the cluster has ever answered. Until then, errors are only collected.
        self.connected = False
        self.last_error = "no answer"
        self._refusal: str | None = None
        self._connecting_admin: AdminClient | None = None
        self._tokens = _token_source(config)
        if config.waits_for_one_replica:
            log.warning("kafka.client has acks 1: a broker that fails can lose written records")

    def reader(self, fixed: Mapping[str, Any] = {}, defaults: Mapping[str, Any] = {}) -> Consumer:
        """A consumer to `assign` partitions to. It joins no group and commits nothing unasked."""
        return self._make(Consumer, _READER | dict(defaults), self._in_group | dict(fixed))

    def batch_reader(self, defaults: Mapping[str, Any] = {}) -> BatchReader:
        """Like `reader`, for input. Errors of a partition come with its batches."""
        least = self.config.client.get("message.max.bytes", "")
        fetch = {"fetch.max.bytes": max(_FETCH_BYTES, int(least) if least.isdecimal() else 0)}
        tuned = _READER | _PREFETCH | fetch | dict(defaults)
        fixed = self._in_group | HEALTH_SETTINGS
        health = ReaderHealth(
            partial(self.report_error, client="Kafka input reader"), self.describe
        )
        if BINDING_ERROR:
            log.info(
                "reading with consume(), which is slower: librdkafka's C functions are not "
                "available (%s)",
                BINDING_ERROR,
            )
            fixed |= {"error_cb": health.on_error, "stats_cb": health.on_statistics}
            return PortableReader(self._make(Consumer, tuned, fixed), health)
        self._require_token(TIMEOUT)
        token = self._tokens.for_client if self._tokens else None
        try:
            return NativeReader(self._settings(tuned, fixed), health, token)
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
            tuned["logger"] = _SILENT_LOGGER
        return self.reader(membership, tuned | dict(defaults))

    def producer(self, fixed: Mapping[str, Any] = {}, defaults: Mapping[str, Any] = {}) -> Producer:
        return self._make(Producer, _WRITER | dict(defaults), fixed)

    def admin(self) -> AdminClient:
        return self._make(AdminClient, _ADMIN, {"allow.auto.create.topics": False})

    def connect(self, timeout: float = TIMEOUT) -> None:
        """Block until the cluster answers.

        Raises UnreachableError after `timeout` seconds, or MatsketchError if the login or TLS
        fails.
        """
        self._require_token(timeout)
        # Kept from call to call, as a slow login may take longer than one of them.
        admin = self._connecting_admin = (
            self.admin() if self._connecting_admin is None else self._connecting_admin
        )
        deadline = time.monotonic() + timeout
        while True:
            try:
                # Asking for one topic spares a large cluster from listing them all.
                admin.list_topics(self.config.output_topic, timeout=0.5)
            except KafkaException:
                admin.poll(0)
            else:
                self.connected = True
                self._connecting_admin = None
                return
            if self._refusal:
                raise MatsketchError(self._refusal)
            if time.monotonic() >= deadline:
                servers = ",".join(self.config.bootstrap_servers)
                raise UnreachableError(f"cannot reach Kafka at {servers}: {self.last_error}")

    def describe(self, error: KafkaError | KafkaException) -> str:
        """The error's text, with secrets hidden."""
        cause = error.args[0] if isinstance(error, KafkaException) else error
        text: str = cause.str() if isinstance(cause, KafkaError) else str(cause)
        for secret in self._secrets:
            text = text.replace(secret, "[hidden]")
        if self._tokens is None:
            return text
        text = self._tokens.without_secrets(text)
        is_login = isinstance(cause, KafkaError) and cause.code() == KafkaError._AUTHENTICATION
        return f"{text}; {failure}" if is_login and (failure := self._tokens.failure) else text

    def report_error(self, error: KafkaError, client: str = "Kafka") -> None:
        """Count an error, and log it unless this client has had the same in the last minute."""
        code = error.code()
        text = self.describe(error)
        if self._count_error:
            self._count_error(error.name().strip("_").lower())
        if code == KafkaError._ALL_BROKERS_DOWN:
            return
        self.last_error = text
        # A broker that is just starting or stopping also drops a handshake.
        if code in _REFUSALS and not any(sign in text for sign in _CONNECTION_DROPPED):
            self._refusal = f"{_REFUSALS[code]} ({text})"
            if self._tokens and code == KafkaError._AUTHENTICATION:
                self._tokens.on_refusal()
                # If the provider is failing, the token has just expired, and waiting may help.
                self._refusal = None if self._tokens.failure else f"{_TOKEN_REFUSAL} ({text})"
        if self.connected and self._throttle.allows((client, code)):
            log.warning("%s: %s", client, text)

    def _require_token(self, timeout: float) -> None:
        """A client cannot be made before the provider has given its first token."""
        if self._tokens and not self._tokens.wait_for_first(timeout):
            raise UnreachableError(f"cannot log in to Kafka: {self._tokens.failure}")

    def _make(
        self, kind: Callable[..., _Client], defaults: Mapping[str, Any], fixed: Mapping[str, Any]
    ) -> _Client:
        self._require_token(TIMEOUT)
        callbacks: dict[str, Any] = {"error_cb": self.report_error}
        if tokens := self._tokens:
            # confluent-kafka calls this from a thread of its own, also if the client is not polled.
            callbacks["oauth_cb"] = lambda _config: tokens.for_client()
        try:
            return kind(callbacks | self._settings(defaults, fixed))
        except KafkaException as error:
            raise UsageError(f"kafka.client: {self.describe(error)}") from None

    def _settings(self, defaults: Mapping[str, Any], fixed: Mapping[str, Any]) -> dict[str, Any]:
        own = {k: v for k, v in self.config.client.items() if k not in _MEMBERSHIP_KEYS}
        settings = {
            **_COMMON,
            **(_TOKEN_LOGIN if self._tokens else {}),
            # Errors come through `report_error`; librdkafka's own log would repeat them.
            "log_level": 7 if "debug" in own else 0,
            **defaults,
        }
        # Many properties have a second name, and librdkafka keeps the value that it is given last.
        # So an override must also move to the end.
        servers = {"bootstrap.servers": ",".join(self.config.bootstrap_servers)}
        for name, value in [*own.items(), *fixed.items(), *servers.items()]:
            settings.pop(name, None)
            settings[name] = value
        return settings


def _token_source(config: KafkaConfig) -> TokenSource | None:
    if config.token_provider:
        return TokenSource(config.token_provider, config.token_options)
    own = config.client
    uses_sasl = own.get("security.protocol", "").lower().startswith("sasl")
    has_other_source = (
        own.get("sasl.oauthbearer.method", "").lower() == "oidc"
        or "enable.sasl.oauthbearer.unsecure.jwt" in own
        or "plugin.library.paths" in own
    )
    if uses_sasl and config.sasl_mechanism == "OAUTHBEARER" and not has_other_source:
        raise UsageError(
            "kafka.client: OAUTHBEARER needs tokens: set kafka.token_provider, or "
            "sasl.oauthbearer.method: oidc"
        )
    return None


def _secrets_in(properties: Mapping[str, str]) -> list[str]:
    """Longest first. librdkafka quotes parts of a list of settings, so each of those is one too."""
    values = [value for key, value in properties.items() if any(w in key for w in _SECRET_WORDS)]
    settings = [word for value in values for word in value.split() if "=" in word]
    return sorted(filter(None, [*values, *settings]), key=len, reverse=True)
