"""Logs the events that were rejected from files."""

from collections import Counter
from collections.abc import Sequence

from consumer.common.logs import log
from consumer.files.batch import LineRejection, RecordLayout

_SHOWN = 10
_NEARLY_ALL = 0.9


class RejectionLog:
    """Logs the first few rejections with their lines, and counts all of them by reason."""

    def __init__(self) -> None:
        self._reasons: Counter[str] = Counter()
        self._shown = 0

    def __len__(self) -> int:
        return self._reasons.total()

    def add(self, name: str, layout: RecordLayout, rejections: Sequence[LineRejection]) -> None:
        for line, reason, detail in rejections:
            # The first rejection for each reason is always shown.
            if self._shown < _SHOWN or reason not in self._reasons:
                log.warning("%s, %s: rejected (%s): %s", name, layout.place(line), reason, detail)
                self._shown += 1
            self._reasons[reason] += 1

    def summarise(self, accepted: int) -> None:
        """Log the counts. It is logged as an error if nearly all events were rejected."""
        if not (count := len(self)):
            return
        reasons = ", ".join(f"{n:,} {reason}" for reason, n in self._reasons.most_common())
        summary = f"{count:,} of {count + accepted:,} events were rejected: {reasons}"
        if count >= _NEARLY_ALL * (count + accepted):
            amount = "NEARLY ALL" if accepted else "ALL"
            log.error("%s INPUT WAS REJECTED, so the config is probably wrong. %s", amount, summary)
        else:
            log.warning("%s", summary)
