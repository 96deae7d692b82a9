"""The merger's own checkpoint. It lives in the state topic, so the merger needs no disk."""

from dataclasses import dataclass, field
from typing import NamedTuple

from msgspec import Struct

from consumer.state import envelope
from consumer.state.catalog import Entry
from consumer.state.envelope import DamagedError
from consumer.state.fingerprint import Fingerprint

_MAGIC = b"MSKL"


class Publication(NamedTuple):
    """What was last said of a window."""

    updates: int
    final: bool
    complete: bool


class Retirement(Struct, frozen=True):
    """Which windows are no longer kept one by one."""

    before: int
    #: How many closed windows of partitions have gone into the archive.
    count: int = 0
    #: By partition, the start of the last of those.
    last: dict[str, int] = {}
    #: Whether one had been lost from the state topic by then.
    lacks_input: bool = False

    @property
    def rank(self) -> tuple[int, int]:
        return self.before, self.count


class Contents(Struct):
    fingerprint: Fingerprint
    sequence: int
    retirement: Retirement
    published: dict[int, Publication]
    #: For each learner, the last window that it was taught.
    taught: dict[str, int]
    #: The catalog of the state topic, and the offsets up to which it is right.
    catalog: list[Entry]
    cursor: dict[int, int]


@dataclass(frozen=True)
class Ledger:
    contents: Contents
    #: The stored sum of the retired windows; empty if no estimate is `over: all`.
    archive: bytes = b""
    #: The stored model of each learner in `taught`; empty if it has none yet.
    models: dict[str, bytes] = field(default_factory=dict)

    @property
    def rank(self) -> tuple[int, ...]:
        return *self.contents.retirement.rank, self.contents.sequence

    def to_bytes(self) -> bytes:
        models = [self.models[name] for name in self.contents.taught]
        return envelope.pack(_MAGIC, self.contents, [self.archive, *models])

    @classmethod
    def from_bytes(cls, data: bytes) -> "Ledger":
        contents, blobs = envelope.unpack(_MAGIC, data, Contents)
        if len(blobs) != 1 + len(contents.taught):
            raise DamagedError("it does not hold the models that it lists")
        return cls(contents, blobs[0], dict(zip(contents.taught, blobs[1:], strict=True)))
