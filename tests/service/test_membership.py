"""A static member that Kafka fences."""

from unittest.mock import Mock

import pytest
from confluent_kafka import KafkaError, TopicPartition

from consumer.common.errors import MatsketchError
from consumer.config.kafka import KafkaConfig
from consumer.worker.membership import Membership

FENCED = f"Fatal error: {KafkaError(KafkaError.FENCED_INSTANCE_ID).str()}"


@pytest.mark.parametrize("cause", ["OffsetCommit failed", "Fatal consumer error"])
def test_it_joins_again_once(cause):
    clients = Mock(config=KafkaConfig(), describe=KafkaError.str)
    member, lost = clients.member.return_value, []
    membership = Membership(clients, 1, assigned=Mock(), revoked=Mock(), lost=lost.extend)
    member.subscribe.call_args.kwargs["on_assign"](member, [TopicPartition("flows", 3)])
    error = KafkaError(KafkaError._FATAL, f"{FENCED}: {cause}")
    member.poll.return_value.error.return_value = error
    membership.poll()
    assert lost == [("flows", 3)] and not membership.has_joined
    # Being fenced again means that there really is a second process.
    with pytest.raises(MatsketchError, match="fenced"):
        membership.poll()
    assert clients.member.call_count == 2
