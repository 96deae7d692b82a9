"""The cluster of three brokers does to a log what the other tests rely on."""


def test_an_unclean_election_cuts_a_log_on_every_replica(three_brokers):
    topic = three_brokers.create_topic(replicas=[[1, 2]])
    three_brokers.produce(topic, ["kept"] * 10)
    three_brokers.produce(topic, ["cut"] * 5)

    assert three_brokers.cut_log(topic, {0: 10}) == {0: 10}

    three_brokers.produce(topic, ["new"] * 8)
    three_brokers.wipe(2)
    three_brokers.start(2)
    three_brokers.wait_in_sync()
    records = three_brokers.read(topic)
    assert [record.value() for record in records] == [b"kept"] * 10 + [b"new"] * 8
    assert records[10].offset() == 10
    assert records[10].leader_epoch() > records[9].leader_epoch()
