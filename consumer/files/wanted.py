"""What a config asks of a file."""

from collections.abc import Mapping
from functools import cached_property

from consumer.common.errors import UsageError
from consumer.config.input import InputConfig
from consumer.config.matrices import MatrixConfig
from consumer.decode import Decoder
from consumer.files.batch import Layout


class Wanted:
    def __init__(
        self,
        input: InputConfig,
        matrices: Mapping[str, MatrixConfig],
        *,
        seed: int,
        needs_time: bool,
        positions: bool,
    ) -> None:
        self.input, self.matrices, self.needs_time = input, matrices, needs_time
        self.seed, self._positions = seed, positions
        self._decoders: dict[Layout, Decoder] = {}

    def decoder(self, layout: Layout) -> Decoder:
        if layout not in self._decoders:
            found = {name: value for name, value in layout._asdict().items() if value}
            container = found.pop("container")
            if container == "protobuf":
                container, found["format"] = None, "goflow2"
            self._decoders[layout] = Decoder(
                self.input.model_copy(update=found),
                self.matrices,
                seed=self.seed,
                needs_time=self.needs_time,
                positions=self._positions,
                container=container,
            )
        return self._decoders[layout]

    def only(self, matrix: str) -> "Wanted":
        one = {matrix: self.matrices[matrix]}
        return Wanted(self.input, one, seed=self.seed, needs_time=self.needs_time, positions=False)

    @cached_property
    def names(self) -> list[str]:
        """Every field that may be read, in each of a collector's spellings."""
        times = [self.input.time] if self.input.time else []
        return list(dict.fromkeys([*self.decoder(Layout("json")).all_fields, *times]))

    @property
    def required(self) -> list[str]:
        """The fields that every event needs under these very names."""
        if self.input.is_collector:
            return []
        names = [name for m in self.matrices.values() if not m.where for name in m.field_names]
        times = [self.input.time] if self.input.time and self.needs_time else []
        return list(dict.fromkeys(names + times))

    @property
    def numbers(self) -> set[str]:
        """The fields that may have a fraction."""
        values = {name for m in self.matrices.values() for name in m.fields or [m.value]}
        return {name for name in (*values, self.input.time) if name}

    def entry_fields(self, form: str) -> tuple[str, str, str | None]:
        """The names for the row, column and value of a file that names none."""
        first = next(iter(self.matrices.values()))
        values = {matrix.value for matrix in self.matrices.values()} - {None}
        if first.row and first.col and len(values) <= 1:
            row, col, value = first.row.field, first.col.field, next(iter(values), None)
            used = {name for matrix in self.matrices.values() for name in matrix.field_names}
            if isinstance(row, str) and isinstance(col, str) and used <= {row, col, value}:
                return row, col, value
        raise UsageError(
            f"{form} gives a row, a column and a value, but the config's matrices read "
            + ", ".join(dict.fromkeys(n for m in self.matrices.values() for n in m.field_names))
        )
