"""Decides when final windows are retired: no longer kept one by one, and no longer corrected."""

from consumer.estimates.config import Config
from consumer.merger.finality import Frontier
from consumer.merger.publisher import Publisher
from consumer.merger.sums import WindowSums
from consumer.state.ledger import RetentionWaits
from consumer.state.position import NEVER

# How long a window that may still get events waits for them, at least, in intervals.
_MIN_WAIT_INTERVALS = 60


class Retention:
    """Chooses the windows to retire in each round. `retiring.py` then works out what moves.

    A window must be past `window.retain`. If it can still get events, it must also have been final
    for a while. Nothing is retired while workers may still rebuild lost state.
    """

    def __init__(self, config: Config, sums: WindowSums, publisher: Publisher) -> None:
        self._config = config
        self._sums = sums
        self._publisher = publisher
        self._size = config.window.nanoseconds or 0
        self._min_wait = _MIN_WAIT_INTERVALS * config.interval
        self.waits = RetentionWaits()

    def retire(self, frontier: Frontier, now: int) -> bool:
        """Retire what is due, and say whether anything was."""
        last_final = self._publisher.last_final
        if last_final is None:
            return False
        self._note_progress(last_final, now)
        if self._waits_for_a_rebuild(last_final, now):
            return False
        limit = self.waits.waited_before
        if self._config.window.late == "reject":
            limit = max(limit, frontier.closed_before)  # their sums can no longer change
        finals = [start for start in self._sums.starts() if start <= last_final]
        due = [start for start in finals[: -self._config.retained_windows] if start < limit]
        # A window with unpublished changes keeps its shares, and is published as a backfill.
        held = {start for start in due if not self._publisher.is_fully_published(start)}
        held.update(
            start
            for start, since in self.waits.backfilled_since.items()
            if now - since < self._min_wait or not self._publisher.is_fully_published(start)
        )
        return self._sums.retire(due[-1] + self._size if due else NEVER, held)

    def _note_progress(self, last_final: int, now: int) -> None:
        if last_final >= self.waits.waited_before and not (
            self.waits.finals and self.waits.finals[-1][1] == last_final
        ):
            self.waits.finals.append((now, last_final))
        while self.waits.finals and now - self.waits.finals[0][0] >= self._min_wait:
            self.waits.waited_before = self.waits.finals.pop(0)[1] + self._size
        self.waits.backfilled_since = {
            start: self.waits.backfilled_since.get(start, now) for start in self._sums.backfilled
        }

    def _waits_for_a_rebuild(self, last_final: int, now: int) -> bool:
        """Whether state is missing that workers may still rebuild.

        The wait ends when enough time has passed and a newer window has become final.
        """
        if not (self._sums.holes or self._sums.archive_is_ahead):
            self.waits.missing_since = None
            return False
        self.waits.missing_since = since, final_then = self.waits.missing_since or (now, last_final)
        return now - since < self._min_wait or last_final == final_then
