"""Each window's sum over partitions, made on demand from the furthest snapshots."""

from collections import OrderedDict
from collections.abc import Iterable
from typing import NamedTuple

from consumer.config.model import Config
from consumer.logs import Throttle, log
from consumer.merger.ledger import Retirement
from consumer.metrics import MergerMetrics
from consumer.state.catalog import Catalog, Entry, GoneError
from consumer.state.envelope import DamagedError
from consumer.state.fingerprint import Fingerprint
from consumer.state.keys import Slot
from consumer.state.position import NEVER, Gap, PartitionId, Position
from consumer.state.snapshot import Snapshot, open_summary
from consumer.times import format_time
from consumer.windows import Blueprint, Summary
from consumer.windows.spans import CACHED_WINDOWS


class Share(NamedTuple):
    """What one partition holds of one window."""

    source: PartitionId
    start: int
    updates: int
    entry: Entry

    @property
    def is_closed(self) -> bool:
        return self.entry.version.slot.role == "window"


class WindowSums:
    """A partition's head decides what it has contributed: its open windows come from the head
    itself, and its closed ones count only once a head vouches for them. So every sum describes
    exactly the input up to the heads' offsets.
    """

    def __init__(
        self,
        config: Config,
        blueprint: Blueprint,
        fingerprint: Fingerprint,
        catalog: Catalog,
        metrics: MergerMetrics,
    ) -> None:
        self._blueprint, self._fingerprint = blueprint, fingerprint
        self._catalog, self._metrics = catalog, metrics
        self._size = config.window.nanoseconds or 1
        self._keeps_archive = any(e.over == "all" for e in config.estimates.values())
        self.heads: dict[PartitionId, Position] = {}
        self.retirement = Retirement(NEVER)
        self.retired_sum: Summary | None = None
        #: Stretches whose closed windows a head vouches for, but the state topic lacks.
        self.holes: set[Gap] = set()
        self._shares: dict[int, list[Share]] = {}
        self._starts: list[int] = []
        self._throttle = Throttle()
        self._cache: OrderedDict[int, Summary] = OrderedDict()

    def refresh(self) -> set[int]:
        """Catch up with the catalog, and return the windows that changed or went."""
        before, self._shares, self.heads, self.holes = self._shares, {}, {}, set()
        for slot, entry in sorted(self._catalog.best.items()):
            if slot.role == "head":
                for share in self._shares_of(entry):
                    self._shares.setdefault(share.start, []).append(share)
        self._starts = sorted(start for start in self._shares if start >= self.retirement.before)
        changed = {
            start
            for start in before.keys() | self._shares.keys()
            if _tally(before.get(start, ())) != _tally(self._shares.get(start, ()))
        }
        for start in changed:
            self._cache.pop(start, None)
            if before and start < self.retirement.before:
                self._warn_if_grown(start, before.get(start, ()))
        return changed

    def starts(self) -> list[int]:
        return self._starts

    def updates(self, start: int) -> int:
        return sum(share.updates for share in self._shares[start])

    def cached(self, start: int) -> Summary | None:
        return self._cache.get(start)

    def summary(self, start: int) -> Summary | None:
        if start not in self._shares or start < self.retirement.before:
            return None
        if start not in self._cache:
            with self._metrics.merge_seconds.time():
                self._cache[start] = self._sum(self._shares[start])
            if len(self._cache) > CACHED_WINDOWS:
                self._cache.popitem(last=False)
        self._cache.move_to_end(start)
        return self._cache[start]

    def archive(self) -> Summary | None:
        # A quiet partition may still hold a retired window open.
        stragglers = self._shares_before(self.retirement.before)
        return self._sum(stragglers, self.retired_sum) if stragglers else self.retired_sum

    def has_gap(self, start: int | None, end: int | None) -> bool:
        if start is None and self.retirement.lacks_input:
            return True
        if start is not None and start < self.retirement.before:
            return True
        gaps = [*self.holes, *(gap for head in self.heads.values() for gap in head.gaps)]
        return any(gap.touches(start, end) for gap in gaps)

    def retire(self, before: int) -> None:
        """Move the closed windows before this into the archive."""
        old = self.retirement
        before = max(before, old.before)
        closed = [share for share in self._shares_before(before) if share.is_closed]
        if self._keeps_archive and closed:
            self.retired_sum = self._sum(closed, self.retired_sum)
        last = old.last | {str(share.source): share.start for share in closed}
        lacks_input = old.lacks_input or any(hole.start < before for hole in self.holes)
        self.retirement = Retirement(before, old.count + len(closed), last, lacks_input)

    def adopt(self, retirement: Retirement, archive: bytes) -> None:
        self.retirement, self.retired_sum = retirement, None
        if self._keeps_archive and archive:
            self.retired_sum = open_summary(archive, self._blueprint)
        elif self._keeps_archive and retirement.count:
            # `over: all` was added after these windows had gone.
            self.retired_sum = self._blueprint.restore_summary({}, {})

    def _warn_if_grown(self, start: int, before: Iterable[Share]) -> None:
        had = dict(_tally(before))
        for source, updates in _tally(self._shares.get(start, ())):
            if updates > had.get(source, 0):
                self._metrics.snapshots.labels("too_old").inc()
                if self._throttle.allows("too_old"):
                    log.warning(
                        "%s has new events for the window of %s, which is past window.retain: "
                        "they count only in `over: all` estimates",
                        source,
                        format_time(start),
                    )

    def _shares_before(self, before: int) -> list[Share]:
        return [s for start in sorted(self._shares) if start < before for s in self._shares[start]]

    def _shares_of(self, head: Entry) -> list[Share]:
        assert head.outline is not None
        source, start = head.outline.position.id, head.outline.previous
        self.heads[source] = head.outline.position
        retired = self.retirement.last.get(str(source), NEVER)
        shares = [Share(source, *held, head) for held in head.outline.windows if held[0] > retired]
        while start is not None and start > retired:
            entry = self._catalog.best.get(Slot.window(source, start))
            if entry is not None and entry.outline is not None:
                shares.append(Share(source, *entry.outline.windows[0], entry))
                start = entry.outline.previous
                continue
            held = (
                slot.start
                for slot in self._catalog.best
                if slot == Slot.window(source, slot.start) and slot.start < start
            )
            earlier = max(held, default=None)
            known = max(retired, NEVER if earlier is None else earlier)
            self.holes.add(Gap(known + self._size, start + self._size, lost=True))
            start = earlier
        return shares

    def _sum(self, shares: Iterable[Share], base: Summary | None = None) -> Summary:
        total = None if base is None else self._blueprint.new_summary().merge(base)
        for share in shares:
            try:
                snapshot = Snapshot.from_bytes(self._catalog.load(share.entry))
                unusable = self._fingerprint.changed_matrices(snapshot.fingerprint)
                blob = snapshot.blob(share.start)
                summary = open_summary(blob, self._blueprint, share.source.topic, unusable)
            except DamagedError as error:
                raise GoneError(share.entry) from error
            total = summary if total is None else total.merge(summary)
        return total or self._blueprint.new_summary()


def _tally(shares: Iterable[Share]) -> list[tuple[PartitionId, int]]:
    return [(share.source, share.updates) for share in shares]
