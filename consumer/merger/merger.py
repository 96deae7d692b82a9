"""One round of the merger: read, decide what is final, publish, retire, and store the ledger."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from msgspec import UNSET

from consumer.common.errors import UsageError
from consumer.common.logs import log
from consumer.common.metrics import MergerMetrics
from consumer.estimates.config import Config
from consumer.estimates.sketch_plan import SketchPlan
from consumer.merger.finality import Finality, Frontier
from consumer.merger.follower import StateFollower
from consumer.merger.publisher import Output, Publisher
from consumer.merger.receipts import Receipts
from consumer.merger.retention import Retention
from consumer.merger.sums import WindowSums
from consumer.state.catalog import GoneError
from consumer.state.fingerprint import Fingerprint
from consumer.state.keys import Version
from consumer.state.ledger import Ledger, LedgerContents
from consumer.state.position import NEVER, Gap, PartitionId

_LEDGER_INTERVALS = 4


class InputEnds(NamedTuple):
    """The end offset of each input partition, and the id of each input topic."""

    ends: Mapping[PartitionId, int]
    topic_ids: Mapping[str, str | None]


class Merger:
    """The merger's logic, without threads or Kafka clients, so that a simulation can run it.

    Several mergers may run at once. They publish the same results, and each adopts the other's
    ledger if that has retired more.
    """

    def __init__(
        self,
        config: Config,
        sketch_plan: SketchPlan,
        fingerprint: Fingerprint,
        follower: StateFollower,
        inputs: Callable[[], InputEnds],
        output: Output,
        metrics: MergerMetrics,
        clock: Callable[[], int],
    ) -> None:
        self._config = config
        self._fingerprint = fingerprint
        self._follower = follower
        self._inputs = inputs
        self._metrics = metrics
        self._clock = clock
        self._size = config.window.nanoseconds or 0
        self.sums = WindowSums(config, sketch_plan, fingerprint, follower.catalog, metrics)
        receipts = Receipts(follower.catalog, follower.writer)
        self.publisher = Publisher(config, sketch_plan, self.sums, receipts, output, metrics, clock)
        self._retention = Retention(config, self.sums, self.publisher)
        self._finality = Finality(config)
        self._sequence = 0
        self._retired_at = NEVER
        self._known_holes: set[Gap] = set()
        self._unreadable: Version | None = None
        self._started = False
        self._needs_refresh = True
        self._ledger_due = False
        self._ledger_time = NEVER
        #: Input offsets that no head covers yet.
        self.lag = 0
        self.partitions = 0

    def step(self, *, last: bool = False) -> bool:
        """Do a round, and return whether another should follow at once.

        With `last=True`, publish open windows and store the ledger now, even if they are not due.
        Blocks on Kafka. After UnavailableError, it is safe to call it again.
        """
        if last:
            self._ledger_time = NEVER
            self.publisher.hurry()
        try:
            more = self._round()
        except GoneError as error:
            # Usually the next round reads the version that replaced it. So the entry is given up
            # only if it fails twice in a row.
            if error.entry.version == self._unreadable:
                log.error("%s in the state topic is deleted or damaged", error)
                self._follower.catalog.drop(error.entry)
                self._needs_refresh = True
            self._unreadable = error.entry.version
            return True
        self._unreadable = None
        return more

    def _store_ledger(self) -> None:
        if not self._ledger_due:
            return
        self.publisher.flush()
        follower = self._follower
        archive = self.sums.retired_sum
        trained_models = self.publisher.reporter.trained_models
        published = self.publisher.published
        stored = follower.ledger.contents.sequence if follower.ledger else 0
        self._sequence = max(self._sequence, stored) + 1
        contents = LedgerContents(
            self._fingerprint,
            self._sequence,
            self.sums.retirement,
            {start: publication[:3] for start, publication in published.items()},
            {name: trained.last_window for name, trained in trained_models.items()},
            list(follower.catalog.entries()),
            follower.cursor,
            {start: publication[3:] for start, publication in published.items()},
            follower.landmarks,
            self._config.kafka.input_topics,
            tuple(sorted(self.sums.topics)),
            self._retention.waits,
            self.publisher.outbox.to_stored() or UNSET,
        )
        models = {
            name: b"" if trained.model is None else trained.model.to_bytes()
            for name, trained in trained_models.items()
        }
        follower.store(Ledger(contents, archive.to_bytes() if archive else b"", models))
        self.publisher.outbox.mark_stored()
        self._ledger_due = False
        self._ledger_time = self._clock()

    def _round(self) -> bool:
        if self._follower.catch_up():
            self._needs_refresh = self._ledger_due = True
        if self._adopt_ledger():
            return True  # to read the heads that its writer had seen
        self._refresh()
        if self._has_unconfirmed_holes():
            return True
        now = self._clock()
        frontier = self._frontier(now)
        last_final = self.publisher.last_final
        more = self.publisher.publish(frontier.final_before, now)
        self._ledger_due |= self.publisher.last_final != last_final
        # After retiring, every share is listed again, which a long catch-up cannot afford often.
        may_retire = not more or now - self._retired_at >= _LEDGER_INTERVALS * self._config.interval
        if may_retire and self._retention.retire(frontier, now):
            self._needs_refresh = self._ledger_due = True
            self._refresh()
            self._retired_at = self._clock()
        outbox = self.publisher.outbox
        self._ledger_due |= outbox.has_unstored or outbox.has_changed
        is_time = now - self._ledger_time >= _LEDGER_INTERVALS * self._config.interval
        if is_time or outbox.has_unstored:
            self._store_ledger()
        self._follower.sweep(self.sums.retirement)
        return more

    def _refresh(self) -> None:
        if self._needs_refresh:
            for start in self.sums.refresh():
                self.publisher.reporter.forget(start)
            self.publisher.forget_retired()
            self._needs_refresh = False

    def _has_unconfirmed_holes(self) -> bool:
        """Whether windows are newly missing from the state topic.

        The topic is then read once more before anything is published, because a ledger that we have
        not read yet may have retired them.
        """
        new = self.sums.holes - self._known_holes
        self._known_holes = set(self.sums.holes)
        if new:
            log.warning(
                "closed windows seem to be missing from the state topic, which makes results "
                "incomplete unless workers can rebuild them. It may have lost records in an "
                "unclean election, or its cleanup.policy may not be compact alone"
            )
        return bool(new)

    def _frontier(self, now: int) -> Frontier:
        ends, topic_ids = self._inputs()
        heads = self.sums.heads
        for partition, head in heads.items():
            head.require_same_log(topic_ids.get(partition.topic))
        read = {partition: head.offset for partition, head in heads.items()}
        self.lag = sum(max(0, end - read.get(partition, 0)) for partition, end in ends.items())
        self.partitions = len(ends)
        self._metrics.lag.set(self.lag)
        return self._finality.frontier(heads, ends, now)

    def _adopt_ledger(self) -> bool:
        """Adopt the stored ledger at the start, and whenever another merger has retired more."""
        ledger = self._follower.ledger
        started = self._started
        self._started = True
        if ledger is None:
            return False
        contents = ledger.contents
        self._require_same_pipeline(contents)
        if started and self.sums.retirement.covers(contents.retirement):
            return False
        self.sums.topics.update(contents.all_topics or contents.topics_in_catalog())
        self.sums.adopt(contents.retirement, ledger.archive)
        own_final = self.publisher.last_final
        if own_final is None or own_final + self._size < contents.retirement.before:
            self.publisher.resume(ledger)
            self._retention.waits = contents.waits or self._retention.waits
        self._needs_refresh = True
        self._ledger_due |= contents.fingerprint != self._fingerprint
        self._ledger_due |= contents.input_topics != self._config.kafka.input_topics
        return True

    def _require_same_pipeline(self, stored: LedgerContents) -> None:
        kafka = self._config.kafka
        theirs = set(stored.input_topics) or stored.topics_in_catalog()
        if theirs and theirs.isdisjoint(kafka.input_topics):
            raise UsageError(
                f"the group {kafka.group} belongs to a pipeline that reads "
                f"{', '.join(sorted(theirs))}: give this one a kafka.group of its own. To move a "
                "pipeline to other topics, first run it with both in kafka.input_topics"
            )
