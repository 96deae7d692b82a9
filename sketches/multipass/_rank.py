"""The rank of a matrix, from `Rank` sketches of growing size."""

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
    """Find the rank of a matrix, with no limit to choose in advance.

    Each pass doubles the limit of a `Rank` sketch, until the rank is below it. That takes O(log
    rank) passes, O(rank²) memory and O(rank³) time.

    Parameters:
        source: A list of `Updates`, or a function that starts a new pass over them.
        limit: If given, stop at this rank.
        scale: Every value must be a whole multiple of 1 / scale.
        seed: Chooses the random numbers.
        max_bytes: MemoryError is raised if a table would need more than this.

    Example:
        >>> from sketches import Updates
        >>> exact_rank([Updates.from_matrix([[1, 2], [2, 4]])])
        1

    Source: Clarkson and Woodruff, "Numerical linear algebra in the streaming model", 2009, section
    5.
    """
    if limit is not None:
        at_least(1, limit=limit)
    stream = Passes(source, seed)
    tried = _FIRST_LIMIT
    rank = 0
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
