"""What the probes ask of the service."""

from typing import Protocol


class HealthCheck(Protocol):
    """Each method returns None when all is well, and otherwise the reason in one line.

    The methods are called in the HTTP server's event loop, so they must not block.
    """

    def live(self) -> str | None: ...

    def ready(self) -> str | None: ...
