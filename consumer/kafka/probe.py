"""Looks at single records of the input, to compare their leader epochs with stored ones."""

import time
from typing import Self

from confluent_kafka import Consumer, KafkaError, TopicPartition

from consumer.kafka.clients import TIMEOUT, Clients
from consumer.state.log import UnavailableError
from consumer.state.position import NO_EPOCH, PartitionId

_READER = {"fetch.wait.max.ms": 10, "queued.min.messages": 1, "max.partition.fetch.bytes": 16_384}


class EpochProbe:
    """Fetches single records to find their leader epochs.

    Use it in a `with` block. It connects on first use.
    """

    def __init__(self, clients: Clients) -> None:
        self._clients = clients
        self._reader: Consumer | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._reader is not None:
            self._reader.close()

    def first_record(self, partition: PartitionId, offset: int) -> tuple[int, int] | None:
        """The offset and leader epoch of the first record at or after `offset`, if there is one.

        Blocks, and raises UnavailableError if no answer comes.
        """
        if self._reader is None:
            self._reader = self._clients.reader(_READER)
        self._reader.assign([TopicPartition(*partition, offset)])
        cause = "no answer"
        deadline = time.monotonic() + TIMEOUT
        try:
            while time.monotonic() < deadline:
                if (message := self._reader.poll(0.25)) is None:
                    continue
                if (error := message.error()) is None:
                    epoch = message.leader_epoch()
                    return message.offset() or 0, NO_EPOCH if epoch is None else epoch
                if error.code() == KafkaError._PARTITION_EOF:
                    return None
                cause = self._clients.describe(error)
                if error.code() == KafkaError._AUTO_OFFSET_RESET:
                    break
        finally:
            self._reader.unassign()
        raise UnavailableError(f"cannot read {partition} at offset {offset:,}: {cause}")
