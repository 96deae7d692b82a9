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
    """Records of one state partition that a reader has passed, each as its place and key."""

    #: As it was before the latest read.
    generation: Generation
    #: The last record before that read, which may itself have run across an election.
    earlier: tuple[Place, bytes] | None = None
    last: tuple[Place, bytes] | None = None

    @classmethod
    def at_start(cls, generation: Generation, known: "Landmarks | None") -> "Landmarks":
        """For a read that is about to begin."""
        last = known.last if known else None
        return cls(generation, last, last)

    def still_stand(self, state: StateLog, now: Generation) -> bool:
        if now == self.generation:
            return True
        records = dict.fromkeys(filter(None, (self.earlier, self.last)))
        return now.may_continue(self.generation) and all(
            still_holds(state, place, [key]) for place, key in records
        )
