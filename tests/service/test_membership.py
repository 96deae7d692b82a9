"""A static member that Kafka fences."""

from unittest.mock import Mock

import pytest
from confluent_kafka import KafkaError, TopicPartition

from consumer.config.kafka import KafkaConfig
from consumer.errors import MatsketchError
from consumer.worker.membership import Membership

CAUSE = f"Fatal error: {KafkaError(KafkaError.FENCED_INSTANCE_ID).str()}: OffsetCommit failed"


@pytest.mark.parametrize("had_lost_its_place", [True, False])
def test_it_joins_again_only_if_its_own_commit_can_be_the_cause(had_lost_its_place):
    clients = Mock(config=KafkaConfig(), describe=KafkaError.str)
    member, lost = clients.member.return_value, []
    membership = Membership(clients, 1, assigned=Mock(), revoked=Mock(), lost=lost.extend)
    listeners = member.subscribe.call_args.kwargs
    if had_lost_its_place:
        listeners["on_lost"](member, [])
    listeners["on_assign"](member, [TopicPartition("flows", 3)])
    member.poll.return_value.error.return_value = KafkaError(KafkaError._FATAL, CAUSE)
    if had_lost_its_place:
        membership.poll()
        assert lost == [("flows", 3)] and not membership.has_joined
    # Being fenced again means that there really is a second process.
    with pytest.raises(MatsketchError, match="fenced"):
        membership.poll()
    assert clients.member.call_count == 1 + had_lost_its_place
