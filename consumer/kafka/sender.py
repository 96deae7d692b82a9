"""Sends a list of records and waits for every one."""

import threading
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

from confluent_kafka import KafkaError, KafkaException, Message

from consumer.errors import MatsketchError
from consumer.kafka.clients import Clients
from consumer.kafka.cluster import DENIALS
from consumer.state.log import UnavailableError

_TOO_LARGE = {KafkaError.MSG_SIZE_TOO_LARGE, KafkaError.RECORD_LIST_TOO_LARGE}
# The size limit is left to the broker.
_DEFAULTS = {"batch.size": 65_536, "linger.ms": 2, "message.max.bytes": 64 * 2**20}


class Outgoing(NamedTuple):
    key: bytes | None
    value: bytes | None
    headers: list[tuple[str, Any]] | None = None


class Sender:
    """For one thread at a time."""

    def __init__(
        self, clients: Clients, given_up: threading.Event, fixed: Mapping[str, Any] = {}
    ) -> None:
        self._clients, self._given_up = clients, given_up
        self._producer = clients.producer(fixed, _DEFAULTS)

    def send(
        self, topic: str, records: Sequence[Outgoing], partition: int = -1
    ) -> list[int | None]:
        """Each record's offset, or None where it is over the cluster's size limit."""
        offsets = self._attempt(topic, records, partition)
        # The broker's limit is on a whole batch, so a record may still fit alone.
        for n, offset in enumerate(offsets):
            if offset is None and len(records) > 1:
                (offsets[n],) = self._attempt(topic, records[n : n + 1], partition)
        return offsets

    def _attempt(self, topic: str, records: Sequence[Outgoing], partition: int) -> list[int | None]:
        offsets: list[int | None] = [None] * len(records)
        errors: list[KafkaError] = []

        def delivered(n: int, error: KafkaError | None, message: Message | None) -> None:
            if error is None and message is not None:
                offsets[n] = message.offset()
            elif error is not None and error.code() not in _TOO_LARGE:
                errors.append(error)

        for n, (key, value, headers) in enumerate(records):
            while not errors:
                try:
                    report = partial(delivered, n)
                    self._producer.produce(
                        topic, value, key, partition, on_delivery=report, headers=headers
                    )
                except BufferError:
                    self._wait()
                    continue
                except KafkaException as error:
                    delivered(n, error.args[0], None)
                break
        self._wait()
        if errors:
            cause = f"cannot write to the topic {topic}: {self._clients.describe(errors[0])}"
            hopeless = errors[0].code() in DENIALS or errors[0].fatal()
            raise MatsketchError(cause) if hopeless else UnavailableError(cause)
        return offsets

    def _wait(self) -> None:
        while self._producer.flush(0.25):
            if self._given_up.is_set():
                self._producer.purge()
