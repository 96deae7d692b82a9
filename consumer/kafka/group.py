"""What Kafka knows about the workers' consumer group. Permission to read the group is enough."""

from collections.abc import Callable
from typing import Any, NamedTuple

from confluent_kafka import (
    ConsumerGroupState,
    ConsumerGroupTopicPartitions,
    KafkaError,
    KafkaException,
)
from confluent_kafka.admin import AdminClient

from consumer.kafka.cluster import Cluster
from consumer.kafka.hints import parse_hint
from consumer.state.log import UnavailableError
from consumer.state.position import PartitionId

_TRANSIENT_ERRORS = {
    KafkaError._TIMED_OUT,
    KafkaError._TIMED_OUT_QUEUE,
    KafkaError._TRANSPORT,
    KafkaError.COORDINATOR_LOAD_IN_PROGRESS,
    KafkaError.COORDINATOR_NOT_AVAILABLE,
    KafkaError.NOT_COORDINATOR,
    KafkaError.REQUEST_TIMED_OUT,
}


class Member(NamedTuple):
    """One worker in the group, and the partitions that it is assigned."""

    #: Its `group.instance.id`, which the chart sets to the pod's name, or else its address.
    name: str
    partitions: frozenset[PartitionId]


def members(cluster: Cluster) -> list[Member] | None:
    """The group's members, or None during a rebalance or if the cluster does not tell.

    Blocks, and may raise `UnavailableError`.
    """
    if not cluster.takes_admin_calls:
        return None
    name = cluster.clients.config.group
    group = _answer(cluster, AdminClient.describe_consumer_groups, [name])
    if group is None or (group.members and group.state != ConsumerGroupState.STABLE):
        return None
    return [
        Member(
            member.group_instance_id or member.host.lstrip("/"),
            frozenset(
                PartitionId(p.topic, p.partition) for p in member.assignment.topic_partitions
            ),
        )
        for member in group.members
    ]


def committed_topics(cluster: Cluster) -> set[str]:
    """The topics for which a matsketch worker has committed offsets.

    Kafka leaves out those that this login may not describe. Blocks, and may raise
    `UnavailableError`.
    """
    if not cluster.takes_admin_calls:
        return set()
    name = cluster.clients.config.group
    request = [ConsumerGroupTopicPartitions(name)]
    if (found := _answer(cluster, AdminClient.list_consumer_group_offsets, request)) is None:
        return set()
    return {offset.topic for offset in found.topic_partitions or () if parse_hint(offset.metadata)}


def _answer(cluster: Cluster, call: Callable[..., Any], request: object) -> Any:
    """Ask the group's coordinator. None if it never allows this request, as on hosted Kafka."""
    try:
        return cluster.ask_coordinator(call, request)
    except KafkaException as error:
        if error.args[0].code() not in _TRANSIENT_ERRORS:
            return None
        group = cluster.clients.config.group
        cause = cluster.clients.describe(error)
        raise UnavailableError(f"no answer about the group {group}: {cause}") from None
