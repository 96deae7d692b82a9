"""The state topic in Kafka."""

import threading
import time
from collections.abc import Callable, Generator, Iterator, Sequence

from confluent_kafka import KafkaError, TopicPartition

from consumer.common.errors import MatsketchError
from consumer.common.logs import log
from consumer.kafka.clients import TIMEOUT
from consumer.kafka.cluster import DENIALS, Cluster, Topic, partitions_of
from consumer.kafka.sender import OutgoingRecord, Sender
from consumer.kafka.topics import ensure_state_topic
from consumer.state.log import Generation, Place, StateRecord, TooLargeError, UnavailableError

_READER = {
    "auto.offset.reset": "earliest",
    "isolation.level": "read_uncommitted",
    # It only asks for what is known to be there, and a waiting fetch would hold up the next.
    "fetch.wait.max.ms": 10,
    "queued.max.messages.kbytes": 4096,
}


class StateTopic:
    """Implements `StateLog` on Kafka. See there for what each method does.

    Any thread may read, and one may write meanwhile. Setting `cancelled` makes a blocked read or
    write raise UnavailableError. `on_progress` is called whenever records are read or written.
    """

    def __init__(
        self, cluster: Cluster, cancelled: threading.Event, on_progress: Callable[[], None]
    ) -> None:
        self._cluster = cluster
        self._name = cluster.clients.config.state_topic
        self._cancelled = cancelled
        self._on_progress = on_progress
        found = cluster.topic(self._name)
        if found is None:
            raise UnavailableError(f"the state topic {self._name} does not exist yet")
        self._reading = threading.RLock()
        self._connect(found)

    def close(self) -> None:
        self._reader.close()

    def partition_count(self) -> int:
        """The count when the topic was first seen.

        Keeping it keeps a writer's records in order.
        """
        return self._topic.partitions

    def ends(self) -> dict[int, int]:
        ends = self._cluster.ends(partitions_of({self._name: self._look_up()}))
        return {partition.partition: end for partition, end in ends.items()}

    def generations(self) -> dict[int, Generation]:
        topic = self._look_up()
        partitions = partitions_of({self._name: topic})
        # The demo's broker drops old records as new ones come, and nothing there needs rebuilding.
        firsts = dict.fromkeys(partitions, 0)
        if self._cluster.takes_admin_calls:
            firsts = self._cluster.firsts(partitions)
        epochs = self._cluster.leader_epochs(partitions)
        return {p.partition: Generation(topic.id, firsts[p], epochs[p]) for p in partitions}

    def _connect(self, topic: Topic) -> None:
        """Make new clients.

        After the topic is recreated, old ones would use its old leader epochs.
        """
        clients = self._cluster.clients
        self._topic = topic
        self._reader = clients.reader(_READER)
        # Snapshots are compressed already.
        fixed = {"acks": "all", "compression.type": "none"}
        self._sender = Sender(clients, self._cancelled, fixed, self._on_progress)

    def _look_up(self) -> Topic:
        found = self._cluster.topic(self._name)
        if found is None:
            ensure_state_topic(self._cluster)
            raise UnavailableError(f"the state topic {self._name} was deleted")
        if found.id != self._topic.id:
            with self._reading:
                if found.id != self._topic.id:
                    log.warning("the state topic %s was recreated", self._name)
                    self._reader.close()
                    self._connect(found)
        return found

    def write(self, partition: int, records: Sequence[tuple[bytes, bytes | None]]) -> list[int]:
        offsets = self._sender.send(self._name, [OutgoingRecord(*r) for r in records], partition)
        self._on_progress()
        if None in offsets:
            size = len(records[offsets.index(None)][1] or b"")
            raise TooLargeError(f"the topic {self._name} refuses a record of {size:,} bytes")
        return [offset for offset in offsets if offset is not None]

    def read(self, partition: int, start: int, end: int) -> Generator[StateRecord, None, None]:
        with self._reading:
            yield from self._read(partition, start, end)

    def _read(self, partition: int, start: int, end: int) -> Iterator[StateRecord]:
        self._reader.assign([TopicPartition(self._name, partition, start)])
        try:
            deadline = time.monotonic() + TIMEOUT
            while True:
                if self._cancelled.is_set() or time.monotonic() > deadline:
                    raise UnavailableError(f"no answer from the state topic {self._name}")
                if (message := self._reader.poll(0.25)) is None:
                    continue
                offset = message.offset() or 0
                if error := message.error():
                    if error.code() == KafkaError._PARTITION_EOF and offset >= end:
                        return
                    self._raise_if_denied(error)
                    continue
                if offset < end:
                    self._on_progress()
                    yield StateRecord(
                        Place(partition, offset),
                        message.key() or b"",
                        message.value(),
                        message.leader_epoch(),
                    )
                if offset + 1 >= end:
                    return
                deadline = time.monotonic() + TIMEOUT
        finally:
            self._reader.unassign()

    def _raise_if_denied(self, error: KafkaError) -> None:
        if error.code() in DENIALS:
            cause = self._cluster.clients.describe(error)
            raise MatsketchError(f"Kafka denies reading the topic {self._name}: {cause}")
