"""Shows whether the state topic still has the records that were read from it, or written to it.

After an unclean election, or the loss of its only broker, a partition is shorter and then grows
again, so its offsets alone prove nothing. But if one record is still in its place, so are all
that came before it.
"""

from collections.abc import Collection

from msgspec import Struct

from consumer.state.log import Generation, Place, StateLog


def still_holds(state: StateLog, place: Place, keys: Collection[bytes]) -> bool:
    """Whether the record in this place has one of these keys."""
    if place.offset >= state.ends().get(place.partition, 0):
        return False
    records = list(state.read(place.partition, place.offset, place.offset + 1))
    return any(record.key in keys for record in records)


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
            still_holds(state, place, [key]) for place, key in records
        )
