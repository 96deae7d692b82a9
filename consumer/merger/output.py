"""Writes reports to the output topic, in parts where one is over the broker's size limit."""

from collections.abc import Callable
from typing import Any

import msgspec

from consumer.common.logs import Throttle, log
from consumer.common.metrics import MergerMetrics
from consumer.estimates.report import Report
from consumer.kafka.sender import OutgoingRecord, Sender


class TopicOutput:
    """Publishes reports to the output topic, and passes each one to `on_published`."""

    def __init__(
        self,
        topic: str,
        sender: Sender,
        metrics: MergerMetrics,
        on_published: Callable[[Report], None],
    ) -> None:
        self._topic = topic
        self._sender = sender
        self._metrics = metrics
        self._on_published = on_published
        self._throttle = Throttle()
        #: The reports, by `id`, that the last call sent before it failed.
        self._done: dict[int, Report] = {}

    def publish(self, reports: list[Report]) -> None:
        """Block until Kafka has all the reports, or raise UnavailableError.

        After a failure, call it again with the same reports. Those that arrived are not repeated.
        """
        waiting = [report for report in reports if id(report) not in self._done]
        records = [OutgoingRecord(report.key.encode(), report.encoded) for report in waiting]
        for report, offset in zip(waiting, self._sender.deliver(self._topic, records), strict=True):
            if offset is not None or self._publish_in_parts(report):
                self._metrics.published.labels(report.message["status"]).inc()
                self._metrics.incomplete.inc(not report.message["complete"])
            self._on_published(report)
            self._done[id(report)] = report
        self._done.clear()

    def _publish_in_parts(self, report: Report) -> bool:
        lists = [value for value in report.message["result"].values() if isinstance(value, list)]
        longest = max(map(len, lists), default=0)
        count = 1
        while count < longest:
            count = min(2 * count, longest)
            parts = [_part(report, number, count) for number in range(count)]
            # The largest part is sent first, so that no part is published unless all will fit.
            parts.sort(key=lambda part: len(part.key or b"") + len(part.value or b""))
            if self._sender.send(self._topic, parts[-1:]) != [None]:
                return None not in self._sender.send(self._topic, parts[:-1])
        self._metrics.failures.labels(report.estimate).inc()
        if self._throttle.allows(report.estimate):
            log.error(
                "the estimate %s takes %d bytes, and even in parts is over the limit of the topic "
                "%s: raise its max.message.bytes",
                report.estimate,
                len(report.encoded),
                self._topic,
            )
        return False


def _part(report: Report, number: int, count: int) -> OutgoingRecord:
    def slice_of(value: Any) -> Any:
        if not isinstance(value, list):
            return value
        return value[len(value) * number // count : len(value) * (number + 1) // count]

    result = {name: slice_of(value) for name, value in report.message["result"].items()}
    message = report.message | {"result": result, "part": {"number": number + 1, "of": count}}
    key = f"{report.key}/{number + 1}" if number else report.key
    return OutgoingRecord(key.encode(), msgspec.json.encode(message))
