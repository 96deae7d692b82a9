"""Tells the operator when nearly no input can be decoded, and whose fault that is likely to be."""

from consumer.common.events import Events, Records
from consumer.common.logs import Throttle, log
from consumer.decode import Decoder

_EVENTS_PER_CHECK = 20
_NEARLY_ALL = 0.9


class InputCheck:
    """Logs an error when nearly all events of one topic cannot be decoded.

    It also warns of a matrix that gets no updates. Late and future events count as good here: they
    were decoded, so the config fits them.
    """

    def __init__(self, topic: str, decoder: Decoder) -> None:
        self._topic = topic
        self._decoder = decoder
        self._throttle = Throttle()
        self._seen = 0
        self._rejected = 0
        self._has_decoded = False
        self._has_counted = False

    def observe(self, records: Records, events: Events, *, counted_before: bool) -> None:
        """`counted_before` says that the partition's state, perhaps restored, holds events."""
        self._has_decoded |= len(events.times) > 0
        self._has_counted |= counted_before
        self._seen += len(events.times) + len(events.rejections)
        self._rejected += len(events.rejections)
        if self._seen < _EVENTS_PER_CHECK:
            return
        if events.rejections and self._rejected >= _NEARLY_ALL * self._seen:
            self._report_rejections(records, events)
        elif len(events.times):
            self._report_empty_matrix(records, events)
        self._seen = self._rejected = 0

    def _report_rejections(self, records: Records, events: Events) -> None:
        if not self._throttle.allows("rejected"):
            return
        if self._has_decoded:
            advice = "although others were read well, so look at what its producers send"
        elif self._has_counted:
            advice = "although earlier ones were counted, so its records or their settings changed"
        else:
            advice = "and none has ever been read, so the config is probably wrong"
        log.error(
            "nearly every event of %s is being rejected (%d of the last %d), %s: %s",
            self._topic,
            self._rejected,
            self._seen,
            advice,
            self._decoder.diagnose(records) or events.rejections[0].detail,
        )

    def _report_empty_matrix(self, records: Records, events: Events) -> None:
        empty = [name for name, (updates, _) in events.matrices.items() if not len(updates)]
        if not empty or not self._throttle.allows("starved"):
            return
        if cause := self._decoder.diagnose(records):
            log.warning("the matrix %s is getting no updates: %s", empty[0], cause)
