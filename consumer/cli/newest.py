"""Filters the output topic for `matsketch tail`."""

from collections import OrderedDict
from collections.abc import Collection, Iterable
from typing import Any, NamedTuple

import msgspec

from consumer.common.logs import Throttle, log

_REMEMBERED_KEYS = 100_000


class _Message(msgspec.Struct):
    """The fields of an output message that decide whether it is new."""

    estimate: str
    window: dict[str, str] | None
    status: str
    updates: int
    result: msgspec.Raw
    complete: bool = True
    dropped: int = 0
    part: dict[str, int] = {}


class _Key(NamedTuple):
    """What a message is about. A newer message with the same key replaces it."""

    start: str
    estimate: str
    part: int


class NewestFilter:
    """Drops messages that repeat, or are older than, one already seen for the same window.

    Of two messages for one estimate and window, the one with more updates is newer. If those are
    equal, a final one is newer, then the one with more dropped events, and then the later one.
    """

    def __init__(self, estimates: Collection[str] = (), final_only: bool = False) -> None:
        self._estimates = estimates
        self._final_only = final_only
        self._seen: OrderedDict[_Key, tuple[tuple[int, bool, int], Any]] = OrderedDict()
        self._throttle = Throttle()

    def is_new(self, value: bytes) -> bool:
        """Whether to show this message. If so, it is remembered as seen."""
        return self._admit(value) is not None

    def backlog(self, values: Iterable[bytes], windows: int | None) -> list[bytes]:
        """The newest messages of the last `windows` windows, or of all for None, in time order."""
        winners = {key: value for value in values if (key := self._admit(value))}
        starts = sorted({key.start for key in winners}, reverse=True)[:windows]
        return [winners[key] for key in sorted(winners) if starts and key.start >= starts[-1]]

    def _admit(self, value: bytes) -> _Key | None:
        try:
            message = msgspec.json.decode(value, type=_Message)
        except (ValueError, RecursionError):
            if self._throttle.allows("foreign"):
                log.warning("the output topic has records that are not estimates; they are skipped")
            return None
        final = message.status == "final"
        unwanted = self._estimates and message.estimate not in self._estimates
        if unwanted or (self._final_only and not final):
            return None
        # Without its Z, a whole second sorts before its fractions.
        start = (message.window or {}).get("start", "").rstrip("Z")
        key = _Key(start, message.estimate, message.part.get("number", 0))
        rank = message.updates, final, message.dropped
        content = message.complete, hash(bytes(message.result))
        if key in self._seen and (rank < self._seen[key][0] or (rank, content) == self._seen[key]):
            return None
        self._seen[key] = rank, content
        self._seen.move_to_end(key)
        if len(self._seen) > _REMEMBERED_KEYS:
            self._seen.popitem(last=False)
        return key
