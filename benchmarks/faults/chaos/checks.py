"""Judges a recorded run. It needs no broker, so it can be repeated on the saved files."""

from collections import Counter
from typing import Any

import numpy as np

from benchmarks.faults.chaos import pauses
from benchmarks.faults.chaos.recording import Recording
from benchmarks.faults.chaos.settings import LONGEST_PAUSE, RETAIN, WINDOW
from benchmarks.faults.chaos.truth import Message, Span, Total, Truth, within
from tests.support.service import newest

_WINDOW_ESTIMATES = ("volume", "talkers", "energy")


class Verdict:
    """`figures` are lines to print. The run has passed if `problems` is empty."""

    def __init__(self, recording: Recording) -> None:
        self._journal = recording.journal()
        self._messages = recording.messages()
        self.truth = Truth(recording.acks(), self._journal)
        self.figures: list[str] = []
        self.problems = [line["text"] for line in self._journal if line["what"] == "problem"]
        #: The windows whose newest total is complete, and equal to all of their events.
        self.exact_windows: set[int] = set()
        self._last = {
            (message["estimate"], Span.of(message).end - WINDOW): message
            for message in newest(self._messages).values()
        }
        self._describe_faults()
        self._check_every_message()
        self._check_pauses()
        problems_on_the_way = len(self.problems)
        self._check_windows_at_the_end()
        self._check_all_time_total_at_the_end()
        #: Whether the end state is right. If not, the pipeline may only need more time.
        self.has_settled = len(self.problems) == problems_on_the_way

    def _describe_faults(self) -> None:
        faults = [line for line in self._journal if line["what"] == "fault"]
        minutes = (self._journal[-1]["time"] - self._journal[0]["time"]) / 60
        kinds = Counter(line["kind"] for line in faults)
        without_quorum = sum(back - lost for lost, back in pauses.outages(self._journal))
        load = [line["load"] for line in self._journal if line["what"] == "load"] or [0]
        self.figures += [
            f"{len(faults)} faults in {minutes:.1f} minutes: {_listed(kinds)}",
            f"{without_quorum:.0f} s without a quorum; load average {np.mean(load):.1f} "
            f"(highest {max(load):.1f})",
            f"{len(self.truth.surviving):,} events remain, and {len(self.truth.lost):,} were cut",
        ]

    def _check_every_message(self) -> None:
        complete: Counter[str] = Counter()
        of_an_old_log = 0
        for message in self._messages:
            if message["status"] == "final" and message["time"] < Span.of(message).end:
                self._fail("final before its window had ended", message)
            if not message["complete"]:
                continue
            complete[message["estimate"]] += 1
            if _matches(message, self.truth.possible_totals(message, newest_only=True)):
                continue
            if _matches(message, possible := self.truth.possible_totals(message)):
                of_an_old_log += 1
            else:
                self._fail(f"wrong and complete, as the truth is {sorted(possible)[:4]}", message)
        self.figures.append(
            f"{len(self._messages):,} messages, of which {complete.total():,} were complete and "
            f"checked ({_listed(complete)}); {of_an_old_log:,} of those name offsets of a log as "
            "it was before a cut"
        )

    def _check_pauses(self) -> None:
        records, seconds = pauses.pauses(self.truth, self._messages, self._journal)
        never = np.isinf(seconds)
        for start, count in Counter((records["ts"][never] // WINDOW * WINDOW).tolist()).items():
            if count > self._last.get(("volume", start), {}).get("dropped", 0):
                self.problems.append(f"{count} records of window {start} never reached the output")
        records, seconds = records[~never], seconds[~never]
        median, high, longest = np.percentile(seconds, [50, 99, 100])
        self.figures += [
            pauses.DEFINITION,
            f"pauses of {len(seconds):,} records: median {median:.1f} s, 99th percentile "
            f"{high:.1f} s, longest {longest:.1f} s; {never.sum():,} more were never covered",
        ]
        if longest > LONGEST_PAUSE:
            worst = records[seconds.argmax()]
            self.problems.append(
                f"{(seconds > LONGEST_PAUSE).sum():,} records waited over {LONGEST_PAUSE} s; the "
                f"longest was offset {worst['offset']} of partition {worst['partition']}, "
                f"acknowledged at {worst['acked_ms'] / 1000}"
            )

    def _check_windows_at_the_end(self) -> None:
        live = self.truth.surviving["ts"][self.truth.surviving["punctual"] == 1] // WINDOW * WINDOW
        live_starts = range(live.min(), live.max() + 1, WINDOW)
        published = {start for _, start in self._last}
        outcomes: Counter[str] = Counter()
        for start in sorted(self.truth.windows() | published | set(live_starts)):
            for name in _WINDOW_ESTIMATES:
                message = self._last.get((name, start))
                if message is None:
                    self.problems.append(f"{name} of window {start} was never published")
                elif start <= live_starts[-1] and message["status"] != "final":
                    self._fail("not final in the end", message)
                elif (outcome := self._outcome(message)) is None:
                    truth = self.truth.final_total(Span.of(message))
                    self._fail(f"ends neither exact nor marked for a reason, of {truth}", message)
                elif name == "volume":
                    outcomes[outcome] += 1
                    if outcome == "exact":
                        self.exact_windows.add(start)
        self.figures.append(f"{outcomes.total()} windows in the end: {_listed(outcomes)}")

    def _check_all_time_total_at_the_end(self) -> None:
        # Older ones are not published again once their windows are retired.
        start = max(start for name, start in self._last if name == "ever")
        message = self._last["ever", start]
        if (outcome := self._outcome(message)) is None:
            truth = self.truth.final_total(Span.of(message))
            self._fail(f"ends neither exact nor marked for a reason, of {truth}", message)
        beyond = message["updates"] - len(self.truth.surviving)
        self.figures.append(f"over: all in the end: {outcome}, with {beyond:,} cut events in it")

    def _outcome(self, message: Message) -> str | None:
        """What a window's newest message amounts to. None if nothing in the run explains it."""
        span = Span.of(message)
        truth = self.truth.final_total(span)
        if message["complete"]:
            return "exact" if _matches(message, {truth}) else None
        # Even a marked message must account for each event, and may add only events that were cut.
        cut = int(within(self.truth.lost, span).sum())
        if not 0 <= message["updates"] + message["dropped"] - truth.updates <= cut:
            return None
        if message["dropped"]:
            too_late = self._came_after_retention(span)
            return "marked for events past retention" if message["dropped"] <= too_late else None
        if cut:
            return "marked for cut records"
        if _matches(message, {truth}) and self._is_beside_a_cut(span):
            return "exact but marked beside a cut"
        return None

    def _came_after_retention(self, span: Span) -> int:
        own = [part[within(part, span)] for part in (self.truth.surviving, self.truth.lost)]
        return int((np.concatenate(own)["acked_ms"] >= 1000 * (span.end + RETAIN * WINDOW)).sum())

    def _is_beside_a_cut(self, span: Span) -> bool:
        """Of closed windows, a worker knows only the earliest that cut records went into.

        So it marks all from there to the present.
        """
        return any(
            cut.lost["ts"].min() < span.end and span.start <= cut.lost["acked_ms"].max() / 1000
            for cut in self.truth.cuts
            if len(cut.lost)
        )

    def _fail(self, why: str, message: Message) -> None:
        shown: dict[str, Any] = {
            key: message[key] for key in ("time", "status", "complete", "updates", "dropped")
        }
        shown["sum"] = message["result"].get("sum")
        self.problems.append(f"{message['estimate']} {tuple(Span.of(message))}: {why}: {shown}")


def _matches(message: Message, totals: set[Total]) -> bool:
    """A total must have the right count and sum. Other kinds are estimates, with an exact count."""
    if message["kind"] == "totals":
        return (message["updates"], message["result"]["sum"]) in totals
    return any(message["updates"] == total.updates for total in totals)


def _listed(counts: Counter[str]) -> str:
    return ", ".join(f"{count:,} {name}" for name, count in counts.most_common())
