"""This worker's place in the consumer group.

The member itself fetches nothing. Another client does, once a partition's state is restored, so
no restore can outlast `max.poll.interval.ms` and no rebalance can fall inside a batch.
"""

import time
from collections.abc import Callable, Mapping
from contextlib import suppress

from confluent_kafka import OFFSET_END, Consumer, KafkaError, KafkaException, TopicPartition

from consumer.common.errors import MatsketchError
from consumer.common.logs import Throttle, log
from consumer.kafka.clients import Clients
from consumer.kafka.cluster import DENIALS
from consumer.kafka.hints import format_hint
from consumer.state.log import Place
from consumer.state.position import PartitionId

Listener = Callable[[list[PartitionId]], None]

# Under the consumer protocol, a member that is given nothing may hear nothing.
_SILENT_JOIN_SECONDS = 10.0
_REJOIN_SECONDS = 1.0
# It comes as a fatal error, which names its cause only in words.
_UNRELEASED = KafkaError(KafkaError.UNRELEASED_INSTANCE_ID).str()
_FENCED = KafkaError(KafkaError.FENCED_INSTANCE_ID).str()
# If a member is fenced twice within this time, a second process really has its instance id.
_TWIN_SECONDS = 60.0


class Membership:
    def __init__(
        self,
        clients: Clients,
        metadata_seconds: float,
        *,
        assigned: Listener,
        revoked: Listener,
        lost: Listener,
    ) -> None:
        self._clients = clients
        self._assigned, self._revoked, self._lost = assigned, revoked, lost
        own = clients.config.client
        self._classic = own.get("group.protocol", "classic") == "classic"
        self._incremental = "cooperative" in own.get("partition.assignment.strategy", "cooperative")
        self._heard, self._since = False, time.monotonic()
        self._metadata_ms, self._throttle = int(1000 * metadata_seconds), Throttle()
        self._rejoin_at: float | None = None
        self._fenced_at = float("-inf")
        self._owned: set[PartitionId] = set()
        self._member = self._join()
        #: How long a listener may take without costing this worker its place.
        self.listener_seconds = int(own.get("max.poll.interval.ms", 300_000)) / 1000 / 2

    @property
    def has_joined(self) -> bool:
        waited = time.monotonic() - self._since > _SILENT_JOIN_SECONDS
        return self._heard or (not self._classic and waited)

    @property
    def may_orphan_partitions(self) -> bool:
        is_static = "group.instance.id" in self._clients.config.client
        return is_static and self._classic and self._incremental

    def force_rebalance(self) -> None:
        """Unlike closing, unsubscribing makes even a static member leave."""
        self._member.unsubscribe()
        self._subscribe(self._member)

    def poll(self) -> None:
        """Stay in the group, and call the listeners."""
        if self._rejoin_at is not None:
            if time.monotonic() < self._rejoin_at:
                return
            self.leave()
            self._member, self._rejoin_at = self._join(), None
        try:
            message = self._member.poll(0)
        except KafkaException as failure:
            raise MatsketchError(f"Kafka: {self._clients.describe(failure)}") from None
        if message is None:
            return
        if (error := message.error()) is None or error.code() == KafkaError._PARTITION_EOF:
            self._member.pause(self._member.assignment())
        elif _UNRELEASED in error.str():
            self._wait_for_predecessor()
        elif _FENCED in error.str() and time.monotonic() > self._fenced_at + _TWIN_SECONDS:
            self._start_over()
        elif error.fatal() or error.code() in {*DENIALS, KafkaError._FATAL}:
            group, cause = self._clients.config.group, self._clients.describe(error)
            raise MatsketchError(f"cannot stay in the group {group}: {cause}")
        else:
            self._clients.complain(error)

    def commit(self, heads: Mapping[PartitionId, tuple[int, Place]], *, wait: bool = False) -> None:
        """Tell lag tools how far the state topic has come, and the next owner where to look."""
        offsets = [
            TopicPartition(*partition, offset, format_hint(place))
            for partition, (offset, place) in heads.items()
        ]
        if not offsets:
            return
        try:
            if wait:
                self._member.commit(offsets=offsets, asynchronous=False)
            else:
                self._member.commit(offsets=offsets, asynchronous=True)
        except KafkaException as error:  # no result depends on it
            log.info("offsets were not committed: %s", self._clients.describe(error))

    def leave(self) -> None:
        with suppress(KafkaException):
            self._member.close()

    def _join(self) -> Consumer:
        member = self._clients.member({"topic.metadata.refresh.interval.ms": self._metadata_ms})
        self._subscribe(member)
        return member

    def _subscribe(self, member: Consumer) -> None:
        member.subscribe(
            list(self._clients.config.input_topics),
            on_assign=self._on_assign,
            on_revoke=self._on_revoke,
            on_lost=self._on_lost,
        )

    def _wait_for_predecessor(self) -> None:
        """The consumer protocol holds a crashed member's instance id until its session ends."""
        self._heard, self._since = False, time.monotonic()
        self._rejoin_at = self._since + _REJOIN_SECONDS
        if self._throttle.allows(_UNRELEASED):
            log.warning(
                "another member of %s has this group.instance.id; waiting for its session to end",
                self._clients.config.group,
            )

    def _start_over(self) -> None:
        """Join with a new client, after Kafka took this static member for a second process.

        That also happens to a single process, if it and the coordinator disagree on its member id:
        a commit under its old id was still on its way, or a new coordinator has only the old id.
        """
        group = self._clients.config.group
        log.warning("the group %s no longer knows this worker's member id; joining again", group)
        self._heard, self._since = False, time.monotonic()
        self._fenced_at = self._since
        self._rejoin_at = self._since
        self._lost(list(self._owned))
        self._owned.clear()

    def _on_revoke(self, _: Consumer, partitions: list[TopicPartition]) -> None:
        self._owned.difference_update(_ids(partitions))
        self._revoked(_ids(partitions))

    def _on_lost(self, _: Consumer, partitions: list[TopicPartition]) -> None:
        self._heard, self._since = False, time.monotonic()
        self._owned.difference_update(_ids(partitions))
        if partitions:
            log.warning("lost its place in the group %s; joining again", self._clients.config.group)
        self._lost(_ids(partitions))

    def _on_assign(self, member: Consumer, partitions: list[TopicPartition]) -> None:
        unread = [TopicPartition(*partition, OFFSET_END) for partition in _ids(partitions)]
        (member.incremental_assign if self._incremental else member.assign)(unread)
        member.pause(unread)
        self._heard = True
        self._owned.update(_ids(partitions))
        self._assigned(_ids(partitions))


def _ids(partitions: list[TopicPartition]) -> list[PartitionId]:
    return [PartitionId(partition.topic, partition.partition) for partition in partitions]
