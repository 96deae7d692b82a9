"""Lets the liveness and readiness probes see whether a loop is running and ready."""

import time

# A loop that is silent for longer is stuck. This is longer than one iteration takes when all its
# calls to Kafka time out.
STALL_SECONDS = 120.0


class Heartbeat:
    """The health of one loop. The loop calls `beat`, and the probes ask from another thread."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._last_beat: float | None = None
        #: Why the loop is not ready, or None.
        self.waiting_for: str | None = "starting"

    def beat(self) -> None:
        self._last_beat = time.monotonic()

    def live(self) -> str | None:
        """Why the loop counts as stuck, or None if it is healthy or has not started."""
        silence = 0.0 if self._last_beat is None else time.monotonic() - self._last_beat
        if silence > STALL_SECONDS:
            return f"the {self._name}'s loop has not turned for {silence:.0f} s"
        return None

    def ready(self) -> str | None:
        """Why the loop is not ready, or None if it is ready."""
        return self.live() or (self.waiting_for and f"{self._name}: {self.waiting_for}")
