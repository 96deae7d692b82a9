"""Publishes the estimates of the windows that have changed, the most urgent first."""

import time
from collections.abc import Callable, Collection
from itertools import islice
from typing import Protocol

from consumer.common.logs import Throttle, log
from consumer.common.metrics import MergerMetrics
from consumer.common.times import format_time
from consumer.estimates.base import Learner
from consumer.estimates.config import Config
from consumer.estimates.report import Report, Reporter, TrainedModel
from consumer.estimates.sketch_plan import SketchPlan
from consumer.merger.changes import ChangeDetector
from consumer.merger.notify.outbox import Outbox
from consumer.merger.receipts import Receipts
from consumer.merger.sums import WindowSums
from consumer.state.catalog import GoneError
from consumer.state.envelope import NewerStateError
from consumer.state.ledger import Ledger, Publication, StoredOutbox
from consumer.state.log import UnavailableError
from consumer.state.position import CLOCK_JUMP, NEVER
from consumer.windows.silence import empty_windows

# Keeps a round short. So even in a long catch-up, the ledger is stored and a stop is quick.
_WINDOWS_PER_ROUND = 32
# Late events may change every retained window in every interval. So after a pass of corrections,
# the merger pauses for this many times as long as the pass took. The bounds on the pause are in
# intervals.
_REST_FACTOR = 4
_SHORTEST_REST = 0.75
_LONGEST_REST = 12


class Output(Protocol):
    """Where reports are published: the output topic, or a stand-in in tests."""

    def publish(self, reports: list[Report]) -> None:
        """Raises UnavailableError unless all are safe in the output topic."""


class Publisher:
    """Computes and sends estimates, and remembers what it last published of each window.

    Each round it sends new windows first. Then come corrections of final windows, and last the
    amended messages of retired windows.
    """

    def __init__(
        self,
        config: Config,
        sketch_plan: SketchPlan,
        sums: WindowSums,
        receipts: Receipts,
        output: Output,
        metrics: MergerMetrics,
        clock: Callable[[], int],
    ) -> None:
        self._config = config
        self._clock = clock
        self._sums = sums
        self._receipts = receipts
        self._output = output
        self._metrics = metrics
        self._size = config.window.nanoseconds
        self._changes = ChangeDetector(config, sums)
        self._throttle = Throttle()
        self.reporter = Reporter(config, sketch_plan, sums)
        self.outbox = Outbox(config, metrics)
        self.published: dict[int, Publication] = {}
        #: The newest window that has been published as final.
        self.last_final: int | None = None
        #: The newest window that this process itself has published as final.
        self.last_sent_final: int | None = None
        # Reports wait here through an outage. They cannot be computed again, because a model learns
        # from each window only once.
        self._unsent: list[Report] = []
        self._open_due = NEVER
        self._corrections_due = NEVER
        self._corrections_began = NEVER
        # The windows that the current pass of corrections has yet to look at. The last is next.
        self._to_correct: list[int] = []
        # When each window was first seen to have fewer events than its receipt.
        self._shrunk_since: dict[int, int] = {}
        for name in config.estimates:
            metrics.failures.labels(name)

    def hurry(self) -> None:
        """Make the next round publish open windows and corrections, even if they are not due."""
        self._open_due = self._corrections_due = NEVER

    def publish(self, final_before: int, now: int) -> bool:
        """Publish some of the windows that have changed, and return whether more are waiting.

        Blocks on Kafka. May raise UnavailableError or GoneError, and is then safe to call again.
        """
        self.flush()
        self._add_empty_windows(final_before, now)
        began = time.monotonic()
        more = self._publish_newest(final_before, now)
        more |= self._publish_corrections(final_before, now)
        more |= self._publish_amendments()
        has_reports = bool(self._unsent)
        self.flush()
        if has_reports:
            self._metrics.publish_seconds.observe(time.monotonic() - began)
        waiting = (start for start in self._sums.starts() if not self._is_final(start))
        self._metrics.waiting.set(sum(1 for _ in waiting))
        if self._size and self.last_final is not None:
            self._metrics.last_final.set((self.last_final + self._size) / 1e9)
        return more

    def flush(self) -> None:
        """Send the queued reports, and then store their receipts."""
        if self._unsent:
            self._output.publish(self._unsent)
            self._unsent = []
        self._receipts.flush()

    def reports(
        self, start: int, *, final: bool, names: Collection[str] | None = None
    ) -> list[Report]:
        offsets = {str(partition): head.offset for partition, head in self._sums.heads.items()}
        return self.reporter.report(
            start, final=final, offsets=offsets, on_error=self._failed, names=names
        )

    def is_fully_published(self, start: int) -> bool:
        """Whether all that is known of this window has been published as final."""
        publication = self.published.get(start)
        if publication is None or not publication.final:
            return False
        known = self._changes.state_of(start, final=True)
        return known.same_window_state(publication) or known.amount < publication.amount

    def forget_retired(self) -> None:
        """Drop the queued reports and the records of windows that are now retired."""

        def is_retired(start: int | None) -> bool:
            is_old = start is not None and start < self._sums.retirement.before
            return is_old and start not in self._sums.backfilled

        # Another merger has published their last result. Our older report must not replace it.
        self._unsent = [report for report in self._unsent if not is_retired(report.start)]
        for start in list(filter(is_retired, self.published)):
            del self.published[start]
            self._shrunk_since.pop(start, None)
            self.reporter.forget(start)

    def resume(self, ledger: Ledger) -> None:
        """Continue from a ledger: its final windows, its trained models and its outbox.

        Open windows are published again, because the config may have new estimates.
        """
        self.published = {
            s: publication for s, publication in ledger.contents.publications() if publication.final
        }
        self.last_final = max(self.published, default=None)
        self._sums.add_empty(
            s for s, publication in self.published.items() if publication.amount == (0, 0)
        )
        for name, taught in ledger.contents.taught.items():
            if isinstance(estimate := self._config.estimates.get(name), Learner):
                stored = ledger.models[name]
                model = estimate.load_model(stored) if stored else None
                self.reporter.trained_models[name] = TrainedModel(model, taught)
        self.outbox.resume(ledger.contents.outbox or StoredOutbox(), format_time(self._clock()))

    def _add_empty_windows(self, final_before: int, now: int) -> None:
        """Add windows without events to the sums, if the config asks to publish them.

        It adds only the next few, because each stays in memory until it is retired.
        """
        if self._config.window.empty == "publish" and self._size:
            starts = [] if self.last_final is None else [self.last_final]
            starts += (start for start in self._newest() if start < final_before)
            empty = empty_windows(starts, self._size, until=final_before, now=now)
            self._sums.add_empty(islice(empty, 2 * _WINDOWS_PER_ROUND))

    def _newest(self) -> list[int]:
        """The windows after the last final one."""
        last = self.last_final
        return [start for start in self._sums.starts() if last is None or start > last]

    def _publish_newest(self, final_before: int, now: int) -> bool:
        """Queue the windows after the last final one, in time order, which models need."""
        sent = 0
        sent_open = False
        for start in self._newest():
            final = start < final_before
            if not final and now < self._open_due:
                break
            if sent == _WINDOWS_PER_ROUND:
                return True
            # A fast clock can open hundreds of windows ahead. Every event would change the `over`
            # estimates of them all, so those are only published with news of the window itself.
            if self._send(start, final=final, own_news_only=not final and start > now + CLOCK_JUMP):
                sent += 1
                sent_open |= not final
        if sent_open:
            # A little under the interval, so that no checkpoint of the workers is skipped.
            self._open_due = now + self._config.interval * 3 // 4
        return False

    def _publish_corrections(self, final_before: int, now: int) -> bool:
        """Queue the changed windows up to the last final one, newest first."""
        if self.last_final is None:
            return False
        if not self._to_correct and now >= self._corrections_due:
            starts = (start for start in self._sums.starts() if start <= self.last_final)
            self._to_correct = [*sorted(self._sums.backfilled), *starts]
            self._corrections_began = self._clock()
        sent = 0
        while self._to_correct and sent < _WINDOWS_PER_ROUND:
            start = self._to_correct[-1]
            was_final = self._is_final(start)
            if self._sums.can_sum(start) and self._send(start, final=start < final_before):
                sent += 1
                self._metrics.corrections.inc(was_final)
            if self._sums.can_sum(start) and start < final_before:
                self._withdraw_if_shrunk(start, now)
            self._to_correct.pop()
        if sent:
            interval = self._config.interval
            ended = self._clock()
            rest = max(_REST_FACTOR * (ended - self._corrections_began), _SHORTEST_REST * interval)
            self._corrections_due = ended + int(min(rest, _LONGEST_REST * interval))
        return bool(self._to_correct)

    def _withdraw_if_shrunk(self, start: int, now: int) -> None:
        """Mark a window's last messages if they count more events than are now stored.

        That happens when lost state is rebuilt from a truncated log. Readers keep the message with
        the most updates, so a new one with fewer would not replace it.
        """
        _, events, dropped = self._sums.counts(start)
        if not self._receipts.claims_more(start, events + dropped):
            self._shrunk_since.pop(start, None)
            return
        # For a short while, another merger may simply have read further than this one.
        if now - self._shrunk_since.setdefault(start, now) >= _LONGEST_REST * self._config.interval:
            self._unsent += self._receipts.withdrawn(start)
            if start in self.published:
                self.published[start] = self.published[start]._replace(complete=False)

    def _publish_amendments(self) -> bool:
        """Queue amended messages for the retired windows that have had more events."""
        outdated = self._receipts.outdated(self._sums.known_events())
        due = list(islice(outdated, 8 * _WINDOWS_PER_ROUND))
        for start, events in due:
            self._unsent += self._receipts.amended(start, events)
        return len(due) == 8 * _WINDOWS_PER_ROUND

    def _send(self, start: int, *, final: bool, own_news_only: bool = False) -> bool:
        """Queue the reports of a window if it has changed, and return whether it has."""
        new = self._changes.state_of(start, final=final)
        old = self.published.get(start)
        if own_news_only and old is not None and new.same_window_state(old):
            return False
        names = self._changes.estimates_to_send(start, new, old)
        if names is None:
            if old is not None and new.same_window_state(old):
                # An older ledger has no coverage of earlier windows. Record it from now on.
                self.published[start] = new._replace(earlier=new.earlier | old.earlier)
            return False
        reports = self.reports(start, final=final, names=names)
        self._unsent += reports
        self.published[start] = new
        if not final:
            return True
        if self.last_final is None or start > self.last_final:
            # Corrected and backfilled windows never come here, so they page no one.
            self.outbox.observe(reports, self._clock())
        if self.last_final is None or start >= self.last_final:
            self.last_final = self.last_sent_final = start
        _, events, dropped = self._sums.counts(start)
        if events + dropped and (old is None or not new.same_window_state(old)):
            own = (report for report in reports if report.estimate in self._changes.single)
            self._receipts.keep(start, events + dropped, own)
        return True

    def _is_final(self, start: int) -> bool:
        return start in self.published and self.published[start].final

    def _failed(self, estimate: str, error: Exception) -> None:
        if isinstance(error, UnavailableError | GoneError | NewerStateError):
            raise error
        self._metrics.failures.labels(estimate).inc()
        if self._throttle.allows(estimate):
            log.error("the estimate %s could not be made: %s", estimate, error, exc_info=error)
