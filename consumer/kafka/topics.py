"""Creates the topics that the service writes to."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import ConfigResource, NewTopic  # type: ignore[attr-defined]

from consumer.common.errors import MatsketchError
from consumer.common.logs import log
from consumer.kafka.clients import TIMEOUT
from consumer.kafka.cluster import DENIALS, Cluster
from consumer.state.log import UnavailableError

STATE_PARTITIONS = 4
_COMPACT = {"cleanup.policy": "compact"}
STATE_SETTINGS = _COMPACT | {
    # Only closed segments are compacted, and most of what is written is soon overtaken.
    "segment.bytes": str(64 * 2**20),
    "segment.ms": "600000",
    "min.cleanable.dirty.ratio": "0.1",
    "min.compaction.lag.ms": "60000",
    "delete.retention.ms": "3600000",
}
_BROKER_DEFAULT = -1
_USUAL_REPLICAS = 3
_TRY_AGAIN = {
    KafkaError._TIMED_OUT,
    KafkaError._TRANSPORT,
    KafkaError.NOT_CONTROLLER,
    KafkaError.REQUEST_TIMED_OUT,
    KafkaError.THROTTLING_QUOTA_EXCEEDED,
}


class CannotCreateError(MatsketchError):
    """The topic does not exist, and the cluster refuses to create it."""


def ensure_topic(cluster: Cluster, name: str) -> None:
    """Create the topic if it is missing. Blocks.

    Raises UnavailableError if trying again may help, and CannotCreateError if not. Do not use it
    for the state topic, because the topic may get the broker's default settings.
    """
    if cluster.topic(name):
        return
    refusal = _create(cluster, name, _BROKER_DEFAULT, [{}])
    if refusal and not _auto_create(cluster, name):
        raise CannotCreateError(f"cannot create the topic {name} ({refusal}): create it")


def ensure_own_topic(cluster: Cluster, name: str) -> None:
    """Like `ensure_topic`, for the output or the rejected topic at the start.

    If the rejected topic cannot be created, that is only logged: the service can run without it.
    """
    try:
        ensure_topic(cluster, name)
    except CannotCreateError as error:
        if name != cluster.clients.config.rejected_topic:
            raise
        log.error("%s; rejected records are only counted", error)


def ensure_state_topic(cluster: Cluster) -> None:
    """Like `ensure_topic`, but always compacted. Warns if the topic could lose state."""
    name = cluster.clients.config.state_topic
    if not cluster.topic(name):
        # Serverless clusters refuse most settings, and only this one is needed.
        refusal = _create(cluster, name, STATE_PARTITIONS, [STATE_SETTINGS, _COMPACT])
        # The embedded broker has no other way to create a topic, and deletes nothing by age.
        if refusal and not (cluster.is_embedded and _auto_create(cluster, name)):
            raise CannotCreateError(
                f"cannot create the topic {name} ({refusal}): create it with cleanup.policy=compact"
            )
    if cluster.takes_admin_calls:
        _check_replicas(cluster, name)
        _check_cleanup_policy(cluster, name)


def _create(
    cluster: Cluster, name: str, partitions: int, choices: Sequence[Mapping[str, str]]
) -> str | None:
    """Create it with the first settings that the cluster accepts, or return why it refuses."""
    if not cluster.takes_admin_calls:
        return "the cluster takes no admin calls"
    refusal = None
    brokers = cluster.broker_count()
    for replicas in _replica_choices(cluster, name, brokers):
        for settings in choices:
            error = _request(cluster, NewTopic(name, partitions, replicas, config=dict(settings)))
            if error is None:
                remark = f", but not as first asked ({refusal})" if refusal else ""
                log.info("created the topic %s%s", name, remark)
                return None
            if error.code() == KafkaError.TOPIC_ALREADY_EXISTS:
                return None
            refusal = cluster.clients.describe(error)
            if error.code() in DENIALS:
                return refusal
            lacks_brokers = error.code() == KafkaError.INVALID_REPLICATION_FACTOR
            if error.code() in _TRY_AGAIN or (lacks_brokers and brokers < replicas):
                raise UnavailableError(f"could not create the topic {name}: {refusal}")
    return refusal


def _request(cluster: Cluster, wanted: NewTopic) -> KafkaError | None:
    try:
        cluster.admin.create_topics([wanted], request_timeout=TIMEOUT)[wanted.topic].result()
    except KafkaException as error:
        cause: KafkaError = error.args[0]
        return cause
    return None


def _replica_choices(cluster: Cluster, name: str, brokers: int) -> list[int]:
    """The replication factors to try, best first.

    Reading the cluster's default needs a permission of its own, and it is often left at 1.
    """
    if name in cluster.clients.config.input_topics:
        return [_BROKER_DEFAULT]
    usual = _USUAL_REPLICAS if brokers >= _USUAL_REPLICAS else 1
    wanted = max(_input_replicas(cluster), usual)
    return [wanted, _BROKER_DEFAULT] if wanted > 1 else [_BROKER_DEFAULT]


def _input_replicas(cluster: Cluster) -> int:
    return max(map(cluster.replicas, cluster.clients.config.input_topics))


def _auto_create(cluster: Cluster, name: str) -> bool:
    """Create the topic by asking a producer for its metadata, if the broker allows that."""
    producer = cluster.clients.producer({"allow.auto.create.topics": True})
    for _ in range(10):
        try:
            if producer.list_topics(name, TIMEOUT).topics[name].partitions:
                return True
        except KafkaException as error:
            cause = cluster.clients.describe(error)
            raise UnavailableError(f"could not create the topic {name}: {cause}") from None
        producer.poll(0.2)
    return False


def _check_replicas(cluster: Cluster, name: str) -> None:
    own = cluster.replicas(name)
    if 0 < own < (needed := _input_replicas(cluster)):
        log.warning(
            "the state topic %s has a replication factor of %d and the input has %d, so it can be "
            "lost with brokers that the input outlives: raise it with kafka-reassign-partitions.sh",
            name,
            own,
            needed,
        )


def _check_cleanup_policy(cluster: Cluster, name: str) -> None:
    resource = ConfigResource("topic", name)
    with suppress(KafkaException):  # reading a topic's settings needs a permission of its own
        settings = cluster.admin.describe_configs([resource], request_timeout=TIMEOUT)
        policy = settings[resource].result().get("cleanup.policy")
        if policy is not None and policy.value != "compact":
            log.warning(
                "the state topic %s has cleanup.policy=%s, so retention may delete state that is "
                "still needed: set it to compact",
                name,
                policy.value,
            )
