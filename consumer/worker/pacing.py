"""Keeps a round of checkpoints short, however slowly the cluster takes writes."""

_ROUND_SECONDS = 10.0
_LEAST_BYTES = 2 * 2**20
_MOST_BYTES = 64 * 2**20


class ShippingBudget:
    """How many bytes of closed windows and rejected records may wait before reading pauses.

    Estimates only advance when a round ends. Under a produce quota, a round that carried a whole
    backlog would take minutes. So the budget follows the speed that the last full round reached.
    """

    def __init__(self) -> None:
        self.bytes = _LEAST_BYTES
        self._round_bytes = 0

    def begin_round(self, waiting_bytes: int) -> None:
        self._round_bytes = waiting_bytes

    def end_round(self, seconds: float, checkpoint_bytes: int) -> None:
        """Adjust the budget to the round's speed. Call it only after a round that succeeded."""
        if self._round_bytes < self.bytes / 2:
            return  # so small a round says little about the cluster's speed
        affordable = self._round_bytes * _ROUND_SECONDS / max(seconds, 0.001)
        # A quota lets a first burst through at full speed, so the budget grows step by step.
        wanted = min(affordable, 2 * self._round_bytes)
        # Every round also ships all open windows. With a tiny budget, it would ship little else.
        least = max(_LEAST_BYTES, checkpoint_bytes / 2)
        self.bytes = int(min(max(wanted, least), _MOST_BYTES))
