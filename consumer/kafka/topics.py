"""Creates the topics that the service writes to."""

from collections.abc import Mapping
from contextlib import suppress

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import ConfigResource, NewTopic  # type: ignore[attr-defined]

from consumer.errors import MatsketchError
from consumer.kafka.clients import TIMEOUT
from consumer.kafka.cluster import Cluster
from consumer.logs import log
from consumer.state.log import UnavailableError

STATE_PARTITIONS = 4
STATE_SETTINGS = {
    "cleanup.policy": "compact",
    # Only closed segments are compacted, and most of what is written is soon overtaken.
    "segment.bytes": str(64 * 2**20),
    "segment.ms": "600000",
    "min.cleanable.dirty.ratio": "0.1",
    "min.compaction.lag.ms": "60000",
    "delete.retention.ms": "3600000",
}
_BROKER_DEFAULT = -1
_TRY_AGAIN = {KafkaError._TIMED_OUT, KafkaError._TRANSPORT, KafkaError.REQUEST_TIMED_OUT}


def ensure_topic(
    cluster: Cluster, name: str, partitions: int = _BROKER_DEFAULT, settings: Mapping[str, str] = {}
) -> None:
    """Raises UnavailableError until it exists, and MatsketchError if it never will."""
    if cluster.topic(name):
        return
    refusal = "the cluster takes no admin calls"
    if cluster.takes_admin_calls:
        wanted = NewTopic(name, partitions, _BROKER_DEFAULT, config=dict(settings))
        try:
            cluster.admin.create_topics([wanted], request_timeout=TIMEOUT)[name].result()
            log.info("created the topic %s", name)
            return
        except KafkaException as error:
            refusal = cluster.clients.describe(error)
            if error.args[0].code() == KafkaError.TOPIC_ALREADY_EXISTS:
                return
            if error.args[0].code() in _TRY_AGAIN:
                raise UnavailableError(f"could not create the topic {name}: {refusal}") from None
    # A producer's question creates it, on a broker that allows that.
    producer = cluster.clients.producer()
    for _ in range(10):
        with suppress(KafkaException):
            if producer.list_topics(name, TIMEOUT).topics[name].partitions:
                return
        producer.poll(0.2)
    compact = " with cleanup.policy=compact" if "cleanup.policy" in settings else ""
    raise MatsketchError(f"cannot create the topic {name} ({refusal}): create it{compact}")


def ensure_state_topic(cluster: Cluster) -> None:
    name = cluster.clients.config.state_topic
    ensure_topic(cluster, name, STATE_PARTITIONS, STATE_SETTINGS)
    if not cluster.takes_admin_calls:
        return
    resource = ConfigResource("topic", name)
    with suppress(KafkaException):  # reading a topic's settings needs a permission of its own
        settings = cluster.admin.describe_configs([resource], request_timeout=TIMEOUT)
        policy = settings[resource].result()["cleanup.policy"].value
        if policy != "compact":
            log.warning(
                "the state topic %s has cleanup.policy=%s, so retention may delete state that is "
                "still needed: set it to compact",
                name,
                policy,
            )
