"""Follows incidents from window to window, and keeps what each receiver has yet to be told."""

import threading
from collections.abc import Iterable

from consumer.common.logs import Throttle, log
from consumer.common.metrics import MergerMetrics
from consumer.config.base import SECOND
from consumer.config.notify import receiver_names
from consumer.estimates.config import Config
from consumer.estimates.report import Report
from consumer.state.ledger import IncidentNotice, StoredOutbox

#: The most notices that wait for one receiver. Beyond that, the oldest are dropped.
MAX_WAITING = 1_000
_OLD_AFTER = 15 * 60 * SECOND


def is_old_data(config: Config, start: int, now: int) -> bool:
    """Whether the window at `start` was due so long ago that it should page no one."""
    # The newest final window stays the newest until the one after it is due.
    replaced_at = start + 2 * (config.window.nanoseconds or 0) + config.window.grace
    return now - replaced_at > _OLD_AFTER


class Outbox:
    """The incidents that have been announced and are still open, and the notices that wait.

    A new notice can be sent only after it is stored in the ledger. So a merger that restarts knows
    every incident that a receiver has heard of, and can announce its end.

    Any thread may call any method, and none blocks.
    """

    def __init__(self, config: Config, metrics: MergerMetrics) -> None:
        self._config = config
        self._metrics = metrics
        self._estimates = {name for name, e in config.estimates.items() if e.kind == "incidents"}
        self._lock = threading.Lock()
        self._throttle = Throttle()
        #: By estimate and id.
        self._open: dict[tuple[str, str], IncidentNotice] = {}
        self._unstored: list[IncidentNotice] = []
        self._waiting: dict[str, list[IncidentNotice]] = {
            n: [] for n in receiver_names(config.notify)
        }
        #: Whether a notice has been delivered since the last `to_stored`.
        self.has_changed = False
        for receiver, waiting in self._waiting.items():
            metrics.notifications_waiting.labels(receiver).set_function(waiting.__len__)
            metrics.notification_failures.labels(receiver)
            for outcome in ("delivered", "dropped"):
                metrics.notifications.labels(receiver, outcome)

    @property
    def has_unstored(self) -> bool:
        """Whether notices wait for the ledger, which should then be stored at once."""
        return bool(self._unstored)

    def observe(self, reports: Iterable[Report], now: int) -> None:
        """Take in the reports of a window that is final for the first time, in time order."""
        with self._lock:
            for report in reports:
                if report.estimate in self._estimates:
                    self._observe(report, is_old=is_old_data(self._config, report.start or 0, now))

    def to_stored(self) -> StoredOutbox | None:
        """What to put in the ledger, or None if there is nothing. Call `mark_stored` afterwards."""
        with self._lock:
            self.has_changed = False
            waiting = {
                receiver: [*notices, *self._unstored]
                for receiver, notices in self._waiting.items()
                if notices or self._unstored
            }
            if not (self._open or waiting):
                return None
            return StoredOutbox(list(self._open.values()), waiting)

    def mark_stored(self) -> None:
        """Let the new notices be sent, now that the ledger has them."""
        with self._lock:
            for receiver in self._waiting:
                self._enqueue(receiver, self._unstored)
            self._unstored = []

    def resume(self, stored: StoredOutbox, now: str) -> None:
        """Continue from a ledger, which is this merger's own or that of one that is further."""
        with self._lock:
            self._open = {notice.identity: notice for notice in stored.open}
            for receiver, waiting in self._waiting.items():
                known = {(notice.identity, notice.state) for notice in waiting}
                theirs = stored.waiting.get(receiver, [])
                self._enqueue(receiver, [n for n in theirs if (n.identity, n.state) not in known])
            for notice in stored.open:
                if notice.estimate not in self._estimates:
                    self._announce(notice.ended_at(now))

    def waiting(self, receiver: str) -> list[IncidentNotice]:
        """The notices that this receiver has yet to get, oldest first."""
        with self._lock:
            return list(self._waiting[receiver])

    def open_incidents(self) -> list[IncidentNotice]:
        """The newest state of each incident that has been announced and has not ended."""
        with self._lock:
            unstored = {notice.identity for notice in self._unstored}
            return [notice for key, notice in self._open.items() if key not in unstored]

    def remove(self, receiver: str, notices: list[IncidentNotice], outcome: str) -> None:
        """Forget notices that `waiting` gave. `outcome` is "delivered" or "dropped"."""
        done = set(map(id, notices))
        with self._lock:
            waiting = self._waiting[receiver]
            count = len(waiting)
            waiting[:] = [notice for notice in waiting if id(notice) not in done]
            self._metrics.notifications.labels(receiver, outcome).inc(count - len(waiting))
            self.has_changed |= count != len(waiting)

    def _observe(self, report: Report, *, is_old: bool) -> None:
        estimate = report.estimate
        items = {item["id"]: item for item in report.message["result"]["items"]}
        for known in list(self._open.values()):
            # The detector forgets an incident without ending it if it loses its model.
            if known.estimate == estimate and known.item["id"] not in items:
                self._announce(known.ended_at(report.message["window"]["start"]))
        for item in items.values():
            if earlier := self._open.get((estimate, item["id"])):
                notice = IncidentNotice(estimate, item, earlier.labels)
                self._open[notice.identity] = notice
                if notice.state == "ended":
                    self._announce(notice)
            elif item["state"] == "open" and not is_old:
                self._announce(IncidentNotice.first(estimate, item))
            elif item["state"] == "ended" and is_old:
                log.info(
                    "old data, so no one is notified: %s had an incident from %s to %s: %s",
                    estimate,
                    item["start"],
                    item["end"],
                    item["summary"],
                )

    def _announce(self, notice: IncidentNotice) -> None:
        details = notice.item["id"], notice.estimate, notice.item["summary"]
        if notice.state == "open":
            self._open[notice.identity] = notice
            log.warning("incident %s of %s opened: %s", *details)
        else:
            del self._open[notice.identity]
            log.info("incident %s of %s ended: %s", *details)
        self._unstored.append(notice)

    def _enqueue(self, receiver: str, notices: list[IncidentNotice]) -> None:
        waiting = self._waiting[receiver]
        waiting += notices
        if (excess := len(waiting) - MAX_WAITING) > 0:
            del waiting[:excess]
            self._metrics.notifications.labels(receiver, "dropped").inc(excess)
            if self._throttle.allows(receiver):
                log.error("over %d notifications wait for %s: dropping some", MAX_WAITING, receiver)
