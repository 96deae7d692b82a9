"""Follows a head's links back to its partition's closed windows and sealed late batches."""

from dataclasses import dataclass, field

from consumer.state.catalog import Catalog, Entry
from consumer.state.keys import Slot
from consumer.state.ledger import Retirement
from consumer.state.position import NEVER, Gap
from consumer.state.snapshot import Outline


@dataclass
class Chain:
    """The closed windows and sealed batches that a head links to, oldest first.

    It leaves out those that are already in the archive.
    """

    windows: list[Entry] = field(default_factory=list)
    batches: list[Entry] = field(default_factory=list)
    #: The time ranges for which a linked snapshot is missing, or was made from other records than
    #: the head was, as can happen after a truncation.
    holes: list[Gap] = field(default_factory=list)
    #: Whether anything is absent. Reading the input again cannot replace what is from another
    #: history, because that may outrank the new copy.
    has_missing: bool = False


def follow(head: Outline, catalog: Catalog, retirement: Retirement, window_size: int) -> Chain:
    chain = Chain()
    source = str(head.position.id)
    _follow_windows(chain, head, catalog, retirement.last.get(source, NEVER), window_size)
    _follow_batches(chain, head, catalog, retirement.spent_batch.get(source, -1))
    chain.windows.reverse()
    chain.batches.reverse()
    return chain


def _follow_windows(chain: Chain, head: Outline, catalog: Catalog, retired: int, size: int) -> None:
    start = head.previous
    following = head.position.closed_before
    while start is not None and start > retired:
        slot = Slot.window(head.position.id, start)
        entry = catalog.best.get(slot)
        if entry is None or entry.outline is None:
            chain.has_missing = True
            earlier = _nearest_before(slot, catalog)
            hole_end: int | None = start + size
        else:
            chain.windows.append(entry)
            earlier = entry.outline.previous
            is_ours = head.position.shares_history_with(entry.outline.position)
            hole_end = None if is_ours else max(following, start + size)
        if hole_end is not None:
            known = max(retired, NEVER if earlier is None else earlier)
            chain.holes.append(Gap(known + size, hole_end, lost=True))
        following = start
        start = earlier


def _follow_batches(chain: Chain, head: Outline, catalog: Catalog, spent: int) -> None:
    link = head.previous_late
    # A batch may hold any window that was closed when it, or a later batch, began.
    reach = head.late[0].closed_before if head.late else head.position.closed_before
    while link is not None and link.id > spent:
        slot = Slot.late(head.position.id, link.id)
        entry = catalog.best.get(slot)
        is_sound = (
            entry is not None
            and entry.outline is not None
            and entry.outline.late[0].link == link
            and head.position.shares_history_with(entry.outline.position)
        )
        chain.has_missing |= entry is None
        if not is_sound:
            chain.holes.append(Gap(NEVER, reach, lost=True))
        if entry is None and (earlier := _nearest_before(slot, catalog)) is not None:
            entry = catalog.best[slot._replace(start=earlier)]
        if entry is None or entry.outline is None or entry.version.slot.start <= spent:
            return
        chain.batches.append(entry)
        link = entry.outline.previous_late
        reach = entry.outline.late[0].closed_before


def _nearest_before(missing: Slot, catalog: Catalog) -> int | None:
    """The `start` of the nearest earlier slot of the same role and partition, if any."""
    siblings = (slot for slot in catalog.best if slot._replace(start=missing.start) == missing)
    return max((slot.start for slot in siblings if slot.start < missing.start), default=None)
