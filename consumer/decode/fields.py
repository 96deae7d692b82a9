"""The fields that a config reads."""

from collections.abc import Iterable, Sequence

from consumer.config.input import InputConfig
from consumer.config.matrices import MatrixConfig
from consumer.decode.collectors import SAMPLING_RATE, collector_for
from consumer.decode.headers import find_columns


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

        optional = [*self.times, *(collector.markers or ())[:1]]
        if config.override_sampling_rate is None and set(self.required) & set(
            collector.sampled_fields
        ):
            optional.append(SAMPLING_RATE)
        usual = [collector.canonical_name(str(name)) for name in optional]
        self.names = tuple(dict.fromkeys([*self.required, *usual]))
        self.aliases = [(name, *collector.aliases.get(name, ())) for name in self.names]

    def __len__(self) -> int:
        return len(self.names)

    def column(self, name: str) -> int:
        """The number of a field, given by any of its names. Raises ValueError if it is not read."""
        return self.names.index(self.collector.canonical_name(name))

    def find(self, headers: Sequence[str]) -> list[list[int]]:
        """For each field, the positions of the headers that name it. More than one is an error."""
        found = find_columns(headers, [name for names in self.aliases for name in names])
        return [next((found[n] for n in names if n in found), []) for names in self.aliases]
