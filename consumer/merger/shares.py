"""The parts that a window's sum is made of, and how they are added up."""

from collections import OrderedDict, defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from consumer.estimates.sketch_plan import SketchPlan
from consumer.state.catalog import Catalog, Entry, GoneError
from consumer.state.envelope import DamagedError
from consumer.state.fingerprint import Fingerprint
from consumer.state.keys import Version
from consumer.state.late_updates import LateUpdates
from consumer.state.position import PartitionId
from consumer.state.snapshot import Snapshot, open_summary
from consumer.windows import Summary

# The size of the cache of opened late batches, in stored bytes. One batch serves many windows.
_OPEN_BATCH_BYTES = 16 * 2**20


class Share(NamedTuple):
    """What one partition holds of one window: its events that were on time, or some late ones."""

    source: PartitionId
    start: int
    #: The id of the batch of late events, or None for the events that were on time.
    batch: int | None
    updates: int
    events: int
    dropped: int
    entry: Entry

    @property
    def is_sealed(self) -> bool:
        return self.entry.version.slot.role != "head"

    @property
    def content(self) -> tuple[PartitionId, int, int | None, int, int]:
        """A key that is equal for two copies of a share, wherever they are stored."""
        return self.source, self.start, self.batch, self.updates, self.dropped


def shares_in(entry: Entry) -> Iterator[Share]:
    outline = entry.outline
    assert outline is not None
    source = outline.position.id
    for n, (start, updates) in enumerate(outline.windows):
        events = outline.events[n] if outline.events else updates
        yield Share(source, start, None, updates, events, 0, entry)
    for batch in outline.late:
        for start, updates, events, dropped in batch.windows:
            yield Share(source, start, batch.id, updates, events, dropped, entry)


class ShareReader:
    """Loads shares from the state topic and adds them up."""

    def __init__(self, sketch_plan: SketchPlan, fingerprint: Fingerprint, catalog: Catalog) -> None:
        self._sketch_plan = sketch_plan
        self._fingerprint = fingerprint
        self._catalog = catalog
        self._batches: OrderedDict[Version, tuple[LateUpdates, int]] = OrderedDict()
        self._batch_bytes = 0

    def sum(self, shares: Iterable[Share], base: Summary | None = None) -> Summary:
        """A new summary of these shares plus `base`.

        May block on Kafka. Raises GoneError if a share can no longer be read.
        """
        total = None if base is None else self._sketch_plan.new_summary().merge(base)
        late: dict[Version, list[Share]] = defaultdict(list)
        try:
            for share in shares:
                if share.batch is None:
                    summary = self._on_time(share)
                    total = summary if total is None else total.merge(summary)
                elif share.updates:
                    late[share.entry.version].append(share)
            total = total or self._sketch_plan.new_summary()
            for own in late.values():
                share = own[0]
                self._batch(share).add_to(total, [each.start for each in own])
        except DamagedError as error:
            raise GoneError(share.entry) from error
        return total

    def _on_time(self, share: Share) -> Summary:
        snapshot = Snapshot.from_bytes(self._catalog.load(share.entry))
        unusable = self._fingerprint.changed_matrices(snapshot.fingerprint)
        blob = snapshot.blob(share.start)
        return open_summary(blob, self._sketch_plan, share.source.topic, unusable)

    def _batch(self, share: Share) -> LateUpdates:
        """The share's batch, opened. It is cached by version, as a snapshot has at most one."""
        version = share.entry.version
        if version not in self._batches:
            assert share.batch is not None
            snapshot = Snapshot.from_bytes(self._catalog.load(share.entry))
            unusable = self._fingerprint.changed_matrices(snapshot.fingerprint)
            blob = snapshot.late_blob(share.batch)
            opened = LateUpdates.from_bytes(blob, self._sketch_plan, share.source.topic, unusable)
            self._batches[version] = opened, len(blob)
            self._batch_bytes += len(blob)
        self._batches.move_to_end(version)
        while self._batch_bytes > _OPEN_BATCH_BYTES and len(self._batches) > 1:
            _, (_, size) = self._batches.popitem(last=False)
            self._batch_bytes -= size
        return self._batches[version][0]
