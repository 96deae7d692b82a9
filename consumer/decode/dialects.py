"""What a collector's events mean, whichever layout they arrive in."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from consumer.decode import goflow2

SAMPLING_RATE = "sampling_rate"


@dataclass(frozen=True)
class Dialect:
    #: Other names of a field.
    spellings: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    #: The first of these that is set gives an event's time. In a collector's, zero means unset.
    times: tuple[str, ...] = ()
    #: Counters that are multiplied by the sampling rate.
    sampled: Collection[str] = ()
    #: Fields that hold addresses, so that an axis on them needs no type.
    addresses: Collection[str] = ()
    #: Fields whose numbers have names. `where` takes either, with the name in any case.
    named_numbers: Mapping[str, Mapping[int, str]] = field(default_factory=dict)
    #: Whether keys show those names in place of the numbers.
    shows_names: bool = False
    #: A field, and its values in messages that are not events.
    markers: tuple[str, tuple[str, ...]] | None = None

    def usual_name(self, name: str) -> str:
        return next((usual for usual, others in self.spellings.items() if name in others), name)


GENERIC = Dialect()
DIALECTS = {
    "goflow2": Dialect(
        spellings={
            name: goflow2.other_spellings(name) for name in goflow2.INTEGERS | goflow2.ADDRESSES
        },
        times=("time_received_ns",),
        sampled=("bytes", "packets"),
        addresses=goflow2.ADDRESSES,
        named_numbers=goflow2.NAMED_NUMBERS,
        shows_names=True,
    ),
    "pmacct": Dialect(
        times=("timestamp_arrival", "stamp_inserted", "stamp_updated"),
        sampled=("bytes", "packets"),
        addresses=("ip_src", "ip_dst", "peer_ip_src", "peer_ip_dst"),
        named_numbers={"ip_proto": goflow2.NAMED_NUMBERS["proto"]},
        markers=("event_type", ("purge_init", "purge_close")),
    ),
}
