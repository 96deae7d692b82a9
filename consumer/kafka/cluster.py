"""Questions about topics, offsets and groups."""

import threading
import time
from collections.abc import Callable, Collection, Iterator, Mapping
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from functools import partial
from typing import NamedTuple, TypeVar

from confluent_kafka import (
    Consumer,
    ConsumerGroupState,
    KafkaError,
    KafkaException,
    TopicCollection,
    TopicPartition,
)
from confluent_kafka.admin import (  # type: ignore[attr-defined]
    AdminClient,
    ClusterMetadata,
    TopicDescription,
    TopicMetadata,
)

from consumer.common.errors import MatsketchError
from consumer.kafka.clients import TIMEOUT, Clients
from consumer.state.log import UnavailableError
from consumer.state.position import PartitionId

_FIRST = -2
_END = -1
_NO_ID = "A" * 22
# A healthy broker answers well within this. If it does not, it may be dead, so ask who leads now.
_FIRST_TRY_SECONDS = 2.5
_RETRY_SECONDS = 0.25
_LONGEST_REQUEST_SECONDS = 3600.0
_Answer = TypeVar("_Answer")
_Positions = dict[PartitionId, TopicPartition]
DENIALS = {
    KafkaError.CLUSTER_AUTHORIZATION_FAILED,
    KafkaError.GROUP_AUTHORIZATION_FAILED,
    KafkaError.TOPIC_AUTHORIZATION_FAILED,
}
#: How long a command waits for an answer, in seconds. Replacing a dead leader takes about 10.
COMMAND_PATIENCE = 60.0


class Topic(NamedTuple):
    """What the cluster says about a topic that exists."""

    #: None where the cluster does not say.
    id: str | None
    partitions: int


class Cluster:
    """Asks Kafka about topics, offsets and groups. Several threads may share one.

    Calls block. They raise `UnavailableError` if no answer comes, and `MatsketchError` if access is
    denied. A failed request is tried once more, and then again until `patience` seconds have
    passed. The service leaves that at 0, because its loops retry and report what they wait for.
    """

    def __init__(self, clients: Clients, group: str | None = None, patience: float = 0.0) -> None:
        self.clients = clients
        self.admin = clients.admin()
        self._group = group or clients.config.group
        self._patience = patience
        # This client never fetches, so no request waits behind a long poll. It reads uncommitted
        # end offsets, because an open transaction must count as unread input.
        self._query_client = clients.reader(
            {"isolation.level": "read_uncommitted", "group.id": self._group},
            # It sends no heartbeats, so it would not notice that the coordinator has moved.
            {"coordinator.query.interval.ms": 5000, "socket.timeout.ms": int(1000 * TIMEOUT)},
        )
        self._group_admin: AdminClient | None = None
        self._lock = threading.Lock()
        self._first_metadata: ClusterMetadata | None = None

    def close(self) -> None:
        self._query_client.close()

    @property
    def takes_admin_calls(self) -> bool:
        """False for the embedded broker.

        It has no controller, and admin calls would wait for one.
        """
        metadata = self._cached_metadata()
        return metadata.controller_id in metadata.brokers

    @property
    def is_embedded(self) -> bool:
        """Whether this is librdkafka's mock cluster."""
        return (self._cached_metadata().cluster_id or "").startswith("mockCluster")

    def broker_count(self) -> int:
        """How many brokers are up."""
        return len(self._metadata(self.clients.config.output_topic).brokers)

    def topic(self, name: str) -> Topic | None:
        """None if it does not exist. The answer is never cached, and asking creates no topic."""
        if not self.takes_admin_calls:
            listed = self._listed(name)
            return None if listed is None else Topic(None, len(listed.partitions))
        found = self._ask(f"the topic {name}", self.admin, [name], partial(self._described, name))
        if found is None:
            return None
        topic_id = str(found.topic_id)
        return Topic(None if topic_id == _NO_ID else topic_id, len(found.partitions))

    def replicas(self, name: str) -> int:
        """The topic's replication factor, or 0 if it does not exist."""
        listed = self._listed(name)
        partitions = listed.partitions.values() if listed else ()
        # A partition that is being moved has more replicas than the others for a while.
        return min((len(partition.replicas) for partition in partitions), default=0)

    def lacks_leaders(self, name: str) -> bool:
        """Whether the topic is missing, or any of its partitions has no leader."""
        listed = self._listed(name)
        return listed is None or any(each.leader < 0 for each in listed.partitions.values())

    def topics(self, names: Collection[str]) -> dict[str, Topic]:
        """Those of these topics that exist, by name."""
        return {name: topic for name in names if (topic := self.topic(name))}

    def firsts(self, partitions: Collection[PartitionId]) -> dict[PartitionId, int]:
        """The oldest offset that each partition still holds."""
        return self._offsets(partitions, _FIRST)

    def ends(self, partitions: Collection[PartitionId]) -> dict[PartitionId, int]:
        """The offset that each partition's next record will get."""
        return self._offsets(partitions, _END)

    def leader_epochs(self, partitions: Collection[PartitionId]) -> dict[PartitionId, int | None]:
        """Each partition's current leader epoch, or None where the cluster does not say."""
        return {
            partition: None if at.leader_epoch is None or at.leader_epoch < 0 else at.leader_epoch
            for partition, at in self._positions(partitions, _END).items()
        }

    def offsets_at(self, partitions: Collection[PartitionId], ms: int) -> dict[PartitionId, int]:
        """The offset of each partition's first record at or after this time, or else its end."""
        ends = self.ends(partitions)
        return {p: ends[p] if at < 0 else at for p, at in self._offsets(partitions, ms).items()}

    def committed_notes(self, partitions: Collection[PartitionId]) -> dict[PartitionId, str]:
        """The metadata of the group's committed offsets, where there is any."""
        question = partial(self._query_client.committed, [TopicPartition(*p) for p in partitions])
        topics = {partition.topic for partition in partitions}
        found = self._ask(f"the group {self._group}", self._query_client, topics, question)
        return {PartitionId(at.topic, at.partition): at.metadata for at in found if at.metadata}

    def unowned_partitions(self) -> set[PartitionId] | None:
        """Input partitions that no member of the group has; None while the group rebalances."""
        if not self.takes_admin_calls:
            return set()
        partitions = partitions_of(self.topics(self.clients.config.input_topics))
        with self._translate_errors(f"the group {self._group}"):
            group = self.ask_coordinator(AdminClient.describe_consumer_groups, [self._group])
        if group.state != ConsumerGroupState.STABLE:
            return None
        shares = (member.assignment.topic_partitions for member in group.members)
        return set(partitions) - {PartitionId(p.topic, p.partition) for s in shares for p in s}

    def ask_coordinator(
        self, call: Callable[..., Mapping[str, Future[_Answer]]], request: object
    ) -> _Answer:
        """Make an `AdminClient` call about one group. Raises `KafkaException`, as that would.

        Never make such a call on `admin`. librdkafka 2.16 aborts the process if the request times
        out and the coordinator is found afterwards, which is what happens when a broker dies. So
        the request gets no timeout of its own, and its client is thrown away if no answer comes.
        """
        admin = self._group_admin if self._group_admin is not None else self.clients.admin()
        self._group_admin = admin
        (future,) = call(admin, request, request_timeout=_LONGEST_REQUEST_SECONDS).values()
        try:
            return future.result(TIMEOUT)
        except TimeoutError:
            self._group_admin = None
            raise KafkaException(KafkaError(KafkaError._TIMED_OUT)) from None
        finally:
            admin.poll(0)

    def commit(self, offsets: Mapping[PartitionId, int], note: str) -> None:
        """Commit offsets with `note` as their metadata, for a group that has no members.

        It does not wait, and a failure is not reported.
        """
        positions = [TopicPartition(*p, offset, note) for p, offset in offsets.items()]
        with self._translate_errors(f"the group {self._group}"):
            self._query_client.commit(offsets=positions, asynchronous=True)

    def _cached_metadata(self) -> ClusterMetadata:
        """The first metadata received. Use it only for facts that never change."""
        if self._first_metadata is None:
            self._first_metadata = self._metadata(self.clients.config.output_topic)
        return self._first_metadata

    def _metadata(self, topic: str) -> ClusterMetadata:
        def question(timeout: float) -> ClusterMetadata:
            metadata = self.admin.list_topics(topic, timeout)
            if not metadata.brokers:  # from a broker that has not joined the cluster yet
                raise KafkaException(KafkaError(KafkaError.BROKER_NOT_AVAILABLE))
            return metadata

        return self._ask("the cluster", self.admin, [], question)

    def _described(self, name: str, timeout: float) -> TopicDescription | None:
        futures = self.admin.describe_topics(TopicCollection([name]), request_timeout=timeout)
        try:
            found: TopicDescription = futures[name].result()
        except KafkaException as error:
            if error.args[0].code() == KafkaError.UNKNOWN_TOPIC_OR_PART:
                return None
            raise
        return found

    def _listed(self, name: str) -> TopicMetadata | None:
        found: TopicMetadata = self._metadata(name).topics[name]
        if found.error is None:
            return found
        if found.error.code() == KafkaError.UNKNOWN_TOPIC_OR_PART:
            return None
        with self._translate_errors(f"the topic {name}"):
            raise KafkaException(found.error)

    def _offsets(self, partitions: Collection[PartitionId], when: int) -> dict[PartitionId, int]:
        return {partition: at.offset for partition, at in self._positions(partitions, when).items()}

    def _positions(self, partitions: Collection[PartitionId], when: int) -> _Positions:
        if not partitions:
            return {}
        topics = sorted({partition.topic for partition in partitions})
        question = partial(self._listed_offsets, partitions, when)
        return self._ask(f"the topic {', '.join(topics)}", self._query_client, topics, question)

    def _listed_offsets(self, of: Collection[PartitionId], when: int, timeout: float) -> _Positions:
        found = self._query_client.offsets_for_times(
            [TopicPartition(*p, when) for p in of], timeout
        )
        for at in found:
            if at.error or (when < 0 and at.offset < 0):
                raise KafkaException(at.error or KafkaError(KafkaError.LEADER_NOT_AVAILABLE))
        return {PartitionId(at.topic, at.partition): at for at in found}

    def _ask(
        self,
        about: str,
        client: AdminClient | Consumer,
        topics: Collection[str],
        question: Callable[[float], _Answer],
    ) -> _Answer:
        """Call `question` with a timeout. After a failure, update the client's view of `topics`.

        A client remembers the controller and each partition's leader for 15 minutes. It keeps
        waiting for them when they are dead, and it knows nothing of partitions added since.
        """
        deadline = time.monotonic() + self._patience
        timeout = _FIRST_TRY_SECONDS
        with self._translate_errors(about):
            while True:
                try:
                    return question(timeout)
                except KafkaException as error:
                    is_last = timeout > _FIRST_TRY_SECONDS and time.monotonic() >= deadline
                    if is_last or error.args[0].code() in DENIALS:
                        raise
                time.sleep(_RETRY_SECONDS)
                with suppress(KafkaException):
                    for topic in topics:
                        client.list_topics(topic, _FIRST_TRY_SECONDS)
                timeout = TIMEOUT - _FIRST_TRY_SECONDS

    @contextmanager
    def _translate_errors(self, about: str) -> Iterator[None]:
        """Turn a KafkaException into one of our errors, and serve the clients' callbacks."""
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
                self._query_client.poll(0)


@contextmanager
def cluster_for_command(clients: Clients) -> Iterator[Cluster]:
    """A cluster that waits through an election, and reports a longer outage in one line."""
    cluster = Cluster(clients, patience=COMMAND_PATIENCE)
    try:
        yield cluster
    except UnavailableError as error:
        raise MatsketchError(f"Kafka: {error}") from None
    finally:
        cluster.close()


def partitions_of(topics: Mapping[str, Topic]) -> list[PartitionId]:
    return [PartitionId(name, n) for name, topic in topics.items() for n in range(topic.partitions)]
