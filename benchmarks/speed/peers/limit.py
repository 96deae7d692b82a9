"""The limit: a loop that only calls `consume()`, with the settings that make it fastest."""

import gc
import sys

from confluent_kafka import Consumer, TopicPartition
from report import Stopwatch

servers, topic, partitions, count = *sys.argv[1:3], int(sys.argv[3]), int(sys.argv[4])
gc.disable()
consumer = Consumer(
    {
        "bootstrap.servers": servers,
        "group.id": "limit",
        "enable.auto.commit": False,
        "enable.auto.offset.store": False,
        "fetch.queue.backoff.ms": 5,
    }
)
consumer.assign([TopicPartition(topic, partition, 0) for partition in range(partitions)])
consumer.consume(1)
watch, left = Stopwatch(), count - 1
while left:
    left -= len(consumer.consume(min(1000, left)))
watch.stop().report(count)
