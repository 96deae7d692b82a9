"""A long history, made quickly: many windows, each with just enough pairs to be sketched."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

from confluent_kafka import Consumer, TopicPartition
from msgspec import json

from tests.support import traffic
from tests.support.service import merged
from tests.support.waiting import wait_until

PARTITIONS = 2
EVENTS_PER_WINDOW = 400
CONFIG = merged(
    traffic.CONFIG,
    {
        # With a static member, a restart need not wait for the dead one's session to end.
        "kafka": {"client": {"group.instance.id": "only"}},
        "estimates": {
            "talkers": {"epsilon": 0.3},
            "energy": {"epsilon": 0.3},
            "ever": {"kind": "totals", "matrix": "traffic", "over": "all"},
        },
    },
)


class History:
    def __init__(self, deployment: Any, output: Consumer) -> None:
        self._deployment, self._output = deployment, output
        self.windows = self._total = 0

    def extend(self, windows: int) -> None:
        span = {"start": self.windows * traffic.WINDOW, "seconds": windows * traffic.WINDOW}
        events = traffic.traffic(windows * EVENTS_PER_WINDOW, **span)
        self._deployment.produce(map(json.encode, events))
        self.windows += windows
        self._total += sum(event["bytes"] for event in events)

    def wait_for_the_right_total(self) -> None:
        """Of all time, so it is right only if nothing of the history was lost or repeated."""
        wanted = self.windows * EVENTS_PER_WINDOW

        def published() -> bool:
            for record in self._output.consume(1000, 0.01):
                message = json.decode(record.value() or b"")
                if (message["estimate"], message["updates"]) == ("ever", wanted):
                    assert (message["result"]["sum"], message["complete"]) == (self._total, True)
                    return True
            return False

        wait_until(published, self._deployment.logs, timeout=900, interval=0)


@contextmanager
def history_of(deployment: Any) -> Iterator[History]:
    settings = deployment.kafka.client_config({"group.id": "watcher", "enable.auto.commit": False})
    with closing(Consumer(settings)) as output:
        output.assign([TopicPartition(deployment.output_topic, 0, 0)])
        yield History(deployment, output)
