"""Writes reports to the output topic, in parts where one is over the broker's size limit."""

from collections.abc import Callable
from typing import Any

import msgspec

from consumer.common.logs import Throttle, log
from consumer.common.metrics import MergerMetrics
from consumer.estimates.report import Report
from consumer.kafka.sender import Outgoing, Sender


class TopicOutput:
    def __init__(
        self, topic: str, sender: Sender, metrics: MergerMetrics, show: Callable[[Report], None]
    ) -> None:
        self._topic, self._sender, self._metrics, self._show = topic, sender, metrics, show
        self._throttle = Throttle()
        #: What the last call got through before it failed, by `id`.
        self._done: dict[int, Report] = {}

    def publish(self, reports: list[Report]) -> None:
        """After a failure, call it with the same reports: those that arrived are not sent again."""
        waiting = [report for report in reports if id(report) not in self._done]
        records = [Outgoing(report.key.encode(), report.encoded) for report in waiting]
        for report, offset in zip(waiting, self._sender.deliver(self._topic, records), strict=True):
            if offset is not None or self._publish_in_parts(report):
                self._metrics.published.labels(report.message["status"]).inc()
                self._metrics.incomplete.inc(not report.message["complete"])
            self._show(report)
            self._done[id(report)] = report
        self._done.clear()

    def _publish_in_parts(self, report: Report) -> bool:
        lists = [value for value in report.message["result"].values() if isinstance(value, list)]
        longest, count = max(map(len, lists), default=0), 1
        while count < longest:
            count = min(2 * count, longest)
            parts = [_part(report, number, count) for number in range(count)]
            # The largest goes alone, so that no part is published unless all will fit.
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


def _part(report: Report, number: int, count: int) -> Outgoing:
    def share(value: Any) -> Any:
        if not isinstance(value, list):
            return value
        return value[len(value) * number // count : len(value) * (number + 1) // count]

    result = {name: share(value) for name, value in report.message["result"].items()}
    message = report.message | {"result": result, "part": {"number": number + 1, "of": count}}
    key = f"{report.key}/{number + 1}" if number else report.key
    return Outgoing(key.encode(), msgspec.json.encode(message))
