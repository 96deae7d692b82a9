"""What a config needs from a file."""

from collections.abc import Mapping
from functools import cached_property

from consumer.common.errors import UsageError
from consumer.config.input import InputConfig
from consumer.config.matrices import MatrixConfig
from consumer.decode import Decoder
from consumer.files.batch import RecordLayout


class InputSpec:
    """The fields that some matrices read, and a decoder for each layout that files may have."""

    def __init__(
        self,
        input: InputConfig,
        matrices: Mapping[str, MatrixConfig],
        *,
        seed: int,
        needs_time: bool,
        positions: bool,
    ) -> None:
        self.input = input
        self.matrices = matrices
        self.needs_time = needs_time
        self.seed = seed
        self._positions = positions
        self._decoders: dict[RecordLayout, Decoder] = {}

    def decoder(self, layout: RecordLayout) -> Decoder:
        """A decoder that uses the file's own layout in place of the config's. It is cached."""
        if layout not in self._decoders:
            found = {name: value for name, value in layout._asdict().items() if value}
            container = found.pop("container")
            if container == "protobuf":
                container = None
                found["format"] = "goflow2"
            self._decoders[layout] = Decoder(
                self.input.model_copy(update=found),
                self.matrices,
                seed=self.seed,
                needs_time=self.needs_time,
                positions=self._positions,
                container=container,
            )
        return self._decoders[layout]

    def only(self, matrix: str) -> "InputSpec":
        """The same for one of the matrices."""
        one = {matrix: self.matrices[matrix]}
        return InputSpec(
            self.input, one, seed=self.seed, needs_time=self.needs_time, positions=False
        )

    @cached_property
    def names(self) -> list[str]:
        """Every field that may be read, including a collector's aliases."""
        times = [self.input.time] if self.input.time and not self.input.reshapes else []
        return list(dict.fromkeys([*self.decoder(RecordLayout("json")).all_fields, *times]))

    @property
    def required(self) -> list[str]:
        """The columns that a table must have. Empty if a field may come from several."""
        if self.input.is_collector or self.input.reshapes:
            return []
        names = [name for m in self.matrices.values() if not m.where for name in m.field_names]
        times = [self.input.time] if self.input.time and self.needs_time else []
        return list(dict.fromkeys(names + times))

    @property
    def numbers(self) -> set[str]:
        """The fields that may hold a number with a decimal mark."""
        values = {name for m in self.matrices.values() for name in m.fields or [m.value]}
        sources_of = self.decoder(RecordLayout("json")).sources_of
        return {
            source for name in (*values, self.input.time) if name for source in sources_of(name)
        }

    def entry_fields(self, form: str) -> tuple[str, str, str | None]:
        """The config's row, column and value fields, for a file whose columns have no names.

        Raises UsageError if the matrices read other fields too. `form` names the file's format
        there.
        """
        first = next(iter(self.matrices.values()))
        values = {matrix.value for matrix in self.matrices.values()} - {None}
        if first.row and first.col and len(values) <= 1:
            row = first.row.field
            col = first.col.field
            value = next(iter(values), None)
            used = {name for matrix in self.matrices.values() for name in matrix.field_names}
            if isinstance(row, str) and isinstance(col, str) and used <= {row, col, value}:
                return row, col, value
        raise UsageError(
            f"{form} gives a row, a column and a value, but the config's matrices read "
            + ", ".join(dict.fromkeys(n for m in self.matrices.values() for n in m.field_names))
        )
