"""A size limit that is learnt from the cluster's refusals."""

import time

#: How long a lowered limit holds. The refusal may have been an accident, or the broker's limit
#: may have been raised since.
REMEMBER_SECONDS = 600.0


class SizeLimit:
    """Starts at `usual`, can be lowered, and returns to `usual` after a while."""

    def __init__(self, usual: int) -> None:
        self._usual = usual
        self._lowered = usual
        self._until = 0.0

    @property
    def bytes(self) -> int:
        return self._lowered if time.monotonic() < self._until else self._usual

    def lower_to(self, size: int) -> None:
        if size < self.bytes:
            self._lowered = size
            self._until = time.monotonic() + REMEMBER_SECONDS
