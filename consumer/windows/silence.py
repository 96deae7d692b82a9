"""Which windows without events are published, under `window.empty: publish`."""

from collections.abc import Iterable, Iterator

#: A longer gap between two windows with events is left out, unless it has only just happened.
LONGEST_GAP = 60
#: How many windows back "only just" reaches.
RECENT_WINDOWS = 1_440


def empty_windows(
    starts: Iterable[int], size: int, *, until: int | None = None, now: int | None = None
) -> Iterator[int]:
    """The windows between these, which are in order, and after the last of them up to `until`.

    A live silence is published for as long as it lasts, since each of its windows follows the one
    before. Old data with a gap of years does not publish years of windows.
    """
    previous = None
    for start in starts if until is None else [*starts, until]:
        if previous is not None:
            is_recent = now is not None and now - RECENT_WINDOWS * size <= previous
            if start - previous <= (LONGEST_GAP + 1) * size:
                yield from range(previous + size, start, size)
            elif is_recent and now is not None:
                yield from range(previous + size, min(start, now), size)
        previous = start
