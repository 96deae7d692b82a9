"""One reader for each layout of records. All of them fill the same cells."""

from typing import Protocol

from consumer.config.input import InputConfig
from consumer.decode.batch import Records
from consumer.decode.cells import Cells
from consumer.decode.fields import Fields
from consumer.decode.formats.csv import CsvReader
from consumer.decode.formats.json import JsonReader
from consumer.decode.formats.protobuf import Goflow2Reader
from consumer.errors import UsageError


class Reader(Protocol):
    def read(self, records: Records) -> Cells: ...

    def warm_up(self) -> None:
        """Compile what reading an empty batch does not reach."""

    def names_in(self, record: bytes) -> list[str]:
        """The fields of a record's first event, for a message. The record may be cut short."""


def reader_for(container: str, fields: Fields, config: InputConfig) -> Reader:
    if container == "arrow":
        try:
            from consumer.decode.formats.arrow import ArrowReader
        except ImportError as error:
            hint = "pip install 'matsketch[arrow]'"
            raise UsageError(f"reading Arrow needs pyarrow ({error}): {hint}") from None
        return ArrowReader(fields)
    if container == "csv":
        return CsvReader(fields, config)
    return Goflow2Reader(fields) if container == "goflow2" else JsonReader(fields)
