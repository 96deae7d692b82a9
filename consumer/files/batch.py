"""Cuts a stream of bytes into batches of records."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from consumer.common.events import NO_TIME, Records
from consumer.files.source import Chunks, UnreadableError
from sketches.core import Array

#: A record over the decoder's limit is only rejected. One over this limit stops the command,
#: because it would have to be held in memory to find its end.
MAX_UNBROKEN_BYTES = 32 << 20

_BATCH_RECORDS = 1 << 16


class LineRejection(NamedTuple):
    """A rejected event, with its line in the file."""

    line: int
    reason: str
    detail: str


@dataclass(slots=True)
class FileBatch:
    """Records from a file. Record i is `data[starts[i] : ends[i]]`, from line `lines[i]`.

    `rejections` lists lines that were rejected before decoding, and are not among the records.
    """

    data: Array
    starts: Array
    ends: Array
    lines: Array
    rejections: list[LineRejection] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.starts)

    def take(self, which: Array | slice) -> "FileBatch":
        spans = self.starts[which], self.ends[which]
        return FileBatch(self.data, *spans, self.lines[which], self.rejections)

    def as_records(self, first_position: int) -> Records:
        """The decoder's input, with positions that count up from `first_position`."""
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


class RecordLayout(NamedTuple):
    """How a batch's records are written, as found in the file. It overrides `input` settings."""

    container: Literal["json", "csv", "arrow", "protobuf"]
    columns: tuple[str, ...] | None = None
    delimiter: str | None = None
    decimal: Literal[".", ","] | None = None

    def place(self, line: int) -> str:
        """A position in the file, in words for a message."""
        units = {"protobuf": "message", "arrow": "the batch from row"}
        return f"{units.get(self.container, 'line')} {line}"


FileBatches: TypeAlias = Iterator[tuple[RecordLayout, FileBatch]]

#: Finds the complete records at the start of some data: cutter(data, is_last, starts, ends, lines).
#: It fills the three arrays, with lines counted from 0, and returns how many records, bytes and
#: lines it has consumed.
Cutter: TypeAlias = Callable[[Array, bool, Array, Array, Array], tuple[int, int, int]]


def cut(chunks: Chunks, cutter: Cutter, what: str, unit: str = "line") -> Iterator[FileBatch]:
    """Cut a stream into batches. `what` and `unit` name a record and its place in messages.

    Raises UnreadableError if a record is over MAX_UNBROKEN_BYTES, or the stream ends inside one.
    """
    buffer = bytearray()
    line = 1
    final = False
    while not final:
        # An unfinished record is scanned again from its start. Doubling the buffer each time keeps
        # the total work linear.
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
                yield FileBatch(data[:taken], starts[:count], ends[:count], lines[:count] + line)
            data = data[taken:]
            line += passed
            if count < _BATCH_RECORDS:
                break
        if len(data) > MAX_UNBROKEN_BYTES:
            raise UnreadableError(
                f"the {what} that starts at {unit} {line} is longer than the limit of "
                f"{MAX_UNBROKEN_BYTES >> 20} MiB"
            )
        if final and len(data):
            raise UnreadableError(
                f"it is truncated or damaged: the {what} that starts at {unit} {line} never ends"
            )
        buffer = bytearray(data.data)
