"""Tells the operator when nearly no input can be decoded, and whose fault that is likely to be."""

from consumer.common.events import Events, Records
from consumer.common.logs import Throttle, log
from consumer.decode import Decoder
from consumer.decode.advice import all_zero_warning

_EVENTS_PER_CHECK = 20
_NEARLY_ALL = 0.9
#: A topic may start with many records that are rightly skipped.
_SKIPPED_BEFORE_WARNING = 1000


class InputCheck:
    """Logs an error when nearly all events of one topic cannot be decoded.

    It also warns of a matrix that gets no updates or only zeros, and of a sampling rate that is not
    applied. Late and future events count as good here: they were decoded, so the config fits them.
    """

    def __init__(self, topic: str, decoder: Decoder) -> None:
        self._topic = topic
        self._decoder = decoder
        self._throttle = Throttle()
        self._seen = 0
        self._rejected = 0
        self._has_decoded = False
        self._has_counted = False
        self._skipped = 0
        #: For each matrix whose values have all been 0 so far, how many it has had.
        self._zeros = dict.fromkeys(decoder.matrices, 0)

    def observe(self, records: Records, events: Events, *, counted_before: bool) -> None:
        """`counted_before` says that the partition's state, perhaps restored, holds events."""
        if not self._has_decoded:
            self._check_first_records(records, events)
        if self._zeros:
            self._check_zeros(events)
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

    def _check_first_records(self, records: Records, events: Events) -> None:
        if len(events.times):
            for warning in self._decoder.advise(records.take(slice(events.records[0], None))):
                log.warning("%s: %s", self._topic, warning)
            return
        self._skipped += events.skipped
        if self._skipped >= _SKIPPED_BEFORE_WARNING and self._throttle.allows("skipped"):
            log.warning(
                "no event of %s has been counted yet, and %d were skipped: %s",
                self._topic,
                self._skipped,
                self._decoder.diagnose(records) or "they are empty, or a where leaves them out",
            )

    def _check_zeros(self, events: Events) -> None:
        for name in list(self._zeros):
            values = events.matrices[name].updates.values
            self._zeros[name] += len(values)
            if values.any():
                del self._zeros[name]
            elif self._zeros[name] >= _EVENTS_PER_CHECK:
                del self._zeros[name]
                warning = all_zero_warning(name, self._decoder.matrices[name])
                log.warning("%s: so far, %s", self._topic, warning)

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
