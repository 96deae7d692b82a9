"""Rejected records: counted, logged, and held until the next checkpoint sends them on."""

from collections import Counter

from consumer import decode
from consumer.decode.batch import Rejection
from consumer.errors import MatsketchError
from consumer.kafka.messages import Messages
from consumer.kafka.sender import Outgoing, Sender
from consumer.logs import Throttle, log
from consumer.metrics import WorkerMetrics
from consumer.worker import timeliness

_MAX_RECORDS = 50_000
_MAX_BYTES = 32 * 2**20


class Rejects:
    def __init__(self, topic: str, metrics: WorkerMetrics) -> None:
        self._topic, self._metrics = topic, metrics
        self._waiting: list[Outgoing] = []
        self._bytes = 0
        self._throttle = Throttle()
        for reason in (*decode.REASONS, *timeliness.REASONS.values()):
            metrics.rejected.labels(reason)

    @property
    def is_full(self) -> bool:
        return len(self._waiting) > _MAX_RECORDS or self._bytes > _MAX_BYTES

    def add(self, messages: Messages, rejections: list[Rejection]) -> None:
        def origin(record: int) -> str:
            return f"{messages.source}@{messages.offsets[record]}"

        for reason, count in Counter(rejection.reason for rejection in rejections).items():
            self._metrics.rejected.labels(reason).inc(count)
            if self._throttle.allows(reason):
                record, _, detail = next(r for r in rejections if r.reason == reason)
                where = origin(record)
                log.warning("rejected %s (%s): %s; see %s", where, reason, detail, self._topic)
        # A record goes once, with the reason of its first bad event.
        firsts = {rejection.record: rejection for rejection in reversed(rejections)}
        for record, reason, detail in sorted(firsts.values()):
            key, value, headers = messages.original(record)
            headers += [("reason", reason), ("origin", origin(record)), ("detail", detail)]
            self._waiting.append(Outgoing(key, value, headers))
            self._bytes += len(value)

    def waiting(self) -> list[Outgoing]:
        return self._waiting.copy()

    def confirm(self, count: int) -> None:
        """Let go of the first ones, which have been sent."""
        self._bytes -= sum(len(record.value or b"") for record in self._waiting[:count])
        del self._waiting[:count]

    def send(self, sender: Sender, records: list[Outgoing]) -> None:
        """Any thread may call this. It raises only where trying again can help."""
        try:
            offsets = sender.send(self._topic, records)
            pointers = [
                Outgoing(None, None, [*(record.headers or [])[-3:], ("omitted", "too large")])
                for record, offset in zip(records, offsets, strict=True)
                if offset is None
            ]
            sender.send(self._topic, pointers)
        except MatsketchError as error:
            if self._throttle.allows(self._topic):
                log.error("%s; rejected records are only counted", error)
