"""Kafka refuses a static member's commit that has an outdated member id."""

from contextlib import closing

import pytest
from confluent_kafka import Consumer

from consumer.common.errors import MatsketchError
from consumer.config.kafka import KafkaConfig
from consumer.kafka.clients import Clients
from consumer.state.log import Place
from consumer.state.position import PartitionId
from consumer.worker.membership import Membership
from tests.faults.stage import eventually
from tests.support.cluster import unique_name

# No heartbeat falls within the test, so it is the commit that is refused.
CLIENT = {
    "group.instance.id": "worker-0",
    "session.timeout.ms": "290000",
    "heartbeat.interval.ms": "200000",
    "partition.assignment.strategy": "cooperative-sticky",
}


def test_a_fenced_commit_makes_a_worker_join_again_but_a_second_one_stops_it(kafka):
    """A frozen worker outdates its own id only in a rare race, so here a second client does it."""
    topic, group = kafka.create_topic("input"), unique_name("group")
    partition, heard = PartitionId(topic, 0), []
    addresses = {"bootstrap_servers": kafka.bootstrap_servers, "input_topics": [topic]}
    membership = Membership(
        Clients(KafkaConfig(**addresses, group=group, client=CLIENT)),
        10,
        assigned=lambda partitions: heard.extend(("assigned", p) for p in partitions),
        revoked=lambda _: None,
        lost=lambda partitions: heard.extend(("lost", p) for p in partitions),
    )

    def poll_until_heard(count):
        eventually(lambda: membership.poll() or len(heard) >= count, f"{count} changes")

    def commit_with_an_outdated_id():
        with closing(Consumer(kafka.client_config(CLIENT | {"group.id": group}))) as twin:
            twin.subscribe([topic])
            eventually(lambda: twin.poll(0) or twin.assignment(), "the second client to join")
        membership.commit({partition: (0, Place(0, 0))})

    try:
        poll_until_heard(1)
        commit_with_an_outdated_id()
        poll_until_heard(3)
        assert heard == [("assigned", partition), ("lost", partition), ("assigned", partition)]
        commit_with_an_outdated_id()
        with pytest.raises(MatsketchError, match="fenced by other consumer"):
            poll_until_heard(5)
    finally:
        membership.leave()
