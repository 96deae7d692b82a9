"""A test's view of a Kafka cluster: make topics, write to them, read them to the end."""

import json
import uuid
from contextlib import closing

from confluent_kafka import (
    OFFSET_BEGINNING,
    Consumer,
    KafkaError,
    KafkaException,
    Producer,
    TopicPartition,
)
from confluent_kafka.admin import AdminClient, ConfigResource, NewPartitions, NewTopic

from tests.support.waiting import wait_until

TIMEOUT = 60


def unique_name(prefix):
    return f"{prefix}-{uuid.uuid4().hex[:10]}"


class Cluster:
    #: Whether a group's session timeout may be below the least that Kafka allows by default.
    allows_short_sessions = True

    def __init__(self, bootstrap_servers):
        self.bootstrap_servers = bootstrap_servers
        self._admin = None

    def client_config(self, extra=None):
        quiet = {"log_level": 2, "reconnect.backoff.max.ms": 500}
        return {"bootstrap.servers": self.bootstrap_servers, **quiet, **(extra or {})}

    @property
    def admin(self):
        if self._admin is None:
            self._admin = AdminClient(self.client_config())
        return self._admin

    def metadata(self, timeout=5):
        """The brokers and all topics, or None if the cluster does not answer."""
        try:
            return self.admin.list_topics(timeout=timeout)
        except KafkaException:
            return None

    def answers(self):
        metadata = self.metadata(timeout=1)
        return bool(metadata and metadata.brokers)

    def leaders(self, topic):
        """The id of the broker that leads each partition, or -1."""
        found = self.admin.list_topics(timeout=TIMEOUT).topics[topic]
        return {number: partition.leader for number, partition in found.partitions.items()}

    def replicas(self, topic):
        """The ids of the brokers that hold each partition."""
        found = self.admin.list_topics(timeout=TIMEOUT).topics[topic]
        return {number: partition.replicas for number, partition in found.partitions.items()}

    def settings(self, topic):
        """The topic's configuration, defaults included."""
        resource = ConfigResource("topic", topic)
        entries = self.admin.describe_configs([resource])[resource].result()
        return {name: entry.value for name, entry in entries.items()}

    def partitions(self, topic):
        """The numbers of the partitions that have a leader. Asking creates no topic."""
        found = self.admin.list_topics(timeout=TIMEOUT).topics.get(topic)
        return sorted(p.id for p in found.partitions.values() if p.leader >= 0) if found else []

    def create_topic(self, prefix="topic", partitions=1, config=None, *, name=None, replicas=None):
        """Create a topic, uniquely named unless `name` is given, and return its name.

        `replicas` lists the broker ids of each partition, leader first, and replaces `partitions`.
        """
        name = name or unique_name(prefix)
        settings = {key: str(value) for key, value in (config or {}).items()}
        partitions = len(replicas) if replicas else partitions
        placement = {"replica_assignment": replicas} if replicas else {}
        wanted = NewTopic(name, partitions, config=settings, **placement)
        self.admin.create_topics([wanted])[name].result()
        self._wait_for_partitions(name, partitions)
        return name

    def grow_topic(self, topic, partitions):
        self.admin.create_partitions([NewPartitions(topic, partitions)])[topic].result()
        self._wait_for_partitions(topic, partitions)

    def delete_topic(self, topic):
        self.admin.delete_topics([topic])[topic].result()
        self._wait_for_partitions(topic, 0)

    def delete_records(self, topic, partition, before=-1):
        """Do what retention does: drop the records before an offset, by default all of them."""
        for done in self.admin.delete_records([TopicPartition(topic, partition, before)]).values():
            done.result()

    def produce(self, topic, values, *, partition=None, timestamp_ms=0, client=None):
        """Write values (bytes, text, None, or anything JSON) and wait until the broker has them.

        They go round the partitions in turn unless one is named.
        """
        targets = self.partitions(topic) if partition is None else [partition]
        errors = []
        options = {"enable.idempotence": True, "on_delivery": lambda error, _: errors.append(error)}
        producer = Producer(self.client_config(options | (client or {})))
        for number, value in enumerate(values):
            if not isinstance(value, bytes | str | None):
                value = json.dumps(value)
            target = targets[number % len(targets)]
            producer.produce(topic, value, partition=target, timestamp=timestamp_ms)
            if number % 10_000 == 9_999:
                producer.flush(TIMEOUT)
        assert producer.flush(TIMEOUT) == 0, f"records for {topic} were not delivered"
        assert not any(errors), next(filter(None, errors))

    def read(self, topic):
        """Every committed record now in the topic, as confluent_kafka messages."""
        unread = set(self.partitions(topic))
        options = {
            "group.id": unique_name("reader"),
            "enable.auto.commit": False,
            "enable.partition.eof": True,
            "auto.offset.reset": "earliest",
            "fetch.wait.max.ms": 10,
        }
        records = []
        with closing(Consumer(self.client_config(options))) as consumer:
            consumer.assign([TopicPartition(topic, number, OFFSET_BEGINNING) for number in unread])

            def drained():
                for message in consumer.consume(10_000, 0.02):
                    if not message.error():
                        records.append(message)
                    elif message.error().code() == KafkaError._PARTITION_EOF:
                        unread.discard(message.partition())
                    else:
                        raise KafkaException(message.error())
                return not unread

            wait_until(drained, f"the end of {topic}", timeout=TIMEOUT, interval=0)
        return records

    def committed(self, group, topic):
        """A group's committed offsets, by partition."""
        with closing(Consumer(self.client_config({"group.id": group}))) as consumer:
            asked = [TopicPartition(topic, partition) for partition in self.partitions(topic)]
            found = consumer.committed(asked, timeout=TIMEOUT)
        return {each.partition: each.offset for each in found if each.offset >= 0}

    def _wait_for_partitions(self, topic, count):
        wait_until(lambda: len(self.partitions(topic)) == count, f"{count} partitions of {topic}")


class EmbeddedCluster(Cluster):
    """librdkafka's mock cluster. It has no admin calls, and every topic has 4 partitions."""

    def __init__(self):
        self._host = Producer({"test.mock.num.brokers": 1, "log_level": 2})
        (broker,) = self._host.list_topics(timeout=TIMEOUT).brokers.values()
        super().__init__(f"{broker.host}:{broker.port}")

    def create_topic(self, prefix="topic", partitions=4, config=None, *, name=None):
        assert partitions == 4 and not config, "the mock cluster cannot configure a topic"
        name = name or unique_name(prefix)
        self._host.list_topics(name, timeout=TIMEOUT)
        self._wait_for_partitions(name, partitions)
        return name
