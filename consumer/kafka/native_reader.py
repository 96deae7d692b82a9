"""Reads input through librdkafka's C interface, with no Python object per message."""

import ctypes
from collections.abc import Callable, Mapping
from itertools import chain, pairwise
from typing import Any

import numpy as np
from confluent_kafka import KafkaError

from consumer.common.errors import MatsketchError
from consumer.kafka import librdkafka
from consumer.kafka.batch_reader import MAX_MESSAGES, BatchReader, FetchedBatch, Notice
from consumer.kafka.librdkafka import library
from consumer.kafka.messages import ADDRESS, ERROR, OFFSET, PARTITION, TOPIC, MessageBuffer
from consumer.kafka.reader_health import ReaderHealth
from consumer.kafka.tokens import Token
from consumer.state.position import PartitionId
from sketches.core import Array

_ERROR_BYTES = 512


class NativeReader(BatchReader):
    """The fast reader. It needs the C functions that `librdkafka.py` binds."""

    def __init__(
        self, settings: Mapping[str, Any], health: ReaderHealth, token: Callable[[], Token] | None
    ) -> None:
        """Raises ValueError if librdkafka refuses the settings."""
        super().__init__(health)
        # librdkafka holds only this callback's address, so it must live as long as the client.
        self._on_token_wanted = _token_callback(token) if token else None
        self._handle: int | None = _new_consumer(settings, self._on_token_wanted)
        self._queue = library.rd_kafka_queue_get_consumer(self._handle)
        self._events = library.rd_kafka_queue_get_main(self._handle)
        self._addresses = np.empty(MAX_MESSAGES, np.int64)
        self._buffer = MessageBuffer(self._addresses[:0])

    @property
    def trouble(self) -> str | None:
        # Events also arrive while the reader's owner is too busy to read.
        if self._handle:
            self._serve_events()
        return super().trouble

    def close(self) -> None:
        if self._handle:
            self._buffer.end()
            library.rd_kafka_queue_destroy(self._queue)
            library.rd_kafka_queue_destroy(self._events)
            library.rd_kafka_destroy_flags(self._handle, librdkafka.DESTROY_WITHOUT_CLOSING)
            self._handle = self._queue = self._events = None

    def _assign(self, partition: PartitionId, offset: int, epoch: int) -> None:
        assert self._handle, "the reader is closed"
        # This asks for a new topic's leaders now. Assigning alone waits for a scan, up to a second.
        topic = library.rd_kafka_topic_new(self._handle, partition.topic.encode(), None)
        try:
            self._change(library.rd_kafka_incremental_assign, partition, offset, epoch)
        finally:
            if topic:
                library.rd_kafka_topic_destroy(topic)

    def _unassign(self, partition: PartitionId) -> None:
        self._change(library.rd_kafka_incremental_unassign, partition, 0, -1)

    def _fetch(self, seconds: float, wanted: int) -> FetchedBatch:
        assert self._handle, "the reader is closed"
        self._buffer.end()
        self._serve_events()
        into = self._addresses.ctypes.data
        count = library.rd_kafka_consume_batch_queue(self._queue, int(1000 * seconds), into, wanted)
        if count <= 0:
            return FetchedBatch([], [], is_full=False)
        self._buffer = buffer = MessageBuffer(self._addresses[:count])
        metadata = buffer.read_metadata()
        notices = []
        if metadata[ERROR].any():
            notices = [_notice(column) for column in metadata.T[metadata[ERROR] != 0].tolist()]
            metadata = metadata.compress(metadata[ERROR] == 0, axis=1)
        groups = [
            buffer.messages(_source(*group[[TOPIC, PARTITION], 0].tolist()), group)
            for group in _by_partition(metadata)
        ]
        return FetchedBatch(groups, notices, is_full=count == wanted)

    def _serve_events(self) -> None:
        """Handle statistics and errors.

        They are polled, as a ctypes callback would lose a Ctrl-C.
        """
        while event := library.rd_kafka_queue_poll(self._events, 0):
            try:
                kind = library.rd_kafka_event_type(event)
                if kind == librdkafka.EVENT_STATS:
                    self._health.on_statistics(library.rd_kafka_event_stats(event))
                elif kind == librdkafka.EVENT_ERROR:
                    cause = library.rd_kafka_event_error_string(event).decode(errors="replace")
                    self._health.on_error(KafkaError(library.rd_kafka_event_error(event), cause))
            finally:
                library.rd_kafka_event_destroy(event)

    def _change(
        self, change: Callable[..., Any], partition: PartitionId, offset: int, epoch: int
    ) -> None:
        assert self._handle, "the reader is closed"
        listing = library.rd_kafka_topic_partition_list_new(1)
        topic = partition.topic.encode()
        entry = library.rd_kafka_topic_partition_list_add(listing, topic, partition.partition)
        library.rd_kafka_topic_partition_set_leader_epoch(entry, epoch)
        library.rd_kafka_topic_partition_list_set_offset(
            listing, topic, partition.partition, offset
        )
        error = change(self._handle, listing)
        library.rd_kafka_topic_partition_list_destroy(listing)
        if error:
            raise MatsketchError(f"cannot read {partition}: {_take_error(error)}")


def _new_consumer(settings: Mapping[str, Any], on_token_wanted: Any) -> int:
    conf = library.rd_kafka_conf_new()
    error_text = ctypes.create_string_buffer(_ERROR_BYTES)
    if on_token_wanted:
        library.rd_kafka_conf_set_oauthbearer_token_refresh_cb(conf, on_token_wanted)
        library.rd_kafka_conf_enable_sasl_queue(conf, 1)
    texts = ((name.encode(), _as_text(value).encode()) for name, value in settings.items())
    refused = any(
        library.rd_kafka_conf_set(conf, *text, error_text, _ERROR_BYTES) for text in texts
    )
    library.rd_kafka_conf_set_events(conf, librdkafka.EVENT_ERROR | librdkafka.EVENT_STATS)
    handle: int = not refused and library.rd_kafka_new(
        librdkafka.CONSUMER, conf, error_text, _ERROR_BYTES
    )
    if not handle:
        library.rd_kafka_conf_destroy(conf)
        raise ValueError(error_text.value.decode(errors="replace"))
    # A thread of librdkafka's own then renews the token, however seldom the reader is polled.
    if on_token_wanted and (error := library.rd_kafka_sasl_background_callbacks_enable(handle)):
        cause = _take_error(error)
        library.rd_kafka_destroy_flags(handle, librdkafka.DESTROY_WITHOUT_CLOSING)
        raise ValueError(cause)
    return handle


def _token_callback(get_token: Callable[[], Token]) -> Any:
    def set_token(handle: int, _config: int | None, _opaque: int | None) -> None:
        token = get_token()
        words = [word.encode() for word in chain.from_iterable(token.extensions.items())]
        error_text = ctypes.create_string_buffer(_ERROR_BYTES)
        refused = library.rd_kafka_oauthbearer_set_token(
            handle,
            token.value.encode(),
            int(1000 * token.expiry),
            token.principal.encode(),
            (ctypes.c_char_p * len(words))(*words),
            len(words),
            error_text,
            _ERROR_BYTES,
        )
        if refused:  # without this, librdkafka would not report it
            library.rd_kafka_oauthbearer_set_token_failure(handle, error_text.value)

    return librdkafka.TokenCallback(set_token)


def _take_error(error: int) -> str:
    """The text of an rd_kafka_error_t, which is freed."""
    cause: str = library.rd_kafka_error_string(error).decode(errors="replace")
    library.rd_kafka_error_destroy(error)
    return cause


def _as_text(value: Any) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)


def _source(topic_handle: int, partition: int) -> PartitionId:
    """A message's partition. The handle is valid only while a message of that topic exists."""
    name = library.rd_kafka_topic_name(topic_handle).decode() if topic_handle else ""
    return PartitionId(name, partition)


def _notice(column: list[int]) -> Notice:
    cause = (library.rd_kafka_message_errstr(column[ADDRESS]) or b"").decode(errors="replace")
    error = KafkaError(column[ERROR], cause, fatal=column[ERROR] == KafkaError._FATAL)
    return Notice(_source(column[TOPIC], column[PARTITION]), column[OFFSET], error)


def _by_partition(metadata: Array) -> list[Array]:
    if not metadata.shape[1]:
        return []
    starts = _starts_of_runs(metadata)
    if len(set(zip(*metadata[[TOPIC, PARTITION]][:, starts].tolist(), strict=True))) < len(starts):
        metadata = metadata.take(np.lexsort((metadata[PARTITION], metadata[TOPIC])), axis=1)
        starts = _starts_of_runs(metadata)
    return [metadata[:, start:end] for start, end in pairwise([*starts, metadata.shape[1]])]


def _starts_of_runs(metadata: Array) -> list[int]:
    topics = metadata[TOPIC]
    partitions = metadata[PARTITION]
    changes = (topics[1:] != topics[:-1]) | (partitions[1:] != partitions[:-1])
    return [0, *(np.flatnonzero(changes) + 1).tolist()]
