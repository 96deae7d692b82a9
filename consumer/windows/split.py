"""Sorts a batch's updates into windows."""

from collections.abc import Iterator

import numpy as np

from consumer.common.events import Events
from sketches import Updates
from sketches.core import Array

#: Stands for the start of the single window of `size: all`.
ALL_TIME = 0


def split(
    events: Events, size: int | None, keep: Array | None = None
) -> Iterator[tuple[int, dict[str, Updates]]]:
    """Yield each window that has events, in time order: its start, and its updates by matrix.

    `size` is the length of a window, or None for one window. `keep` is a mask of the events to use.
    """
    times = events.times if keep is None else events.times[keep]
    if not len(times):
        return
    first, last = (int(times.min()) // size, int(times.max()) // size) if size else (0, 0)
    # Most batches lie within one window, and need no sorting.
    if first == last:
        whole = {
            name: updates if keep is None else updates.take(keep[origins])
            for name, (updates, origins) in events.matrices.items()
        }
        yield first * size if size else ALL_TIME, whole
        return
    assert size is not None
    numbers = events.times // size
    present = np.unique(numbers if keep is None else numbers[keep])
    ordered = {}
    for name, (updates, origins) in events.matrices.items():
        own = numbers[origins]
        order = np.argsort(own, kind="stable")
        order = order if keep is None else order[keep[origins[order]]]
        bounds = [*np.searchsorted(own[order], present).tolist(), len(order)]
        ordered[name] = updates.take(order), bounds
    for i, number in enumerate(present.tolist()):
        yield (
            number * size,
            {name: u.take(slice(at[i], at[i + 1])) for name, (u, at) in ordered.items()},
        )
