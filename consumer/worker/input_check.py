"""Tells the operator when nearly no input can be decoded, and whose fault that is likely to be."""

from consumer.common.events import Events, Records
from consumer.common.logs import Throttle, log
from consumer.decode import Decoder

_EVENTS_PER_VERDICT = 20
_NEARLY_ALL = 0.9


class InputCheck:
    """Watches one topic. Late and future events were decoded, so they speak for the config."""

    def __init__(self, topic: str, decoder: Decoder) -> None:
        self._topic = topic
        self._decoder = decoder
        self._throttle = Throttle()
        self._seen = 0
        self._rejected = 0
        self._has_decoded = False
        self._has_counted = False

    def note(self, records: Records, events: Events, *, counted_before: bool) -> None:
        """`counted_before` says that the partition's state, perhaps restored, holds events."""
        self._has_decoded |= len(events.times) > 0
        self._has_counted |= counted_before
        self._seen += len(events.times) + len(events.rejections)
        self._rejected += len(events.rejections)
        if self._seen < _EVENTS_PER_VERDICT:
            return
        if events.rejections and self._rejected >= _NEARLY_ALL * self._seen:
            self._report_rejections(records, events)
        elif len(events.times):
            self._report_starved_matrix(records, events)
        self._seen = self._rejected = 0

    def _report_rejections(self, records: Records, events: Events) -> None:
        if not self._throttle.allows("rejected"):
            return
        if self._has_decoded:
            blame = "although others were read well, so look at what its producers send"
        elif self._has_counted:
            blame = "although earlier ones were counted, so its records or their settings changed"
        else:
            blame = "and none has ever been read, so the config is probably wrong"
        log.error(
            "nearly every event of %s is being rejected (%d of the last %d), %s: %s",
            self._topic,
            self._rejected,
            self._seen,
            blame,
            self._decoder.diagnose(records) or events.rejections[0].detail,
        )

    def _report_starved_matrix(self, records: Records, events: Events) -> None:
        starved = [name for name, (updates, _) in events.matrices.items() if not len(updates)]
        if not starved or not self._throttle.allows("starved"):
            return
        if cause := self._decoder.diagnose(records):
            log.warning("the matrix %s is getting no updates: %s", starved[0], cause)
