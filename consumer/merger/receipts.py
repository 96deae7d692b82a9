"""The last messages of each final window, kept in the state topic after its sketches have gone.

An event that comes for a retired window can no longer be added to it. The window's messages are
then published again as they were, but with that event in `dropped`, and `complete: false`.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import msgspec
import zstandard

from consumer.estimates.report import Report
from consumer.state import envelope
from consumer.state.catalog import Catalog
from consumer.state.envelope import DamagedError
from consumer.state.keys import Slot
from consumer.state.writer import Document, StateWriter

_MAGIC = b"MSKR"
_FORMAT = 2
# Of one window's messages, the smallest are kept, up to this size in all.
_MAX_BYTES = 64 * 1024


class _ReceiptHeader(msgspec.Struct):
    """The header of a stored receipt."""

    #: How many events the window was known to have, counted or dropped.
    events: int


class _ReceiptRank(NamedTuple):
    """Orders the receipts of one window."""

    events: int
    revision: int = 0
    #: 1 if its messages were marked because the window has since lost events.
    withdrawn: int = 0


_NO_RECEIPT = _ReceiptRank(-1)


class Receipts:
    """Writes receipts to the state topic, and makes amended messages from them."""

    def __init__(self, catalog: Catalog, writer: StateWriter) -> None:
        self._catalog = catalog
        self._writer = writer
        self._unwritten: dict[int, Document] = {}
        # The rank of each receipt that the catalog may not have read back yet.
        self._newest: dict[int, _ReceiptRank] = {}

    def keep(
        self, start: int, events: int, reports: Iterable[Report], *, withdrawn: bool = False
    ) -> None:
        """Make a receipt, for the next `flush` to write."""
        old = self._rank(start)
        revision = old.revision + 1 if old.events == events else 0
        rank = _ReceiptRank(events, revision, int(withdrawn))
        lines: list[bytes] = []
        room = _MAX_BYTES
        for line in sorted((report.encoded for report in reports), key=len):
            if (room := room - len(line)) >= 0:
                lines.append(line)
        body = zstandard.compress(b"\n".join(lines))
        data = envelope.pack(_MAGIC, _ReceiptHeader(events), [body], _FORMAT)
        self._unwritten[start] = Document(Slot.receipt(start), tuple(rank), data)
        self._newest[start] = max(rank, old)

    def flush(self) -> None:
        """Write the new receipts. Call it only after their reports are in the output topic."""
        self._writer.write(list(self._unwritten.values()))
        self._unwritten = {}

    def outdated(self, known: Iterable[tuple[int, int]]) -> Iterator[tuple[int, int]]:
        """Filter pairs of a window and its number of events to those whose receipt has fewer."""
        self._newest = {s: rank for s, rank in self._newest.items() if rank > self._stored_rank(s)}
        for start, events in known:
            if start not in self._newest and 0 <= self._stored_rank(start).events < events:
                yield start, events

    def claims_more(self, start: int, events: int) -> bool:
        """Whether the window's receipt has more events than this, and is not withdrawn yet."""
        stored = self._stored_rank(start)
        return start not in self._newest and stored.events > events and not stored.withdrawn

    def amended(self, start: int, events: int) -> list[Report]:
        """The window's last messages, updated for a total of `events`. Also makes a new receipt."""
        reports = self._marked(start, events - self._stored_rank(start).events)
        self.keep(start, events, reports)
        return reports

    def withdrawn(self, start: int) -> list[Report]:
        """The window's last messages, marked as incomplete. Also makes a new receipt."""
        reports = self._marked(start, 0)
        self.keep(start, self._stored_rank(start).events, reports, withdrawn=True)
        return reports

    def _marked(self, start: int, missing: int) -> list[Report]:
        try:
            data = self._catalog.load(self._catalog.best[Slot.receipt(start)])
            _, (body,) = envelope.unpack(_MAGIC, data, _ReceiptHeader)
            lines = zstandard.decompress(body, max_output_size=2 * _MAX_BYTES).splitlines()
            return [_amend(line, start, missing) for line in lines]
        except (DamagedError, ValueError, KeyError, TypeError, zstandard.ZstdError):
            return []  # an empty receipt replaces the damaged one, so this is not repeated

    def _rank(self, start: int) -> _ReceiptRank:
        return max(self._stored_rank(start), self._newest.get(start, _NO_RECEIPT))

    def _stored_rank(self, start: int) -> _ReceiptRank:
        entry = self._catalog.best.get(Slot.receipt(start))
        return _NO_RECEIPT if entry is None else _ReceiptRank(*entry.version.rank[:3])


def _amend(line: bytes, start: int, missing: int) -> Report:
    message = msgspec.json.decode(line)
    message |= {"complete": False, "dropped": message["dropped"] + missing}
    return Report(message["estimate"], start, message["updates"], msgspec.json.encode(message), {})
