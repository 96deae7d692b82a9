"""One reader for each layout of records. All of them fill the same cells."""

from consumer.config.input import InputConfig
from consumer.decode.fields import Fields
from consumer.decode.formats.csv import CsvReader
from consumer.decode.formats.json import JsonReader
from consumer.decode.formats.protobuf import Goflow2Reader
from consumer.decode.formats.reader import Reader
from consumer.errors import UsageError


def reader_for(container: str, fields: Fields, config: InputConfig) -> Reader:
    if container == "arrow":
        try:
            from consumer.decode.formats.arrow import ArrowReader
        except ImportError as error:
            hint = "pip install pyarrow"
            raise UsageError(f"reading Arrow needs pyarrow ({error}): {hint}") from None
        return ArrowReader(fields)
    if container == "csv":
        return CsvReader(fields, config)
    return Goflow2Reader(fields) if container == "goflow2" else JsonReader(fields)
