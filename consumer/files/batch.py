"""A stream of bytes cut into batches of records."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from consumer.common.events import NO_TIME, Records
from consumer.files.source import Chunks, Unreadable
from sketches.core import Array

#: A record over the decoder's limit is rejected alone. One over this ends the reading.
MAX_UNBROKEN_BYTES = 32 << 20

_BATCH_RECORDS = 1 << 16


class Refusal(NamedTuple):
    """A record that a file's own format rules out."""

    line: int
    reason: str
    detail: str


@dataclass(slots=True)
class Batch:
    """Record i is `data[starts[i] : ends[i]]`, and begins on line `lines[i]` of its file."""

    data: Array
    starts: Array
    ends: Array
    lines: Array
    refusals: list[Refusal] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.starts)

    def take(self, which: Array | slice) -> "Batch":
        spans = self.starts[which], self.ends[which]
        return Batch(self.data, *spans, self.lines[which], self.refusals)

    def as_records(self, first_position: int) -> Records:
        positions = np.arange(first_position, first_position + len(self))
        return Records(self.data, self.starts, self.ends, np.full(len(self), NO_TIME), positions)

    def records(self) -> list[bytes]:
        data = self.data.tobytes()
        spans = zip(self.starts.tolist(), self.ends.tolist(), strict=True)
        return [data[start:end] for start, end in spans]

    def record(self, index: int) -> bytes:
        return bytes(self.data[self.starts[index] : self.ends[index]])

    def text(self, index: int) -> str:
        return self.record(index).decode(errors="replace")


class Layout(NamedTuple):
    """How the records of a batch are written."""

    container: Literal["json", "csv", "arrow", "protobuf"]
    columns: tuple[str, ...] | None = None
    delimiter: str | None = None
    decimal: Literal[".", ","] | None = None

    def place(self, line: int) -> str:
        units = {"protobuf": "message", "arrow": "the batch from row"}
        return f"{units.get(self.container, 'line')} {line}"


Reading: TypeAlias = Iterator[tuple[Layout, Batch]]

#: (data, whether it ends the file, starts, ends, lines from 0) -> records, bytes and lines taken
Cutter: TypeAlias = Callable[[Array, bool, Array, Array, Array], tuple[int, int, int]]


def cut(chunks: Chunks, cutter: Cutter, what: str, unit: str = "line") -> Iterator[Batch]:
    buffer, line, final = bytearray(), 1, False
    while not final:
        # An unfinished record is scanned again, so the buffer at least doubles in between.
        wanted = min(2 * len(buffer), MAX_UNBROKEN_BYTES)
        while len(buffer) <= wanted and not final:
            chunk = next(chunks, None)
            final = chunk is None
            buffer += chunk or b""
        data = np.frombuffer(buffer, np.uint8)
        while len(data):
            starts, ends, lines = np.empty((3, _BATCH_RECORDS), np.int64)
            count, taken, passed = cutter(data, final, starts, ends, lines)
            if count:
                yield Batch(data[:taken], starts[:count], ends[:count], lines[:count] + line)
            data, line = data[taken:], line + passed
            if count < _BATCH_RECORDS:
                break
        if len(data) > MAX_UNBROKEN_BYTES:
            raise Unreadable(
                f"the {what} that starts at {unit} {line} is longer than the limit of "
                f"{MAX_UNBROKEN_BYTES >> 20} MiB"
            )
        if final and len(data):
            raise Unreadable(
                f"it is truncated or damaged: the {what} that starts at {unit} {line} never ends"
            )
        buffer = bytearray(data.data)
