"""The fields that a config reads."""

import copy
from collections.abc import Iterable, Sequence
from typing import Self

from consumer.config.events import SamplingConfig
from consumer.config.input import InputConfig
from consumer.config.matrices import MatrixConfig
from consumer.config.where import conditions_in
from consumer.decode.collectors import SAMPLING_RATE, collector_for
from consumer.decode.headers import find_columns, loose


class Fields:
    """Numbers the fields that a config reads. A field's number is its column in `Cells`.

    `names` has the required fields, and then the optional ones, such as a collector's sampling
    rate. `aliases` has, for each of them, every name that it may have in a record.
    """

    def __init__(
        self, config: InputConfig, matrices: Iterable[MatrixConfig], *, needs_time: bool
    ) -> None:
        self.collector = collector = collector_for(config)
        self.times = (config.time,) if config.time else collector.time_fields
        named = [name for matrix in matrices for name in matrix.field_names]
        if config.time and needs_time:
            named.append(config.time)
        #: The fields that the config names itself.
        self.required = tuple(dict.fromkeys(map(collector.canonical_name, named)))
        #: How many of the required fields a line must name to be taken for a CSV header.
        self.named_in_header = len(self.required)

        sampling = config.sampling or SamplingConfig()
        #: The required fields that are multiplied by the sampling rate.
        self.sampled = {name for name in self.required if self._is_counter(name, config)}
        #: The fields with the sampling rate and the exporter, or None where none is read.
        self.rate: str | None = None
        self.exporter: str | None = None
        if self.sampled and config.override_sampling_rate is None:
            self.rate = sampling.rate or (SAMPLING_RATE if config.is_collector else None)
        if self.sampled and sampling.by_exporter:
            self.exporter = sampling.exporter or collector.exporter_field

        optional = [*self.times, *(collector.markers or ())[:1], self.rate, self.exporter]
        for where in (config.where, *(part.where for part in config.split)):
            optional += [name for name, _ in conditions_in(where)]
        if config.spread and needs_time:
            optional.append(config.spread.field)
        usual = [collector.canonical_name(str(name)) for name in optional if name]
        self._number([*self.required, *usual])

    def __len__(self) -> int:
        return len(self.names)

    def with_names(self, names: Iterable[str]) -> Self:
        """Other fields of the same input. A record need not have all of them."""
        other = copy.copy(self)
        other._number(names)
        other.required = other.names
        other.named_in_header = min(len(other), 2)
        return other

    def column(self, name: str) -> int:
        """The number of a field, given by any of its names. Raises ValueError if it is not read."""
        return self.names.index(self.collector.canonical_name(name))

    def find(self, headers: Sequence[str]) -> list[list[int]]:
        """For each field, the positions of the headers that name it. More than one is an error."""
        found = find_columns(headers, [name for names in self.aliases for name in names])
        return [next((found[n] for n in names if n in found), []) for names in self.aliases]

    def _number(self, names: Iterable[str]) -> None:
        self.names = tuple(dict.fromkeys(names))
        self.aliases = [(name, *self.collector.aliases.get(name, ())) for name in self.names]
        #: For each field, the fields of a record that it comes from. `Reshaper` sets this for
        #: derived fields.
        self.sources: list[tuple[str, ...]] = [(name,) for name in self.names]

    def describe(self, column: int) -> str:
        """A field's name for a message. A derived field also shows what it comes from."""
        name = self.names[column]
        sources = self.sources[column]
        return name if sources == (name,) else f"{name} (from {', '.join(sources)})"

    def _is_counter(self, name: str, config: InputConfig) -> bool:
        """Whether this field is a sampled counter, or is derived from one."""
        listed = config.sampling.counters if config.sampling else None
        counters = self.collector.sampled_fields if listed is None else listed
        related = {name}
        for definitions in (*(part.fields for part in config.split), config.fields):
            for defined, definition in definitions.items():
                if defined in related:
                    related.update(definition.first_of)
        # A table's header matches in any case, so BYTES is the same counter as bytes.
        wanted = {loose(self.collector.canonical_name(counter)) for counter in counters}
        return any(loose(self.collector.canonical_name(other)) in wanted for other in related)
