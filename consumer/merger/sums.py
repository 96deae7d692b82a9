"""Each window's sum over partitions, made on demand from the furthest snapshots."""

from bisect import bisect_left
from collections import OrderedDict, defaultdict
from collections.abc import Collection, Container, Iterable, Iterator
from itertools import accumulate
from typing import NamedTuple

from consumer.common.logs import Throttle, log
from consumer.common.metrics import MergerMetrics
from consumer.common.times import format_time
from consumer.estimates.config import Config
from consumer.estimates.sketch_plan import SketchPlan
from consumer.merger import retiring
from consumer.merger.shares import Share, ShareReader, shares_in
from consumer.state.catalog import Catalog, Entry
from consumer.state.chains import Chain, follow
from consumer.state.fingerprint import Fingerprint
from consumer.state.ledger import Retirement
from consumer.state.position import NEVER, Gap, PartitionId, Position
from consumer.state.snapshot import Snapshot, open_summary
from consumer.windows import Summary
from consumer.windows.spans import CACHED_WINDOWS


class Counts(NamedTuple):
    """How many updates and events there are in one or more windows."""

    updates: int = 0
    #: How many events were counted, and how many were rejected as late.
    events: int = 0
    dropped: int = 0

    @classmethod
    def of(cls, parts: Iterable["Share | Counts"]) -> "Counts":
        rows = ((part.updates, part.events, part.dropped) for part in parts)
        return cls(*map(sum, zip(*rows, strict=True)))


class WindowSums:
    """Knows the shares of each window, and adds them up when a window's sum is needed.

    A partition's head decides what the partition contributes. Its open windows come from the head
    itself. Closed windows and sealed batches count only if the head links to them. So every sum
    describes exactly the input up to the heads' offsets.

    `refresh`, `summary`, `archive` and `retire` may read the state topic. So they may block, and
    may raise UnavailableError or GoneError.
    """

    def __init__(
        self,
        config: Config,
        sketch_plan: SketchPlan,
        fingerprint: Fingerprint,
        catalog: Catalog,
        metrics: MergerMetrics,
    ) -> None:
        self._sketch_plan = sketch_plan
        self._catalog = catalog
        self._metrics = metrics
        self._reader = ShareReader(sketch_plan, fingerprint, catalog)
        self._size = config.window.nanoseconds or 1
        self._keeps_archive = any(e.over == "all" for e in config.estimates.values())
        self._throttle = Throttle()
        #: Every input topic that this pipeline has ever had. Snapshots of other topics are ignored.
        self.topics = set(config.kafka.input_topics)
        self.heads: dict[PartitionId, Position] = {}
        self.retirement = Retirement(NEVER)
        self.retired_sum: Summary | None = None
        #: Time ranges for which a head links to something that the state topic lacks.
        self.holes: set[Gap] = set()
        #: Windows past retention that have no share in the archive, so they can still be summed.
        self.backfilled: set[int] = set()
        self._gaps: set[Gap] = set()
        #: Whether the archive has input that some head has not read, as during a rebuild.
        self.archive_is_ahead = False
        self._chains: dict[PartitionId, Chain] = {}
        self._shares: dict[int, list[Share]] = {}
        self._counts: dict[int, Counts] = {}
        self._empty: set[int] = set()
        self._starts: list[int] = []
        # Prefix sums: the counts of all windows before each of `_starts`, and then the total.
        self._prefix_counts = [Counts()]
        self._cache: OrderedDict[int, Summary] = OrderedDict()
        # Caches for `archive`. The first is `retired_sum` plus the sealed shares that it lists. The
        # second also includes the shares in heads.
        self._with_sealed: tuple[set[object], Summary | None] = set(), None
        self._with_all: Summary | None = None

    def refresh(self) -> set[int]:
        """Catch up with the catalog, and return the windows that changed or disappeared."""
        old_shares = self._shares
        old_counts = self._counts
        self._collect()
        changed = {
            start
            for start in old_shares.keys() | self._shares.keys()
            if _contents(old_shares.get(start, ())) != _contents(self._shares.get(start, ()))
        }
        for start in changed:
            self._cache.pop(start, None)
            if start < self.retirement.before:
                self._with_all = None
                if old_shares and start not in self.backfilled:
                    self._report_too_late(start, old_counts.get(start, Counts()))
        return changed

    def add_empty(self, starts: Iterable[int]) -> None:
        """List these among `starts`, although they have no events."""
        if new := set(starts) - self._empty:
            self._empty |= new
            self._index()

    def starts(self) -> list[int]:
        """The start of every window that is not retired, in time order."""
        return self._starts

    def counts(self, start: int) -> Counts:
        return self._counts.get(start, Counts())

    def counts_between(self, start: int | None, end: int | None) -> Counts:
        """The counts of the retained windows in this time range.

        With `start=None`, the retired windows are included.
        """
        if start is not None and start < self.retirement.before and end == start + self._size:
            return self.counts(start)
        upper = self._prefix_counts[-1 if end is None else bisect_left(self._starts, end)]
        if start is None:
            updates = self.retired_sum.updates if self.retired_sum else 0
            return Counts.of([upper, Counts(updates, 0, self.retirement.dropped)])
        lower = self._prefix_counts[bisect_left(self._starts, start)]
        return Counts(*(a - b for a, b in zip(upper, lower, strict=True)))

    def dropped(self, start: int | None, end: int | None) -> int:
        return self.counts_between(start, end).dropped

    def known_events(self) -> Iterator[tuple[int, int]]:
        """Each remembered window that is in the archive, with its events, counted or dropped."""
        for start, archived in self.retirement.known_events.items():
            waiting = self.counts(start)
            yield start, archived + waiting.events + waiting.dropped

    def cached(self, start: int) -> Summary | None:
        return self._cache.get(start)

    def can_sum(self, start: int) -> bool:
        if start < self.retirement.before:
            return start in self.backfilled
        return start in self._shares or start in self._empty

    def summary(self, start: int) -> Summary | None:
        """The window's sum over all partitions, or None if it is retired or unknown."""
        if not self.can_sum(start):
            return None
        if start not in self._cache:
            with self._metrics.merge_seconds.time():
                self._cache[start] = self._reader.sum(self._shares.get(start, ()))
            if len(self._cache) > CACHED_WINDOWS:
                self._cache.popitem(last=False)
        self._cache.move_to_end(start)
        return self._cache[start]

    def archive(self) -> Summary | None:
        """The retired windows, with their shares that have not been moved to `retired_sum` yet."""
        if self._with_all is None:
            before = self.retirement.before
            waiting = [s for start, own in self._shares.items() if start < before for s in own]
            if not waiting:
                return self.retired_sum
            # A backfill can leave thousands waiting, so only the new ones are added.
            sealed = {share.content: share for share in waiting if share.is_sealed}
            added, total = self._with_sealed
            if total is None or not added <= sealed.keys():
                added = set()
                total = self.retired_sum
            total = self._reader.sum((s for key, s in sealed.items() if key not in added), total)
            self._with_sealed = set(sealed), total
            self._with_all = self._reader.sum((s for s in waiting if not s.is_sealed), total)
        return self._with_all

    def has_gap(self, start: int | None, end: int | None) -> bool:
        """Whether a sum over this time range may lack input. None means no bound."""
        if start is None:
            if self.retirement.lacks_input or self.archive_is_ahead:
                return True
        elif start < self.retirement.before and not (
            start in self.backfilled and end == start + self._size
        ):
            return True
        return any(gap.touches(start, end) for gap in self._gaps)

    def retire(self, before: int, held: Container[int]) -> bool:
        """Move the sealed shares before `before` into the archive, except for `held` windows.

        Returns whether anything changed. If so, `refresh` must be called next.
        """
        before = max(before, self.retirement.before)
        new, moved = retiring.advance(self.retirement, before, self._chains, self.heads, held)
        if new == self.retirement:
            return False
        if self._keeps_archive and moved:
            self.retired_sum = self._reader.sum(moved, self.retired_sum)
        self._set_retirement(new)
        for source, chain in self._chains.items():
            for entry in chain.batches:
                if entry.version.slot.start <= new.archived_batch.get(str(source), -1):
                    retiring.trim(entry, before)
        return True

    def adopt(self, retirement: Retirement, archive: bytes) -> None:
        """Replace the retirement and the archive by those of a ledger."""
        self._set_retirement(retirement)
        self.retired_sum = None
        if self._keeps_archive and archive:
            self.retired_sum = open_summary(archive, self._sketch_plan)
        elif self._keeps_archive and retirement.count:
            # `over: all` was added after these windows had gone.
            self.retired_sum = self._sketch_plan.restore_summary({}, {})

    def _set_retirement(self, retirement: Retirement) -> None:
        self.retirement = retirement
        self._with_sealed = set(), None
        self._with_all = None

    def _collect(self) -> None:
        heads: dict[PartitionId, Position] = {}
        chains: dict[PartitionId, Chain] = {}
        shares: dict[int, list[Share]] = defaultdict(list)
        gaps: set[Gap] = set()
        for head in self._own_heads():
            assert head.outline is not None
            position = heads[head.outline.position.id] = head.outline.position
            chain = chains[position.id] = follow(
                head.outline, self._catalog, self.retirement, self._size
            )
            gaps.update(chain.holes, self._gaps_of(position))
            for entry in (*chain.windows, *chain.batches, head):
                self._untrim_if_needed(entry)
                for share in shares_in(entry):
                    if not self.retirement.has_archived(share.source, share.start, share.batch):
                        shares[share.start].append(share)
            for entry in chain.windows:
                # A window that was rebuilt from part of its input records that gap itself. The head
                # may come from another worker, and not have it.
                assert entry.outline is not None
                gaps.update(self._gaps_of(entry.outline.position, settled_only=True))
        self.heads = heads
        self._chains = chains
        self._shares = dict(shares)
        self._gaps = gaps
        self.holes = {hole for chain in chains.values() for hole in chain.holes}
        self._counts = {start: Counts.of(own) for start, own in shares.items()}
        self.archive_is_ahead = not self.retirement.is_within(heads)
        whole = sorted(start for start in shares if self.retirement.is_backfill(start))
        self.backfilled = set(whole[-retiring.REMEMBERED_WINDOWS :])
        self._index()

    def _index(self) -> None:
        before = self.retirement.before
        self._empty = {start for start in self._empty if start >= before}
        self._starts = sorted(s for s in self._shares.keys() | self._empty if s >= before)
        waiting = Counts.of(counts for start, counts in self._counts.items() if start < before)
        window_counts = [waiting, *map(self.counts, self._starts)]
        columns = (accumulate(column) for column in zip(*window_counts, strict=True))
        self._prefix_counts = [Counts(*row) for row in zip(*columns, strict=True)]

    def _own_heads(self) -> Iterator[Entry]:
        for slot in sorted(slot for slot in self._catalog.best if slot.role == "head"):
            if slot.topic in self.topics:
                yield self._catalog.best[slot]
            elif self._throttle.allows(slot.topic):
                log.warning(
                    "a worker of this group has read the topic %s, which is not in "
                    "kafka.input_topics here, so its events are left out. If that is another "
                    "pipeline, give it a kafka.group of its own",
                    slot.topic,
                )

    def _gaps_of(self, position: Position, *, settled_only: bool = False) -> Iterator[Gap]:
        archived = self.retirement.last.get(str(position.id), NEVER) + self._size
        for gap in position.gaps:
            # Input that could not be read a second time is no loss if the archive has it.
            is_covered = gap.recount and gap.end <= archived
            if not is_covered and not (settled_only and gap.provisional):
                yield gap

    def _untrim_if_needed(self, entry: Entry) -> None:
        """Load a batch's full outline again, if an adopted ledger has retired less of it."""
        assert entry.outline is not None
        for batch in entry.outline.late:
            source = entry.version.slot.source
            last_trimmed = batch.trimmed_before - 1
            if batch.trimmed_before != NEVER and not self.retirement.has_archived(
                source, last_trimmed, batch.id
            ):
                entry.outline = Snapshot.from_bytes(self._catalog.load(entry)).outline

    def _report_too_late(self, start: int, old: Counts) -> None:
        if (more := self.counts(start).events - old.events) <= 0:
            return
        self._metrics.snapshots.labels("too_old").inc()
        self._metrics.too_late.inc(more)
        if self._throttle.allows("too_old"):
            log.warning(
                "events have come for the window of %s, which is past window.retain: they count "
                "only in `over: all` estimates",
                format_time(start),
            )


def _contents(shares: Collection[Share]) -> list[object]:
    return [share.content for share in shares]
