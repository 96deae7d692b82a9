"""Works out which shares move into the archive, and the `Retirement` that records it."""

from collections.abc import Container, Mapping

from msgspec.structs import replace

from consumer.merger.shares import Share, shares_in
from consumer.state.catalog import Entry
from consumer.state.chains import Chain
from consumer.state.ledger import Retirement
from consumer.state.position import PartitionId, Position

#: The event counts of this many retired windows are kept, so that a later event is noticed.
REMEMBERED_WINDOWS = 5_000


def advance(
    old: Retirement,
    before: int,
    chains: Mapping[PartitionId, Chain],
    heads: Mapping[PartitionId, Position],
    held: Container[int],
) -> tuple[Retirement, list[Share]]:
    """Retire the sealed shares of the windows before `before`.

    Returns the new retirement, and the shares to add to the archive. A partition's closed windows
    are retired in order, and so are its late batches. So each sequence stops at the first one that
    holds a window in `held`.
    """
    new = replace(
        old,
        before=before,
        last=old.last.copy(),
        archived_batch=old.archived_batch.copy(),
        spent_batch=old.spent_batch.copy(),
        reached=old.reached.copy(),
    )
    moved: list[Share] = []
    for source, chain in chains.items():
        own = _retire_windows(new, chain, held) + _retire_batches(old, new, chain, held)
        name = str(source)
        if own or new.archived_batch.get(name) != old.archived_batch.get(name):
            new.reached[name] = heads[source].trimmed()
        moved += own
    holes = [hole for chain in chains.values() for hole in chain.holes]
    losses = [gap for head in heads.values() for gap in head.gaps if gap.lost and not gap.recount]
    # If a share is missing now, the new retirement will wrongly claim that the archive has it. So
    # the archive must be marked as incomplete.
    skips_shares = any(hole.start < before for hole in holes) or (
        before > old.before and not old.is_within(heads)
    )
    new = replace(
        new,
        count=old.count + len(moved),
        lacks_input=old.lacks_input or skips_shares or any(gap.start < before for gap in losses),
        dropped=old.dropped + sum(share.dropped for share in moved),
    )
    return _with_known_events(new, before if skips_shares else old.horizon, moved), moved


def _retire_windows(new: Retirement, chain: Chain, held: Container[int]) -> list[Share]:
    moved: list[Share] = []
    for entry in chain.windows:
        slot = entry.version.slot
        if slot.start >= new.before or slot.start in held:
            break
        moved += shares_in(entry)
        new.last[str(slot.source)] = slot.start
    return moved


def _retire_batches(
    old: Retirement, new: Retirement, chain: Chain, held: Container[int]
) -> list[Share]:
    moved = []
    all_spent = True
    for entry in chain.batches:
        slot = entry.version.slot
        shares = list(shares_in(entry))
        due = [share for share in shares if share.start < new.before]
        all_spent &= len(due) == len(shares)
        if slot.start <= old.archived_batch.get(str(slot.source), -1):
            due = [share for share in due if share.start >= old.before]
        elif any(share.start in held for share in due):
            break
        else:
            new.archived_batch[str(slot.source)] = slot.start
        moved += due
        if all_spent:
            new.spent_batch[str(slot.source)] = slot.start
    return moved


def _with_known_events(retirement: Retirement, horizon: int, moved: list[Share]) -> Retirement:
    """Add the moved shares to `known_events`, and forget the oldest windows."""
    known = {start: n for start, n in retirement.known_events.items() if start >= horizon}
    for share in moved:
        if share.start >= horizon:
            known[share.start] = known.get(share.start, 0) + share.events + share.dropped
    for start in sorted(known)[:-REMEMBERED_WINDOWS]:
        del known[start]
        horizon = start + 1
    return replace(retirement, known_events=known, forgotten_before=horizon)


def trim(entry: Entry, before: int) -> None:
    """Remove the retired windows from a batch's outline in the catalog.

    A batch may list thousands of them, and it stays as long as any of its windows is retained.
    """
    assert entry.outline is not None
    (batch,) = entry.outline.late
    if batch.windows and batch.windows[0].start < before:
        windows = tuple(window for window in batch.windows if window.start >= before)
        batch = replace(batch, windows=windows, trimmed_before=before)
        entry.outline = replace(entry.outline, late=(batch,))
