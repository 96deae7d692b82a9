"""Rewrites a file's records in the format that the service expects on its input topic."""

import ipaddress
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TypeAlias

import msgspec

from consumer.common.errors import UsageError
from consumer.decode.collectors import collector_for
from consumer.decode.formats.csv_cells import join_row, split_row
from consumer.decode.headers import find_columns
from consumer.decode.key_types import key_types
from consumer.files.batch import RecordLayout
from consumer.files.columnar import arrow_bytes, import_arrow
from consumer.files.input_spec import InputSpec

Event: TypeAlias = dict[str, Any]

#: Well under a broker's usual limit of 1 MB for a record.
_ARROW_RECORD_BYTES = 256 << 10
#: For each format of a topic, how its records are written. goflow2's reader also accepts JSON.
_WRITTEN_AS = {"json": "json", "csv": "csv", "arrow": "arrow", "goflow2_protobuf": "json"}
_JSON_NUMBER = re.compile(r"-?(0|[1-9][0-9]*)(\.[0-9]+)?([eE][-+]?[0-9]+)?")
_NUMBER_TEXT = re.compile(r"[-+]?[.,]?[0-9][0-9.,'\u2019\s]*([eE][-+]?[0-9]+)?")


class _Number(str):
    """The text of a number, with a decimal point. It stays text so that no digit is lost."""


class Rewriter:
    """Converts records to `input.format`. Raises UsageError if that format cannot be written."""

    def __init__(self, spec: InputSpec) -> None:
        self._spec = spec
        self._input = spec.input
        topic_format = collector_for(spec.input).format
        if topic_format not in _WRITTEN_AS:
            raise UsageError(f"files cannot be sent to a topic of the format {topic_format}")
        self._format = _WRITTEN_AS[topic_format]
        axes = [axis for m in spec.matrices.values() for axis in (m.row, m.col) if axis]
        types = [
            part
            for axis in axes
            for part in zip(axis.fields, key_types(axis, spec.input), strict=True)
        ]
        labels = {name for name, key_type in types if key_type != "index"}
        self._numbers = (spec.numbers | {name for name, _ in types}) - labels
        self._addresses = {name for name, key_type in types if key_type == "ip"}
        self._columns = list(self._input.columns or spec.names)
        for name, places in find_columns(self._columns, spec.names).items():
            self._columns[places[0]] = name
        #: The layout of what `rewritten` returns. For Arrow it is JSON, which `packed` converts
        #: after the records were sorted.
        self.layout = RecordLayout("csv" if self._format == "csv" else "json")

    def can_stay(self, layout: RecordLayout) -> bool:
        """Whether records of this layout can be sent unchanged.

        Raises UsageError for protobuf that the topic does not accept, as it cannot be rewritten.
        """
        if layout.container == "protobuf":
            if self._input.format != "goflow2":
                raise UsageError("goflow2's protobuf can be sent only with input.format: goflow2")
            return True
        return layout.container == "json" and self._format == "json"

    def rewritten(self, records: Iterable[bytes], layout: RecordLayout) -> list[bytes]:
        """The records' events, each as one record in `self.layout`."""
        read = {"csv": self._from_csv, "json": _from_json, "arrow": self._from_arrow}
        events = read[layout.container](records, layout)
        if self._format == "csv":
            return list(self._as_csv(events))
        if self._format == "arrow":
            names = self._spec.names
            return [msgspec.json.encode({n: self._text(e, n) for n in names}) for e in events]
        return [msgspec.json.encode(event, enc_hook=_encode_other) for event in events]

    def packed(self, records: Iterable[bytes]) -> Iterator[tuple[bytes, int]]:
        """The records to send, each with the number of given records that it holds.

        Only for Arrow are several records packed into one.
        """
        if self._format != "arrow":
            yield from ((record, 1) for record in records)
            return
        pa = import_arrow("input.format: arrow")
        group = []
        size = 0
        schema = pa.schema([(name, pa.string()) for name in self._spec.names])
        for record in records:
            group.append(msgspec.json.decode(record))
            if (size := size + len(record)) >= _ARROW_RECORD_BYTES:
                yield bytes(arrow_bytes(pa.RecordBatch.from_pylist(group, schema))), len(group)
                group = []
                size = 0
        if group:
            yield bytes(arrow_bytes(pa.RecordBatch.from_pylist(group, schema))), len(group)

    def _from_csv(self, records: Iterable[bytes], layout: RecordLayout) -> Iterator[Event]:
        for record in records:
            cells = split_row(record, layout.delimiter or ",")
            event: Event = dict(zip(layout.columns or (), cells, strict=False))
            for name in self._numbers & event.keys():
                event[name] = _number(event[name], layout.decimal)
            yield event

    def _from_arrow(self, records: Iterable[bytes], layout: RecordLayout) -> Iterator[Event]:
        pa = import_arrow("reading Arrow")
        for record in records:
            table = pa.ipc.open_stream(record).read_all()
            while any(pa.types.is_struct(field.type) for field in table.schema):
                table = table.flatten()
            columns = [
                # Python's datetime has no nanoseconds.
                (column.cast(pa.string()) if pa.types.is_temporal(column.type) else column)
                for column in table.columns
            ]
            for row in zip(*(column.to_pylist() for column in columns), strict=True):
                yield {
                    name: self._from_bytes(name, value) if isinstance(value, bytes) else value
                    for name, value in zip(table.column_names, row, strict=True)
                }

    def _from_bytes(self, name: str, value: bytes) -> str:
        if name in self._addresses and len(value) in (4, 16):
            return str(ipaddress.ip_address(value))
        return value.decode(errors="replace")

    def _as_csv(self, events: Iterable[Event]) -> Iterator[bytes]:
        delimiter = self._input.delimiter or ","
        header = b"" if self._input.columns else join_row(self._columns, delimiter) + b"\n"
        # Where spaces separate the cells, an empty one cannot be written.
        unset = self._input.unset[0] if self._input.unset else ""
        for event in events:
            texts = (self._text(event, name) for name in self._columns)
            cells = (unset if text is None else text for text in texts)
            yield header + join_row(cells, delimiter)

    def _text(self, event: Event, name: str) -> str | None:
        """A field's value as a CSV or Arrow cell, or None if the event lacks it."""
        value = _look_up(event, name)
        if value is None or isinstance(value, bool):
            return None if value is None else str(value).lower()
        is_text = type(value) is str
        return str(value) if is_text else str(value).replace(".", self._input.decimal or ".")


def _from_json(records: Iterable[bytes], layout: RecordLayout) -> Iterator[Event]:
    decoder = json.JSONDecoder(parse_float=_Number, strict=False)
    for record in records:
        rest = record.decode(errors="replace")
        while rest := rest.lstrip(", \t"):
            try:
                value, end = decoder.raw_decode(rest)
            except ValueError:
                break
            events: Sequence[Any] = value if isinstance(value, list) else [value]
            yield from (event for event in events if isinstance(event, dict))
            rest = rest[end:]


def _number(text: str, decimal: str | None) -> str:
    """The text as a `_Number` if it is one, without thousands separators. Otherwise unchanged."""
    if decimal and _NUMBER_TEXT.fullmatch(text := text.replace("\u2212", "-")):
        plain = re.sub(rf"[^0-9eE+{decimal}-]", "", text).replace(",", ".")
        # 05.01.2026 is a date, not a number in groups.
        is_grouped = not re.search(rf"[^0-9eE+{decimal}-](?![0-9]{{3}}(?![0-9]))", text)
        return _Number(plain) if is_grouped and plain.count(".") <= 1 else text
    return _Number(text) if _JSON_NUMBER.fullmatch(text) else text


def _encode_other(value: Any) -> Any:
    if isinstance(value, _Number):
        exact = _JSON_NUMBER.fullmatch(value)
        return msgspec.Raw(value.encode()) if exact else float(value)
    return str(value)


def _look_up(event: Any, name: str) -> Any:
    """The value of a field whose name may have dots, or None."""
    if not isinstance(event, dict) or name in event:
        return event[name] if isinstance(event, dict) else None
    outer, dot, inner = name.partition(".")
    return _look_up(event.get(outer), inner) if dot else None
