"""Questions about topics, offsets and groups."""

import threading
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import NamedTuple

from confluent_kafka import (
    ConsumerGroupState,
    KafkaError,
    KafkaException,
    TopicCollection,
    TopicPartition,
)

from consumer.errors import MatsketchError
from consumer.kafka.clients import TIMEOUT, Clients
from consumer.state.log import UnavailableError
from consumer.state.position import PartitionId

_FIRST, _END = -2, -1
_NO_ID = "A" * 22
_Positions = dict[PartitionId, TopicPartition]
DENIALS = {
    KafkaError.CLUSTER_AUTHORIZATION_FAILED,
    KafkaError.GROUP_AUTHORIZATION_FAILED,
    KafkaError.TOPIC_AUTHORIZATION_FAILED,
}


class Topic(NamedTuple):
    #: None where the cluster does not say.
    id: str | None
    partitions: int


class Cluster:
    """Any call may raise `UnavailableError`. Several threads may share one."""

    def __init__(self, clients: Clients, group: str | None = None) -> None:
        self.clients, self.admin = clients, clients.admin()
        self._group = group or clients.config.group
        # It never fetches, so no question waits behind a long poll. An open transaction must
        # show as unread input, so its ends are the uncommitted ones.
        self._asker = clients.reader(
            {"isolation.level": "read_uncommitted", "group.id": self._group}
        )
        self._lock = threading.Lock()
        self._has_controller: bool | None = None

    def close(self) -> None:
        self._asker.close()

    @property
    def takes_admin_calls(self) -> bool:
        """The embedded broker names no controller, and such calls would wait for one."""
        if self._has_controller is None:
            with self._asking("the cluster"):
                metadata = self.admin.list_topics(self.clients.config.output_topic, TIMEOUT)
            self._has_controller = metadata.controller_id in metadata.brokers
        return self._has_controller

    def topic(self, name: str) -> Topic | None:
        """None if it does not exist."""
        described = self.takes_admin_calls
        with self._asking(f"the topic {name}"):
            try:
                return self._described(name) if described else self._listed(name)
            except KafkaException as error:
                if error.args[0].code() == KafkaError.UNKNOWN_TOPIC_OR_PART:
                    return None
                raise

    def topics(self, names: Collection[str]) -> dict[str, Topic]:
        """Those of them that exist."""
        return {name: topic for name in names if (topic := self.topic(name))}

    def firsts(self, partitions: Collection[PartitionId]) -> dict[PartitionId, int]:
        return self._offsets(partitions, _FIRST)

    def ends(self, partitions: Collection[PartitionId]) -> dict[PartitionId, int]:
        return self._offsets(partitions, _END)

    def leader_epochs(self, partitions: Collection[PartitionId]) -> dict[PartitionId, int | None]:
        """Each partition's current leader epoch, or None where the cluster does not say."""
        return {
            partition: None if at.leader_epoch is None or at.leader_epoch < 0 else at.leader_epoch
            for partition, at in self._positions(partitions, _END).items()
        }

    def offsets_at(self, partitions: Collection[PartitionId], ms: int) -> dict[PartitionId, int]:
        """Of the first record at or after this time, or else the end."""
        ends = self.ends(partitions)
        return {p: ends[p] if at < 0 else at for p, at in self._offsets(partitions, ms).items()}

    def committed_notes(self, partitions: Collection[PartitionId]) -> dict[PartitionId, str]:
        """The metadata of the group's committed offsets, where there is any."""
        with self._asking(f"the group {self._group}"):
            found = self._asker.committed([TopicPartition(*p) for p in partitions], TIMEOUT)
        return {PartitionId(at.topic, at.partition): at.metadata for at in found if at.metadata}

    def unowned_partitions(self) -> set[PartitionId] | None:
        """Input partitions that no member of the group has; None while the group rebalances."""
        if not self.takes_admin_calls:
            return set()
        partitions = partitions_of(self.topics(self.clients.config.input_topics))
        with self._asking(f"the group {self._group}"):
            futures = self.admin.describe_consumer_groups([self._group], request_timeout=TIMEOUT)
            group = futures[self._group].result()
        if group.state != ConsumerGroupState.STABLE:
            return None
        shares = (member.assignment.topic_partitions for member in group.members)
        return set(partitions) - {PartitionId(p.topic, p.partition) for s in shares for p in s}

    def commit(self, offsets: Mapping[PartitionId, int], note: str) -> None:
        """For a group that has no members. It does not wait, and a failure is not reported."""
        positions = [TopicPartition(*p, offset, note) for p, offset in offsets.items()]
        with self._asking(f"the group {self._group}"):
            self._asker.commit(offsets=positions, asynchronous=True)

    def _described(self, name: str) -> Topic:
        futures = self.admin.describe_topics(TopicCollection([name]), request_timeout=TIMEOUT)
        found = futures[name].result()
        topic_id = str(found.topic_id)
        return Topic(None if topic_id == _NO_ID else topic_id, len(found.partitions))

    def _listed(self, name: str) -> Topic:
        found = self.admin.list_topics(name, TIMEOUT).topics[name]
        if found.error:
            raise KafkaException(found.error)
        return Topic(None, len(found.partitions))

    def _offsets(self, partitions: Collection[PartitionId], when: int) -> dict[PartitionId, int]:
        return {partition: at.offset for partition, at in self._positions(partitions, when).items()}

    def _positions(self, partitions: Collection[PartitionId], when: int) -> _Positions:
        if not partitions:
            return {}
        with self._asking(f"the topic {next(iter(partitions)).topic}"):
            try:
                return self._listed_offsets(partitions, when)
            except KafkaException as error:
                if error.args[0].code() != KafkaError._UNKNOWN_PARTITION:
                    raise
            for topic in {partition.topic for partition in partitions}:  # one has just grown
                self._asker.list_topics(topic, TIMEOUT)
            return self._listed_offsets(partitions, when)

    def _listed_offsets(self, of: Collection[PartitionId], when: int) -> _Positions:
        found = self._asker.offsets_for_times([TopicPartition(*p, when) for p in of], TIMEOUT)
        for at in found:
            if at.error or (when < 0 and at.offset < 0):
                raise KafkaException(at.error or KafkaError(KafkaError.LEADER_NOT_AVAILABLE))
        return {PartitionId(at.topic, at.partition): at for at in found}

    @contextmanager
    def _asking(self, about: str) -> Iterator[None]:
        try:
            yield
        except KafkaException as error:
            cause = self.clients.describe(error)
            if error.args[0].code() in DENIALS:
                raise MatsketchError(f"Kafka denies access to {about}: {cause}") from None
            raise UnavailableError(f"no answer about {about}: {cause}") from None
        finally:
            with self._lock:  # error callbacks queue up until they are served
                self.admin.poll(0)
                self._asker.poll(0)


def partitions_of(topics: Mapping[str, Topic]) -> list[PartitionId]:
    return [PartitionId(name, n) for name, topic in topics.items() for n in range(topic.partitions)]
