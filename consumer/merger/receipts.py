"""The last messages of each final window, kept in the state topic after its sketches have gone.

An event that comes for a retired window can no longer be added to it. The window's messages are
then published again as they were, but with that event in `dropped`, and `complete: false`.
"""

from collections.abc import Iterable, Iterator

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

    #: How many events the window was known to have, counted or dropped. It is also the rank.
    events: int


class Receipts:
    """Writes receipts to the state topic, and makes amended messages from them."""

    def __init__(self, catalog: Catalog, writer: StateWriter) -> None:
        self._catalog = catalog
        self._writer = writer
        self._unwritten: dict[int, Document] = {}
        # The number of events of each receipt that the catalog may not have read back yet.
        self._newest: dict[int, int] = {}

    def keep(self, start: int, events: int, reports: Iterable[Report]) -> None:
        """Make a receipt, for the next `flush` to write."""
        lines: list[bytes] = []
        room = _MAX_BYTES
        for line in sorted((report.encoded for report in reports), key=len):
            if (room := room - len(line)) >= 0:
                lines.append(line)
        body = zstandard.compress(b"\n".join(lines))
        data = envelope.pack(_MAGIC, _ReceiptHeader(events), [body], _FORMAT)
        self._unwritten[start] = Document(Slot.receipt(start), (events,), data)
        self._newest[start] = events

    def flush(self) -> None:
        """Write the new receipts. Call it only after their reports are in the output topic."""
        self._writer.write(list(self._unwritten.values()))
        self._unwritten = {}

    def outdated(self, known: Iterable[tuple[int, int]]) -> Iterator[tuple[int, int]]:
        """Filter pairs of a window and its number of events to those whose receipt has fewer."""
        self._newest = {s: n for s, n in self._newest.items() if n > self._stored_events(s)}
        for start, events in known:
            if start not in self._newest and 0 <= self._stored_events(start) < events:
                yield start, events

    def amended(self, start: int, events: int) -> list[Report]:
        """The window's last messages, updated for a total of `events`. Also makes a new receipt."""
        try:
            data = self._catalog.load(self._catalog.best[Slot.receipt(start)])
            header, (body,) = envelope.unpack(_MAGIC, data, _ReceiptHeader)
            lines = zstandard.decompress(body, max_output_size=2 * _MAX_BYTES).splitlines()
            reports = [_amend(line, start, events - header.events) for line in lines]
        except (DamagedError, ValueError, KeyError, TypeError, zstandard.ZstdError):
            reports = []  # an empty receipt replaces the damaged one, so this is not repeated
        self.keep(start, events, reports)
        return reports

    def _stored_events(self, start: int) -> int:
        entry = self._catalog.best.get(Slot.receipt(start))
        return -1 if entry is None else entry.version.rank[0]


def _amend(line: bytes, start: int, missing: int) -> Report:
    message = msgspec.json.decode(line)
    message |= {"complete": False, "dropped": message["dropped"] + missing}
    return Report(message["estimate"], start, message["updates"], msgspec.json.encode(message), {})
