"""The rank itself, by asking whether it reaches ever larger limits."""

from sketches.linalg._rank import Rank
from sketches.multipass._memory import MAX_BYTES, check_memory
from sketches.multipass._passes import Passes, Source, at_least

_FIRST_LIMIT = 64
_BYTES_PER_SQUARED_LIMIT = 24  # the grid, and the copy that is eliminated


def exact_rank(
    source: Source,
    *,
    limit: int | None = None,
    scale: int = 1,
    seed: int = 1,
    max_bytes: int = MAX_BYTES,
) -> int:
    """The rank of a matrix of whole multiples of 1 / scale, or `limit` if that is less.

    Each pass doubles the size of a `Rank` sketch until the rank falls short of it: O(log rank)
    passes, O(rank²) memory and O(rank³) time. (Clarkson and Woodruff 2009, section 5.)

    >>> from sketches import Updates
    >>> exact_rank([Updates.from_matrix([[1, 2], [2, 4]])])
    1
    """
    if limit is not None:
        at_least(1, limit=limit)
    stream, tried, rank = Passes(source, seed), _FIRST_LIMIT, 0
    while True:
        tried = min(tried, limit or tried)
        what = f"the rank is at least {rank:,}, and the numbers to look further"
        check_memory(_BYTES_PER_SQUARED_LIMIT * tried**2, max_bytes, what)
        sketch = Rank(tried, scale=scale, seed=seed)
        for updates in stream:
            sketch.update(updates)
        rank = sketch.rank()
        if rank < tried or rank == limit:
            return rank
        tried *= 2
