"""Rejected records: counted, logged, and held until the next checkpoint sends them on."""

import time
from collections import Counter

from consumer import decode
from consumer.common.errors import MatsketchError
from consumer.common.events import Rejection
from consumer.common.logs import Throttle, log
from consumer.common.metrics import WorkerMetrics
from consumer.kafka.messages import Messages
from consumer.kafka.sender import OutgoingRecord, RefusedError, Sender
from consumer.worker import timeliness

_MAX_RECORDS = 50_000
_MAX_BYTES = 32 * 2**20
# After the topic has refused records, sending pauses for this long. Each refusal takes seconds, and
# would delay every checkpoint.
_PAUSE_SECONDS = 30.0


class RejectQueue:
    """Holds rejected records until a checkpoint round sends them to the rejected topic.

    The poll loop calls `add`, `waiting` and `confirm`. The round's thread calls `send`.
    """

    def __init__(self, topic: str, metrics: WorkerMetrics) -> None:
        self._topic = topic
        self._metrics = metrics
        self._waiting: list[OutgoingRecord] = []
        #: The size of the waiting records.
        self.nbytes = 0
        #: How many records at the front of the queue are already sent or given up. If their round
        #: fails later, the next one does not send them again.
        self._done = 0
        self._paused_until = 0.0
        self._throttle = Throttle()
        for reason in (*decode.REASONS, *timeliness.REASONS.values()):
            metrics.rejected.labels(reason)

    @property
    def is_full(self) -> bool:
        return len(self._waiting) > _MAX_RECORDS or self.nbytes > _MAX_BYTES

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
            self._waiting.append(OutgoingRecord(key, value, headers))
            self.nbytes += self._waiting[-1].size

    def waiting(self) -> list[OutgoingRecord]:
        return self._waiting.copy()

    def confirm(self, count: int) -> None:
        """Remove the first `count` records, which have been sent."""
        self.nbytes -= sum(record.size for record in self._waiting[:count])
        del self._waiting[:count]
        self._done = max(0, self._done - count)

    def send(self, sender: Sender, records: list[OutgoingRecord]) -> None:
        """Send what `waiting` returned, and block until Kafka has it.

        It must not run at the same time as `confirm`. Raises UnavailableError in an outage, and the
        records then stay queued. If only the rejected topic is broken, they are counted and
        dropped, because estimates matter more.
        """
        try:
            if time.monotonic() >= self._paused_until:
                self._deliver(sender, records[self._done :])
        except (RefusedError, MatsketchError) as error:
            self._paused_until = time.monotonic() + _PAUSE_SECONDS
            if self._throttle.allows(self._topic):
                log.error("%s; rejected records are only counted", error)
        self._metrics.rejected_unsent.inc(len(records) - self._done)
        self._done = len(records)

    def _deliver(self, sender: Sender, records: list[OutgoingRecord]) -> None:
        for record, offset in zip(records, sender.deliver(self._topic, records), strict=True):
            if offset is None:
                headers = [*(record.headers or [])[-3:], ("omitted", "too large")]
                if sender.send(self._topic, [OutgoingRecord(None, None, headers)]) == [None]:
                    self._metrics.rejected_unsent.inc()
            self._done += 1
