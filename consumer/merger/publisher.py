"""Decides which windows have news, and publishes their estimates."""

from typing import Protocol

from consumer.config.model import Config
from consumer.estimates.base import Learner
from consumer.estimates.report import Lesson, Report, Reporter
from consumer.logs import Throttle, log
from consumer.merger.ledger import Ledger, Publication
from consumer.merger.sums import WindowSums
from consumer.metrics import MergerMetrics
from consumer.state.catalog import GoneError
from consumer.state.envelope import NewerStateError
from consumer.state.log import UnavailableError
from consumer.state.position import NEVER
from consumer.windows import Blueprint

# Keeps a round short, so that the ledger is stored and a stop is heard during a long catch-up.
_WINDOWS_PER_ROUND = 32


class Output(Protocol):
    def publish(self, reports: list[Report]) -> None:
        """Raises UnavailableError unless all are safe in the output topic."""


class Publisher:
    def __init__(
        self,
        config: Config,
        blueprint: Blueprint,
        sums: WindowSums,
        output: Output,
        metrics: MergerMetrics,
    ) -> None:
        self._config, self._sums, self._output, self._metrics = config, sums, output, metrics
        self._size = config.window.nanoseconds
        self.reporter = Reporter(config, blueprint, sums)
        self.published: dict[int, Publication] = {}
        # Reports wait here through an outage, because a learner is shown each window only once.
        self._unsent: list[Report] = []
        self.open_due = NEVER
        #: The newest window that this process itself has published as final.
        self.last_sent_final: int | None = None
        self._throttle = Throttle()
        for name in config.estimates:
            metrics.failures.labels(name)

    @property
    def last_final(self) -> int | None:
        return max((start for start, said in self.published.items() if said.final), default=None)

    def publish(self, final_before: int, now: int) -> bool:
        """Publish the windows with news, oldest first, and say whether more are waiting."""
        due = self._due(final_before, open_too=now >= self.open_due)
        more = len(due) > _WINDOWS_PER_ROUND
        self.flush()
        if due:
            with self._metrics.publish_seconds.time():
                for start, news in due[:_WINDOWS_PER_ROUND]:
                    self._unsent += self.reports(start, final=news.final)
                    self.published[start] = news
                    if news.final:
                        self.last_sent_final = max(start, self.last_sent_final or NEVER)
                    elif not more:
                        # A little under the interval, so that it falls in step with the workers.
                        self.open_due = now + self._config.interval * 3 // 4
                self.flush()
        finals = sum(said.final for said in self.published.values())
        self._metrics.waiting.set(max(0, len(self._sums.starts()) - finals))
        if self._size and (last := self.last_final) is not None:
            self._metrics.last_final.set((last + self._size) / 1e9)
        return more

    def flush(self) -> None:
        if self._unsent:
            self._output.publish(self._unsent)
            self._unsent = []

    def reports(self, start: int, *, final: bool) -> list[Report]:
        offsets = {str(partition): head.offset for partition, head in self._sums.heads.items()}
        return self.reporter.report(start, final=final, offsets=offsets, on_error=self._failed)

    def is_settled(self, start: int) -> bool:
        """Whether all that is known of this window has been published as final."""
        said = self.published.get(start)
        return said is not None and said.final and said.updates >= self._sums.updates(start)

    def forget_before(self, before: int) -> None:
        # Another merger has had the last word on these, and a late report would replace it.
        self._unsent = [r for r in self._unsent if r.start is None or r.start >= before]
        for start in [start for start in self.published if start < before]:
            del self.published[start]
            self.reporter.forget(start)

    def resume(self, ledger: Ledger) -> None:
        """Go on from there. Open windows are published afresh, as the estimates may be new."""
        self.published = {s: said for s, said in ledger.contents.published.items() if said.final}
        for name, taught in ledger.contents.taught.items():
            if isinstance(estimate := self._config.estimates.get(name), Learner):
                stored = ledger.models[name]
                model = estimate.load_model(stored) if stored else None
                self.reporter.lessons[name] = Lesson(model, taught)

    def _due(self, final_before: int, *, open_too: bool) -> list[tuple[int, Publication]]:
        starts = self._sums.starts()
        due = [
            (start, news)
            for start in starts
            if (open_too or start < final_before) and (news := self._news(start, final_before))
        ]
        if due and any(estimate.over for estimate in self._config.estimates.values()):
            # The newest span takes in the windows before it.
            said = self.published.get(starts[-1])
            if starts[-1] != due[-1][0] and said and not said.final and not due[-1][1].final:
                due.append((starts[-1], said))
        return due

    def _news(self, start: int, final_before: int) -> Publication | None:
        span = (start, start + self._size) if self._size else (None, None)
        final, said = start < final_before, self.published.get(start)
        news = Publication(self._sums.updates(start), final, not self._sums.has_gap(*span))
        # A final window is only ever corrected by a later final one.
        if said and said.final and not (final and news.updates >= said.updates):
            return None
        return None if news == said else news

    def _failed(self, estimate: str, error: Exception) -> None:
        if isinstance(error, UnavailableError | GoneError | NewerStateError):
            raise error
        self._metrics.failures.labels(estimate).inc()
        if self._throttle.allows(estimate):
            log.error("the estimate %s could not be made: %s", estimate, error, exc_info=error)
