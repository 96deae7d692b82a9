"""What the input was, from the producer's acknowledgements alone. It uses no code of the product.

Each unclean election gives a partition's log a new form: a prefix of the old one, and new records.
"""

from datetime import datetime
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from benchmarks.faults.chaos.settings import PARTITIONS, WINDOW

Message = dict[str, Any]


class Total(NamedTuple):
    updates: int
    sum: int


class Span(NamedTuple):
    """The event time that a message covers, in seconds. `start` is 0 for `over: all`."""

    start: int
    end: int

    @classmethod
    def of(cls, message: Message) -> "Span":
        times = message.get("over") or message["window"]
        return cls(_seconds(times["start"]) if times["start"] else 0, _seconds(times["end"]))


def offsets_of(message: Message) -> list[int]:
    named = {int(name.split("/")[1]): offset for name, offset in message["offsets"].items()}
    return [named.get(partition, 0) for partition in range(PARTITIONS)]


class Log:
    """One form of one partition's log."""

    def __init__(self, records: Any, since: float) -> None:
        if not np.array_equal(records["offset"], np.arange(len(records))):
            raise ValueError("the acknowledged offsets of a partition have holes or repeats")
        self.records = records
        #: The log did not have this form before this time.
        self.since = since
        self._running: dict[Span, tuple[Any, Any]] = {}

    def total(self, span: Span, below: int) -> Total:
        if span not in self._running:
            offsets = np.flatnonzero(within(self.records, span))
            self._running[span] = offsets, np.cumsum(np.append(0, self.records["bytes"][offsets]))
        offsets, sums = self._running[span]
        count = int(offsets.searchsorted(below))
        return Total(count, int(sums[count]))


class Cut(NamedTuple):
    """What one election took from one partition."""

    partition: int
    lost: Any
    #: The log as it was before.
    log: Log


class Truth:
    def __init__(self, acks: Any, journal: list[dict[str, Any]]) -> None:
        began = [line["time"] for line in journal if line.get("kind") == "input election"]
        kept = [line["kept"] for line in journal if line["what"] == "input cut"]
        #: The forms of each partition's log, oldest first.
        self.forms: list[list[Log]] = []
        self.cuts: list[Cut] = []
        for partition in range(PARTITIONS):
            own = acks[acks["partition"] == partition]
            forms, records, since = [], own[own["cuts"] == 0], 0.0
            for number, ends in enumerate(kept):
                if (end := ends.get(str(partition))) is not None:
                    forms.append(Log(records, since))
                    self.cuts.append(Cut(partition, records[end:], forms[-1]))
                    records, since = records[:end], began[number]
                records = np.concatenate([records, own[own["cuts"] == number + 1]])
            self.forms.append([*forms, Log(records, since)])
        #: The records that the logs hold in the end, and those that were cut.
        self.surviving = np.concatenate([forms[-1].records for forms in self.forms])
        self.lost = np.concatenate([acks[:0], *(cut.lost for cut in self.cuts)])

    def windows(self) -> set[int]:
        """The starts of the windows that have events in the end."""
        return set(np.unique(self.surviving["ts"] // WINDOW * WINDOW).tolist())

    def possible_totals(self, message: Message, *, newest_only: bool = False) -> set[Total]:
        """The totals below the message's offsets, for each form that the logs had had by then."""
        span, totals = Span.of(message), {Total(0, 0)}
        for forms, offset in zip(self.forms, offsets_of(message), strict=True):
            known = [log for log in forms if log.since <= message["time"]]
            logs = known[-1:] if newest_only else known
            own = {log.total(span, offset) for log in logs if offset <= len(log.records)}
            totals = {Total(a.updates + b.updates, a.sum + b.sum) for a in totals for b in own}
        return totals

    def final_total(self, span: Span) -> Total:
        parts = [forms[-1].total(span, len(forms[-1].records)) for forms in self.forms]
        return Total(sum(part.updates for part in parts), sum(part.sum for part in parts))


def within(records: Any, span: Span) -> Any:
    return (records["ts"] >= span.start) & (records["ts"] < span.end)


@cache
def _seconds(text: str) -> int:
    return int(datetime.fromisoformat(text).timestamp())
