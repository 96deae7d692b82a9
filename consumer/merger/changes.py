"""Compares what is known of a window with what was last published of it."""

from consumer.estimates.base import Estimate, Learner
from consumer.estimates.config import Config
from consumer.merger.sums import WindowSums
from consumer.state.ledger import Coverage, Publication

#: Stands for the look-back of `over: all`.
_ALL_TIME = -1


class ChangeDetector:
    """Decides which estimates of a window must be published, or published again."""

    def __init__(self, config: Config, sums: WindowSums) -> None:
        self._sums = sums
        self._size = config.window.nanoseconds
        self._names = list(config.estimates)
        #: The estimates that have no `over`, and so describe a single window.
        self.single = [name for name, each in config.estimates.items() if each.over is None]
        #: The estimates that also read earlier windows, by how far back they look.
        self._by_look_back: dict[int, list[str]] = {}
        for name, estimate in config.estimates.items():
            if self._size and (look_back := _look_back(estimate, self._size)):
                self._by_look_back.setdefault(look_back, []).append(name)

    def state_of(self, start: int, *, final: bool) -> Publication:
        """What a message about this window would say now."""
        span = (start, start + self._size) if self._size else (None, None)
        updates, _, dropped = self._sums.counts(start)
        earlier = {
            look_back: coverage
            for look_back in self._by_look_back
            if (coverage := self._coverage(start, look_back))
        }
        return Publication(updates, final, not self._sums.has_gap(*span), dropped, earlier)

    def estimates_to_send(
        self, start: int, new: Publication, old: Publication | None
    ) -> list[str] | None:
        """The names of the estimates to publish, or None if nothing has changed.

        If the window itself has changed, that is all of them. Otherwise it is those that read an
        earlier window that has changed.
        """
        if old is not None and old.final and not (new.final and new.amount >= old.amount):
            return None  # a final window is only ever corrected by a later final one
        if old is None or not new.same_window_state(old):
            return self.single if start in self._sums.backfilled else self._names
        names = []
        for look_back, coverage in new.earlier.items():
            was = old.earlier.get(look_back, coverage)
            if coverage != was and (coverage.amount >= was.amount or not old.final):
                names += self._by_look_back[look_back]
        return names or None

    def _coverage(self, start: int, look_back: int) -> Coverage | None:
        """The state of the windows in the look-back before `start`.

        None if some of them are retired, because the estimate then cannot be computed again.
        """
        first = None if look_back == _ALL_TIME else start - look_back
        if (start if first is None else first) < self._sums.retirement.before:
            return None
        updates, _, dropped = self._sums.counts_between(first, start)
        return Coverage(updates + dropped, not self._sums.has_gap(first, start))


def _look_back(estimate: Estimate, size: int) -> int:
    """How long before its window an estimate's input begins."""
    if isinstance(estimate, Learner):
        return 0  # a model has already learnt the earlier windows, and cannot learn them again
    if estimate.over == "all":
        return _ALL_TIME
    spans = 2 if estimate.reads_previous else 1
    return spans * (estimate.over or size) - size
