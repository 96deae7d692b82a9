"""Files as the input of a replay."""

from collections.abc import Iterator
from typing import Any

from consumer.common.events import Events
from consumer.files import EventFiles


class FileInput:
    """The `ReplayInput` that reads files, from their start in every pass."""

    def __init__(self, files: EventFiles) -> None:
        self._files = files

    @property
    def rejected(self) -> int:
        return self._files.rejected

    def read(self, title: str) -> Iterator[Events]:
        self._files.title = title
        self._files.quiet_seconds = 0
        for decoded in self._files.decoded():
            self._latest = decoded
            yield decoded.events

    def origin(self, record: int) -> str:
        source, layout, batch, _ = self._latest
        return f"{source.name}, {layout.place(int(batch.lines[record]))}"

    def describe(self) -> dict[str, Any]:
        return {"complete": True, "start_offsets": {}, "offsets": {}}
