"""How long new input took to reach the output, not counting the time without a quorum."""

from collections import defaultdict
from typing import Any

import numpy as np

from benchmarks.faults.chaos.settings import WINDOW
from benchmarks.faults.chaos.truth import Message, Span, Truth, offsets_of

DEFINITION = (
    "A pause runs from the acknowledgement of a record to when the output topic stores the first "
    "total of that record's window whose offsets cover it. It is taken for every record of the "
    "punctual collectors that was not cut. Only time with fewer than two brokers up is taken off."
)


def outages(journal: list[dict[str, Any]]) -> list[tuple[float, float]]:
    lost = [line["time"] for line in journal if line["what"] == "quorum lost"]
    back = [line["time"] for line in journal if line["what"] == "quorum back"]
    return list(zip(lost, back, strict=False))


def pauses(truth: Truth, messages: list[Message], journal: list[dict[str, Any]]) -> tuple[Any, Any]:
    """The records, and the pause of each in seconds. It is infinite if no total covers it."""
    totals = defaultdict(list)
    for message in messages:
        if message["estimate"] == "volume":
            totals[Span.of(message).start].append([message["time"], *offsets_of(message)])
    tables = {start: np.array(rows) for start, rows in totals.items()}
    all_records, all_shown = [], []
    for partition, forms in enumerate(truth.forms):
        records = forms[-1].records[forms[-1].records["punctual"] == 1]
        starts = records["ts"] // WINDOW * WINDOW
        shown = np.full(len(records), np.inf)
        for start in tables.keys() & set(starts.tolist()):
            table = tables[start]
            for cuts in np.unique(records["cuts"][starts == start]):
                own = (starts == start) & (records["cuts"] == cuts)
                times, offsets = table[:, 0], table[:, 1 + partition]
                usable = ~_may_be_outdated(truth, partition, records[own][0], offsets)
                reached = np.maximum.accumulate(offsets[usable])
                first = reached.searchsorted(records["offset"][own], "right")
                shown[own] = np.append(times[usable], np.inf)[first]
        all_records.append(records)
        all_shown.append(shown)
    records, shown = np.concatenate(all_records), np.concatenate(all_shown)
    acked = records["acked_ms"] / 1000
    seconds = shown - acked
    for lost, back in outages(journal):
        seconds -= np.maximum(0, np.minimum(shown, back) - np.maximum(acked, lost))
    return records, np.maximum(seconds, 0)


def _may_be_outdated(truth: Truth, partition: int, record: Any, offsets: Any) -> Any:
    """Which totals may name an offset of the log as it was before this record was written.

    Until a worker has gone back, totals keep the offset that it had reached, among the cut records.
    No offset there is believed, which can only make a pause seem longer.
    """
    outdated = np.zeros(len(offsets), np.bool_)
    for cut in truth.cuts:
        if cut.partition == partition and len(cut.lost) and cut.lost["cuts"][-1] < record["cuts"]:
            outdated |= (offsets > cut.lost["offset"][0]) & (offsets <= len(cut.log.records))
    return outdated
