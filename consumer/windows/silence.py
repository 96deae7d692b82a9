"""Which windows without events are published, under `window.empty: publish`."""

from collections.abc import Iterable, Iterator

#: In windows. A longer gap between two windows with events is not published.
LONGEST_GAP = 60
#: A silence is happening now if its latest known window is at most this many windows old.
RECENT_WINDOWS = 1_440


def empty_windows(
    starts: Iterable[int], size: int, *, until: int | None = None, now: int | None = None
) -> Iterator[int]:
    """The starts of the empty windows to publish: between `starts`, and after them up to `until`.

    `starts` must be sorted. A silence that is happening now is published for as long as it lasts,
    because each of its windows follows the one before. A gap of years in old data is not.
    """
    previous = None
    for start in starts if until is None else [*starts, until]:
        if previous is not None:
            is_recent = (
                start == until and now is not None and now - RECENT_WINDOWS * size <= previous
            )
            if start - previous <= (LONGEST_GAP + 1) * size:
                yield from range(previous + size, start, size)
            elif is_recent and now is not None:
                yield from range(previous + size, min(start, now), size)
        previous = start
