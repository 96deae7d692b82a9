"""Sends each receiver its notices, in a thread of its own."""

import math
import os
import threading
import time
from datetime import UTC, datetime
from typing import Any

from consumer.common.logs import Throttle, log
from consumer.common.metrics import MergerMetrics
from consumer.config.notify import ReceiverConfig, receiver_names
from consumer.estimates.config import Config
from consumer.merger.notify.endpoint import DeliveryError, Endpoint
from consumer.merger.notify.outbox import Outbox
from consumer.merger.notify.payloads import alertmanager_body, slack_body, webhook_body
from consumer.state.ledger import IncidentNotice

_POLL_SECONDS = 0.25
_REFRESH_SECONDS = 60.0
_LONGEST_RETRY_SECONDS = 60.0
# The limit in a storm: this many requests at once, and then one in each period. Notices are not
# lost by it. They wait, and then share a request.
_BURST = 10
_PERIOD_SECONDS = 30.0
_NOTICES_PER_REQUEST = 100


class Delivery:
    """Delivers to one receiver: tries again after failures, and limits the rate of requests.

    The constructor raises UsageError if the receiver's URL is missing from the environment.
    """

    def __init__(
        self,
        name: str,
        receiver: ReceiverConfig,
        group: str,
        outbox: Outbox,
        metrics: MergerMetrics,
    ) -> None:
        self._name = name
        self._receiver = receiver
        self._group = group
        self._outbox = outbox
        self._failures = metrics.notification_failures.labels(name)
        suffix = "/api/v2/alerts" if receiver.type == "alertmanager" else ""
        self._endpoint = Endpoint(receiver.resolve_url(os.environ), suffix)
        self._throttle = Throttle()
        self._retry_seconds = 1.0
        self._retry_at = -math.inf
        self._refresh_at = -math.inf
        #: When the whole burst will be allowed again, if nothing more is sent.
        self._rested_at = -math.inf

    def start(self, stopping: threading.Event) -> None:
        """Deliver until `stopping` is set. Nothing waits for the thread, as a receiver may hang."""

        def run() -> None:
            while not stopping.wait(_POLL_SECONDS):
                self.step(time.monotonic())

        threading.Thread(target=run, name=f"notify {self._name}", daemon=True).start()

    def step(self, now: float) -> None:
        """Send one request if one is due and allowed. `now` is in seconds. Blocks on HTTP."""
        if now < self._retry_at or self._rested_at - now > (_BURST - 1) * _PERIOD_SECONDS:
            return
        refreshed = []
        if self._receiver.type == "alertmanager" and now >= self._refresh_at:
            refreshed = self._outbox.open_incidents()
        notices = self._outbox.waiting(self._name)
        if self._receiver.type != "slack":  # Slack's message has a bounded length anyway
            notices = notices[:_NOTICES_PER_REQUEST]
        if not (notices or refreshed):
            return
        try:
            self._endpoint.post(self._body([*refreshed, *notices]))
        except DeliveryError as error:
            self._failures.inc()
            if not error.is_refusal:
                self._retry_later(now, error)
                return
            log.error("%s refused %d notifications: %s", self._name, len(notices), error)
            self._outbox.remove(self._name, notices, "dropped")
        else:
            self._outbox.remove(self._name, notices, "delivered")
        self._retry_seconds = 1.0
        self._rested_at = max(self._rested_at, now) + _PERIOD_SECONDS
        if refreshed:
            self._refresh_at = now + _REFRESH_SECONDS

    def _retry_later(self, now: float, error: DeliveryError) -> None:
        self._retry_at = now + self._retry_seconds
        self._retry_seconds = min(2 * self._retry_seconds, _LONGEST_RETRY_SECONDS)
        if self._throttle.allows("failure"):
            log.warning("cannot notify %s: %s; trying again", self._name, error)

    def _body(self, notices: list[IncidentNotice]) -> Any:
        if self._receiver.type == "alertmanager":
            return alertmanager_body(self._group, notices, self._receiver.labels, datetime.now(UTC))
        if self._receiver.type == "slack":
            return slack_body(self._group, notices)
        return webhook_body(self._group, notices)


def deliveries(config: Config, outbox: Outbox, metrics: MergerMetrics) -> list[Delivery]:
    """A `Delivery` for each receiver of the config, not yet started."""
    if config.notify and all(each.kind != "incidents" for each in config.estimates.values()):
        log.warning("notify has nothing to send: add an estimate with kind: incidents")
    return [
        Delivery(name, receiver, config.kafka.group, outbox, metrics)
        for name, receiver in zip(receiver_names(config.notify), config.notify, strict=True)
    ]
