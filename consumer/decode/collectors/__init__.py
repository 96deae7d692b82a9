"""Collectors: programs that produce events, and what the fields of their events mean.

Each collector is one module here, which defines `COLLECTOR`. Its name is registered in
`CollectorName` in consumer/config/input.py.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from importlib import import_module

from consumer.config.input import InputConfig

#: The field that holds a flow's sampling rate. A collector may give it other names in `aliases`.
SAMPLING_RATE = "sampling_rate"


@dataclass(frozen=True)
class Collector:
    """What one producer's fields mean. This holds in every format that its events arrive in."""

    #: The module in consumer/decode/formats/ that reads its Kafka records.
    format: str
    #: For a field's canonical name, the other names that it may have in records or in the config.
    aliases: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    #: The first of these that is set, and not zero, gives an event's time.
    time_fields: tuple[str, ...] = ()
    #: Counters that are multiplied by the sampling rate.
    sampled_fields: Collection[str] = ()
    #: The field that says which device sampled a flow.
    exporter_field: str | None = None
    #: Fields that hold IP addresses. An axis on one of them does not need `type: ip`.
    address_fields: Collection[str] = ()
    #: Fields whose numbers have names, such as 6 for TCP. `where` accepts the number or the name.
    named_numbers: Mapping[str, Mapping[int, str]] = field(default_factory=dict)
    #: Further names that `where` accepts for some of those numbers.
    other_names: Mapping[str, Mapping[int, str]] = field(default_factory=dict)
    #: Whether keys show those names in place of the numbers.
    shows_names: bool = False
    #: A field, and the values that it has in control messages. Those messages are skipped.
    markers: tuple[str, tuple[str, ...]] | None = None

    def canonical_name(self, name: str) -> str:
        """The field that `name` is an alias of, or else `name` itself."""
        return next((usual for usual, others in self.aliases.items() if name in others), name)


def collector_for(config: InputConfig) -> Collector:
    """The collector that `input.format` names. With a plain format, no field is special."""
    if not config.is_collector:
        return Collector(config.format)
    module = import_module(f"{__name__}.{config.format.replace('-', '_')}")
    collector: Collector = module.COLLECTOR
    return collector
