"""The merger's own checkpoint. It lives in the state topic, so the merger needs no disk."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from msgspec import UNSET, Struct, UnsetType

from consumer.common.key_text import key_label
from consumer.state import envelope
from consumer.state.catalog import Entry
from consumer.state.envelope import DamagedError
from consumer.state.fingerprint import Fingerprint
from consumer.state.landmarks import Landmarks
from consumer.state.position import NEVER, PartitionId, Position

_MAGIC = b"MSKL"


class Coverage(NamedTuple):
    """The state of the earlier windows that an estimate reads. A change calls for a correction."""

    #: Their updates and dropped events.
    amount: int
    complete: bool


class Publication(NamedTuple):
    """What the last published messages of a window said."""

    updates: int
    final: bool
    complete: bool
    dropped: int
    #: The earlier windows at that time, by how far back an estimate looks, in nanoseconds.
    earlier: dict[int, Coverage]

    @property
    def amount(self) -> tuple[int, int]:
        return self.updates, self.dropped

    def same_window_state(self, other: "Publication") -> bool:
        """Whether they agree on the window itself. `earlier` is not compared."""
        return self[:4] == other[:4]


class Retirement(Struct, frozen=True):
    """Records which shares have gone into the archive.

    The dictionaries with text keys have one item per input partition, as `TOPIC/PARTITION`.
    """

    #: Windows that start before this are retired.
    before: int
    #: How many shares have gone into the archive.
    count: int = 0
    #: The start of the last closed window that has gone into the archive.
    last: dict[str, int] = {}
    #: Whether the archive is incomplete, because input or a share was lost.
    lacks_input: bool = False
    #: The last batch of late events whose windows before `before` have gone into the archive.
    archived_batch: dict[str, int] = {}
    #: The last batch that is wholly in the archive, like all before it. These can be deleted.
    spent_batch: dict[str, int] = {}
    #: Where the head was when a share last went into the archive.
    reached: dict[str, Position] = {}
    #: How many late events of the archived windows were rejected.
    dropped: int = 0
    #: By window, how many events the archive has of it, counted or dropped.
    known_events: dict[int, int] = {}
    #: `known_events` leaves out the windows before this. None in a ledger of format 1.
    forgotten_before: int | None = None

    @property
    def rank(self) -> tuple[int, int]:
        return self.before, self.count

    @property
    def horizon(self) -> int:
        """For windows from this time on, `known_events` says which have shares in the archive."""
        return self.before if self.forgotten_before is None else self.forgotten_before

    def has_archived(self, source: PartitionId, start: int, batch: int | None) -> bool:
        """Whether the archive has this share. `batch` is None for the events that were on time."""
        if batch is None:
            return start <= self.last.get(str(source), NEVER)
        return start < self.before and batch <= self.archived_batch.get(str(source), -1)

    def is_backfill(self, start: int) -> bool:
        """Whether this window is past retention, but the archive is known to have nothing of it."""
        return self.horizon <= start < self.before and start not in self.known_events

    def is_within(self, heads: Mapping[PartitionId, Position]) -> bool:
        """Whether all that the archive has comes from input that these heads have read."""
        return all(
            (head := heads.get(reached.id)) is not None
            and head.progress >= reached.progress
            and head.shares_history_with(reached)
            for reached in self.reached.values()
        )

    def covers(self, other: "Retirement") -> bool:
        """Whether this archive has all that the other has."""
        pairs = (self.last, other.last), (self.archived_batch, other.archived_batch)
        return self.before >= other.before and all(
            own.get(source, NEVER) >= value
            for own, theirs in pairs
            for source, value in theirs.items()
        )


class RetentionWaits(Struct):
    """Since when the merger has waited before retiring windows. Times are by the wall clock."""

    #: Pairs of a time, and the window that became the newest final one at that time.
    finals: list[tuple[int, int]] = []
    #: The windows before this have been final for long enough.
    waited_before: int = NEVER
    backfilled_since: dict[int, int] = {}
    #: When stored state was first seen to be missing, and the newest final window then.
    missing_since: tuple[int, int] | None = None


class IncidentNotice(Struct, frozen=True):
    """The state of one incident, as receivers are told of it."""

    estimate: str
    #: The incident, as the estimate's result lists it.
    item: dict[str, Any]
    #: Its `type`, `of` and `key` when it was first announced. Alertmanager knows an alert by its
    #: labels, so these stay the same even if the incident changes.
    labels: dict[str, str]

    @classmethod
    def first(cls, estimate: str, item: dict[str, Any]) -> "IncidentNotice":
        labels = {name: key_label(item[name]) for name in ("type", "of", "key")}
        return cls(estimate, item, {name: text for name, text in labels.items() if text})

    @property
    def identity(self) -> tuple[str, str]:
        return self.estimate, self.item["id"]

    @property
    def state(self) -> str:
        return str(self.item["state"])

    def ended_at(self, end: str) -> "IncidentNotice":
        return IncidentNotice(
            self.estimate, self.item | {"state": "ended", "end": end}, self.labels
        )


class StoredOutbox(Struct, frozen=True):
    """What a merger must remember to go on notifying after a restart."""

    #: The incidents that have been announced and have not ended.
    open: list[IncidentNotice] = []
    #: By the receiver's name, what has not been delivered yet.
    waiting: dict[str, list[IncidentNotice]] = {}


class LedgerContents(Struct):
    """The ledger's header: everything but the archive and the models.

    The fields with a default are newer than format 1, whose readers ignore them.
    """

    fingerprint: Fingerprint
    #: Rises with each ledger that is written.
    sequence: int
    retirement: Retirement
    #: The first three fields of each window's `Publication`. `published_more` has the others.
    published: dict[int, tuple[int, bool, bool]]
    #: For each estimate with a model, the last window that the model has learnt from.
    taught: dict[str, int]
    #: The catalog of the state topic, and the offsets up to which it has been read.
    catalog: list[Entry]
    cursor: dict[int, int]
    published_more: dict[int, tuple[int, dict[int, Coverage]]] = {}
    #: For each state partition, what shows whether the records before the cursor are still there.
    landmarks: dict[int, Landmarks] | None = None
    input_topics: tuple[str, ...] = ()
    #: The input topics, including those that the pipeline had earlier.
    all_topics: tuple[str, ...] = ()
    #: Kept so that a merger that is restarted often still retires windows.
    waits: RetentionWaits | None = None
    #: Left out while no incident is open and no notice waits.
    outbox: StoredOutbox | UnsetType = UNSET

    def publications(self) -> Iterator[tuple[int, Publication]]:
        for start, first_fields in self.published.items():
            yield start, Publication(*first_fields, *self.published_more.get(start, (0, {})))

    def topics_in_catalog(self) -> set[str]:
        return {entry.version.slot.topic for entry in self.catalog} - {""}


@dataclass(frozen=True)
class Ledger:
    """All that a merger needs to resume: its catalog, what it published, its archive and models."""

    contents: LedgerContents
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
        contents, blobs = envelope.unpack(_MAGIC, data, LedgerContents)
        if len(blobs) != 1 + len(contents.taught):
            raise DamagedError("it does not hold the models that it lists")
        return cls(contents, blobs[0], dict(zip(contents.taught, blobs[1:], strict=True)))
