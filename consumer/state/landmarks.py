"""Shows whether the state topic still has the records that were read from it, or written to it.

After an unclean election, or the loss of its only broker, a partition is shorter and then grows
again, so its offsets alone prove nothing. But if one record is still in its place, so are all
that came before it.
"""

from collections.abc import Collection
from contextlib import closing

from msgspec import Struct

from consumer.state.log import Generation, Place, StateLog


def still_holds(state: StateLog, place: Place, keys: Collection[bytes], old: Generation) -> bool:
    """Whether the log still reaches past the record that had one of these keys in this place."""
    end = state.ends().get(place.partition, 0)
    if place.offset >= end:
        return False
    with closing(state.read(place.partition, place.offset, end)) as records:
        record = next(records, None)
    if record is None or record.place == place:
        return record is not None and record.key in keys
    # Compaction has removed it. A later record of the old leader shows as much.
    if record.leader_epoch is None or old.leader_epoch is None:
        return False
    return record.leader_epoch <= old.leader_epoch


class Landmarks(Struct):
    """The last records that a reader has read from one state partition, by place and key.

    After a change of leader, the reader checks that they are still there.
    """

    #: The partition's generation just before the latest read.
    generation: Generation
    #: The last record before that read. It is checked too, because the log may have been truncated
    #: during the read.
    earlier: tuple[Place, bytes] | None = None
    #: The last record of that read.
    last: tuple[Place, bytes] | None = None

    @classmethod
    def at_start(cls, generation: Generation, known: "Landmarks | None") -> "Landmarks":
        """The landmarks for a read that is about to begin."""
        last = known.last if known else None
        return cls(generation, last, last)

    def are_intact(self, state: StateLog, now: Generation) -> bool:
        """Whether all that was read is still there. Blocks if the generation has changed."""
        if now == self.generation:
            return True
        records = dict.fromkeys(filter(None, (self.earlier, self.last)))
        return now.may_continue(self.generation) and all(
            still_holds(state, place, [key], self.generation) for place, key in records
        )
