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

# With `group.protocol: consumer`, a member that gets no partitions may get no callback either. It
# is taken to have joined after this time.
_SILENT_JOIN_SECONDS = 10.0
_REJOIN_SECONDS = 1.0
# These two arrive as a general fatal error, so only its text shows the cause.
_UNRELEASED = KafkaError(KafkaError.UNRELEASED_INSTANCE_ID).str()
_FENCED = KafkaError(KafkaError.FENCED_INSTANCE_ID).str()
# If a member is fenced twice within this time, a second process really has its instance id.
_DUPLICATE_SECONDS = 60.0


class Membership:
    """Keeps this worker in the consumer group, and reports changes of its assignment.

    The listeners are called in the thread that calls `poll`. `revoked` means an orderly handover.
    `lost` means that another worker may already own the partitions.
    """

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
        self._assigned = assigned
        self._revoked = revoked
        self._lost = lost
        settings = clients.config.client
        self._classic = settings.get("group.protocol", "classic") == "classic"
        self._incremental = "cooperative" in settings.get(
            "partition.assignment.strategy", "cooperative"
        )
        self._got_assignment = False
        self._joining_since = time.monotonic()
        self._metadata_ms = int(1000 * metadata_seconds)
        self._throttle = Throttle()
        self._rejoin_at: float | None = None
        self._fenced_at = float("-inf")
        self._owned: set[PartitionId] = set()
        self._member = self._join()
        #: How long a listener may take without costing this worker its place.
        self.listener_seconds = int(settings.get("max.poll.interval.ms", 300_000)) / 1000 / 2

    @property
    def has_joined(self) -> bool:
        waited = time.monotonic() - self._joining_since > _SILENT_JOIN_SECONDS
        return self._got_assignment or (not self._classic and waited)

    @property
    def may_orphan_partitions(self) -> bool:
        """Whether these settings allow the fault that `orphans.py` describes."""
        is_static = "group.instance.id" in self._clients.config.client
        return is_static and self._classic and self._incremental

    def force_rebalance(self) -> None:
        """Leave the group and join again. Unlike closing, this works for a static member too."""
        self._member.unsubscribe()
        self._subscribe(self._member)

    def poll(self) -> None:
        """Serve the group's events, and call the listeners.

        It does not wait for events. Raises MatsketchError if this worker cannot stay in the group.
        """
        if self._rejoin_at is not None:
            if time.monotonic() < self._rejoin_at:
                return
            self.leave()
            self._member = self._join()
            self._rejoin_at = None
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
        elif _FENCED in error.str() and time.monotonic() > self._fenced_at + _DUPLICATE_SECONDS:
            self._rejoin_after_fencing()
        elif error.fatal() or error.code() in {*DENIALS, KafkaError._FATAL}:
            group = self._clients.config.group
            cause = self._clients.describe(error)
            raise MatsketchError(f"cannot stay in the group {group}: {cause}")
        else:
            self._clients.report_error(error)

    def commit(self, heads: Mapping[PartitionId, tuple[int, Place]], *, wait: bool = False) -> None:
        """Commit each partition's saved offset, with the place of its head as metadata.

        The offsets are for tools that show lag, and the place speeds up the next restore. No result
        depends on them, so a failure is only logged. Blocks only with `wait=True`.
        """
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
        self._got_assignment = False
        self._joining_since = time.monotonic()
        self._rejoin_at = self._joining_since + _REJOIN_SECONDS
        if self._throttle.allows(_UNRELEASED):
            log.warning(
                "another member of %s has this group.instance.id; waiting for its session to end",
                self._clients.config.group,
            )

    def _rejoin_after_fencing(self) -> None:
        """Join with a new client, after Kafka took this static member for a second process.

        That also happens to a single process, if it and the coordinator disagree on its member id:
        a commit under its old id was still on its way, or a new coordinator has only the old id.
        """
        group = self._clients.config.group
        log.warning("the group %s no longer knows this worker's member id; joining again", group)
        self._got_assignment = False
        self._joining_since = time.monotonic()
        self._fenced_at = self._joining_since
        self._rejoin_at = self._joining_since
        self._lost(list(self._owned))
        self._owned.clear()

    def _on_revoke(self, _: Consumer, partitions: list[TopicPartition]) -> None:
        self._owned.difference_update(_ids(partitions))
        self._revoked(_ids(partitions))

    def _on_lost(self, _: Consumer, partitions: list[TopicPartition]) -> None:
        self._got_assignment = False
        self._joining_since = time.monotonic()
        self._owned.difference_update(_ids(partitions))
        if partitions:
            log.warning("lost its place in the group %s; joining again", self._clients.config.group)
        self._lost(_ids(partitions))

    def _on_assign(self, member: Consumer, partitions: list[TopicPartition]) -> None:
        unread = [TopicPartition(*partition, OFFSET_END) for partition in _ids(partitions)]
        (member.incremental_assign if self._incremental else member.assign)(unread)
        member.pause(unread)
        self._got_assignment = True
        self._owned.update(_ids(partitions))
        self._assigned(_ids(partitions))


def _ids(partitions: list[TopicPartition]) -> list[PartitionId]:
    return [PartitionId(partition.topic, partition.partition) for partition in partitions]
