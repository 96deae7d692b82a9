"""How a loop shows the probes that it is turning, and whether it is ready."""

import time

# Longer than the few calls to an unreachable cluster that one turn can make.
STALL_SECONDS = 120.0


class Heartbeat:
    def __init__(self, name: str) -> None:
        self._name = name
        self._last_beat: float | None = None
        #: Why the loop is not ready, or None.
        self.waiting_for: str | None = "starting"

    def beat(self) -> None:
        self._last_beat = time.monotonic()

    def live(self) -> str | None:
        silence = 0.0 if self._last_beat is None else time.monotonic() - self._last_beat
        if silence > STALL_SECONDS:
            return f"the {self._name}'s loop has not turned for {silence:.0f} s"
        return None

    def ready(self) -> str | None:
        return self.live() or (self.waiting_for and f"{self._name}: {self.waiting_for}")
