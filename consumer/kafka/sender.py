"""Sends records, and waits until the cluster has every one."""

import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from functools import partial
from typing import Any, NamedTuple

from confluent_kafka import KafkaError, KafkaException, Message, Producer

from consumer.common.errors import MatsketchError
from consumer.common.logs import log
from consumer.kafka.clients import TIMEOUT, Clients
from consumer.kafka.cluster import DENIALS, Cluster
from consumer.kafka.topics import CannotCreateError, ensure_topic
from consumer.state.log import UnavailableError
from consumer.state.size_limit import SizeLimit

# A flight is the records that are handed to the client together. A record's timeout starts at that
# moment. Flights are small, so that under a quota no record times out just because others were
# ahead of it.
_FLIGHT_BYTES = 512 * 1024
_RECORD_OVERHEAD_BYTES = 16
# No broker has a limit this low, so losing the connection on a smaller record is an outage.
_ALWAYS_FITS_BYTES = 8 * 1024
_RETRY_SECONDS = 0.25

_TOO_LARGE = {KafkaError.MSG_SIZE_TOO_LARGE, KafkaError.RECORD_LIST_TOO_LARGE}
_CONNECTION_CLOSED = KafkaError._TRANSPORT
_MISSING = {
    KafkaError._UNKNOWN_PARTITION,
    KafkaError._UNKNOWN_TOPIC,
    KafkaError.UNKNOWN_TOPIC_ID,
    KafkaError.UNKNOWN_TOPIC_OR_PART,
}
_INVALID = {KafkaError.INVALID_RECORD, KafkaError.INVALID_TIMESTAMP, KafkaError.POLICY_VIOLATION}
_DEFAULTS = {
    "batch.size": 65_536,
    "linger.ms": 2,
    # The size limit is left to the broker.
    "message.max.bytes": 64 * 2**20,
    "reconnect.backoff.max.ms": 500,
    "topic.metadata.propagation.max.ms": 2000,
    # A broker that vanishes without closing its connections is only noticed by asking the others.
    "topic.metadata.refresh.interval.ms": 5000,
    "metadata.max.age.ms": 900_000,
    "socket.timeout.ms": 20_000,
}
_FIXED = {
    # The broker would create a deleted state topic with its own settings, which delete by age.
    "allow.auto.create.topics": False,
    # The client then reports the real error, not a timeout. `Sender` does the further retries.
    "retries": 2,
    "message.send.max.retries": 2,
}


class RefusedError(UnavailableError):
    """The cluster works, but this topic takes no records until somebody repairs it."""


class OutgoingRecord(NamedTuple):
    """A record to send."""

    key: bytes | None
    value: bytes | None
    headers: list[tuple[str, Any]] | None = None

    @property
    def size(self) -> int:
        """About how many bytes it takes in a request."""
        headers = sum(len(name) + len(value or b"") for name, value in self.headers or ())
        return len(self.key or b"") + len(self.value or b"") + headers + _RECORD_OVERHEAD_BYTES


class Sender:
    """Writes to one topic, for one thread at a time.

    It goes on for as long as the cluster keeps acknowledging records, however slowly, and calls
    `on_progress` each time. It raises `UnavailableError` when that stops, and `MatsketchError` if
    trying again cannot help. An output or rejected topic that was deleted is created again.
    """

    def __init__(
        self,
        clients: Clients,
        cancelled: threading.Event,
        fixed: Mapping[str, Any] = {},
        on_progress: Callable[[], None] = lambda: None,
    ) -> None:
        self._clients = clients
        self._cancelled = cancelled
        self._on_progress = on_progress
        self._settings = _FIXED | dict(fixed)
        self._reset_producer()

    def send(
        self, topic: str, records: Sequence[OutgoingRecord], partition: int = -1
    ) -> list[int | None]:
        """Block until Kafka has the records.

        Returns each one's offset, or None if it is too large.
        """
        return list(self.deliver(topic, records, partition))

    def deliver(
        self, topic: str, records: Sequence[OutgoingRecord], partition: int = -1
    ) -> Iterator[int | None]:
        """Like `send`, but yields each result in order, as soon as it is known.

        So a caller knows after a failure which records it need not send again.
        """
        results: dict[int, int | None] = {}
        # The record whose last attempt ended with a closed connection.
        closed_on: int | None = None
        first = 0
        deadline = time.monotonic() + TIMEOUT
        while first < len(records):
            flight = self._next_flight(records, first, results)
            size = sum(records[n].size for n in flight)
            before = len(results)
            if size > self._record_limit.bytes:
                results[first] = None
            elif errors := self._attempt(topic, partition, records, flight, results):
                codes = {error.code() for error in errors}
                is_closed = codes == {_CONNECTION_CLOSED} and size > _ALWAYS_FITS_BYTES
                if len(flight) > 1 and (codes <= _TOO_LARGE or is_closed):
                    # The broker's limit is on a whole batch, so each record may still fit.
                    self._flight_limit.lower_to(size // 2)
                    deadline = time.monotonic() + TIMEOUT
                elif codes <= _TOO_LARGE:
                    results[first] = None
                elif is_closed and closed_on == first:
                    self._assume_size_limit(topic, size)
                    results[first] = None
                elif is_closed:
                    closed_on = first
                else:
                    closed_on = None
                    is_overdue = len(results) == before and time.monotonic() > deadline
                    self._prepare_retry(topic, errors, is_overdue=is_overdue)
            if len(results) > before:
                self._on_progress()
                while first in results:
                    yield results.pop(first)
                    first += 1
                deadline = time.monotonic() + TIMEOUT

    def _reset_producer(self) -> None:
        """Make a new producer and forget the learnt limits, which may be wrong after a failure."""
        self._producer: Producer = self._clients.producer(self._settings, _DEFAULTS)
        self._flight_limit = SizeLimit(_FLIGHT_BYTES)
        self._record_limit = SizeLimit(2**31)

    def _next_flight(
        self, records: Sequence[OutgoingRecord], first: int, results: Mapping[int, int | None]
    ) -> list[int]:
        """The numbers of the records to send together next: `first`, and those that fit with it."""
        flight = [first]
        room = min(self._flight_limit.bytes, self._record_limit.bytes) - records[first].size
        for n in range(first + 1, len(records)):
            if n not in results:
                room -= records[n].size
                if room < 0:
                    break
                flight.append(n)
        return flight

    def _attempt(
        self,
        topic: str,
        partition: int,
        records: Sequence[OutgoingRecord],
        flight: list[int],
        offsets: dict[int, int | None],
    ) -> list[KafkaError]:
        """Adds the records that arrive to `offsets`, and returns the errors of the others."""
        errors: list[KafkaError] = []

        def delivered(n: int, error: KafkaError | None, message: Message) -> None:
            if error is None:
                offsets[n] = message.offset()
            else:
                errors.append(error)

        for n in flight:
            key, value, headers = records[n]
            try:
                report = partial(delivered, n)
                self._producer.produce(
                    topic, value, key, partition, on_delivery=report, headers=headers
                )
            except BufferError:  # the rest goes with the next flight
                if n == flight[0]:
                    errors.append(KafkaError(KafkaError.MSG_SIZE_TOO_LARGE))
                break
            except KafkaException as error:
                errors.append(error.args[0])
                break
        while self._producer.flush(0.25):
            if self._cancelled.is_set():
                self._producer.purge()
        return errors

    def _assume_size_limit(self, topic: str, size: int) -> None:
        """Treat a record of this size as too large, after it closed the connection twice.

        Some brokers close the connection on a large record, and name no error. An outage looks
        different: there the client cannot connect again, and the record times out.
        """
        self._record_limit.lower_to(size - 1)
        log.warning(
            "the broker closes the connection whenever a record of %s bytes is sent to the topic "
            "%s; taking that as over its size limit",
            f"{size:,}",
            topic,
        )

    def _prepare_retry(self, topic: str, errors: list[KafkaError], *, is_overdue: bool) -> None:
        """Raise the error that fits, unless another attempt is worth making now."""
        error = next((each for each in errors if each.code() not in _TOO_LARGE), errors[0])
        cause = f"cannot write to the topic {topic}: {self._clients.describe(error)}"
        if error.code() in DENIALS or error.fatal():
            raise MatsketchError(cause)
        if error.code() in _INVALID:
            raise RefusedError(cause)
        if self._cancelled.wait(_RETRY_SECONDS):
            raise UnavailableError(cause)
        is_missing = error.code() in _MISSING
        if not (is_overdue or is_missing):
            return
        self._reset_producer()
        # `StateTopic` creates the state topic again itself, because it needs special settings.
        if topic == self._clients.config.state_topic:
            raise UnavailableError(cause)
        try:
            self._check_topic(topic)
        except RefusedError:
            raise
        except UnavailableError:
            raise UnavailableError(cause) from None
        if is_overdue:
            raise UnavailableError(cause)

    def _check_topic(self, topic: str) -> None:
        """Create the topic if it is gone. Raises `RefusedError` if only this topic is broken."""
        with closing(Cluster(self._clients)) as cluster:
            try:
                ensure_topic(cluster, topic)
            except CannotCreateError as error:
                raise RefusedError(str(error)) from None
            state_topic = self._clients.config.state_topic
            if cluster.lacks_leaders(topic) and not cluster.lacks_leaders(state_topic):
                raise RefusedError(f"the topic {topic} has a partition whose brokers are all down")
