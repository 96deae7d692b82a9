"""The `input` section: how records are read."""

import codecs
import difflib
import re
import zoneinfo
from datetime import UTC, timedelta, timezone, tzinfo
from typing import Any, Literal, Self, get_args

from pydantic import Field, field_validator, model_validator

from consumer.config.base import Names, Section
from consumer.config.events import (
    MAX_PARTS,
    DerivedFields,
    EventPart,
    FieldName,
    SamplingConfig,
    SpreadConfig,
    one_or_more,
)
from consumer.config.where import Where

_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "whitespace": " "}

# To register a format or a collector, add its name to one of these lists. The decoder loads the
# module of that name from consumer/decode/formats/ or consumer/decode/collectors/.
#: A format says how events are encoded in a record.
FormatName = Literal["json", "csv", "arrow"]
#: A collector also says what the fields mean. Its name is part of the stored state's fingerprint.
CollectorName = Literal["goflow2", "pmacct"]


class InputConfig(Section):
    """The format of the records, and how to read their times, numbers and sampling rates."""

    format: Literal[FormatName, CollectorName] = "json"
    #: What may stand before a record's content.
    framing: Literal["schema-registry"] | None = None
    #: The key of a JSON array that holds the events.
    events: FieldName | None = None
    #: Regular expressions for lines that cannot be read, and are skipped instead of rejected.
    ignore_lines: tuple[str, ...] = ()

    #: Texts that stand for a missing value, in any field.
    unset: tuple[str, ...] = ()
    #: Fields that are made from those of the record.
    fields: DerivedFields = {}  # noqa: RUF012
    #: The events that each event is turned into, such as the two directions of a connection.
    split: tuple[EventPart, ...] = Field(default=(), max_length=MAX_PARTS)
    #: Other events are skipped, whatever else they hold.
    where: Where = {}  # noqa: RUF012
    #: An event with a larger value, after sampling and without its sign, is rejected.
    max_value: float | None = Field(default=None, gt=0)
    spread: SpreadConfig | None = None

    #: The field that holds the event's time.
    time: str | None = None
    #: The unit of a time given as a number. If unset, it is guessed from the number's size.
    time_unit: Literal["s", "ms", "us", "ns"] | None = None
    #: The time zone of times that do not state one.
    timezone: str = "UTC"
    #: How to read an ambiguous date, such as 05/01/2026.
    date_order: Literal["dmy", "mdy"] | None = None
    #: When clocks go back, an hour of local time occurs twice. This says which one is meant.
    repeated_hour: Literal["first", "second"] | None = None

    #: The names of the columns of CSV records that carry no header line.
    columns: Names | None = None
    #: The CSV delimiter, a comma if unset. A space stands for any run of spaces and tabs.
    delimiter: str | None = None
    #: The decimal mark of numbers given as text. Once set, the other mark may group thousands.
    decimal: Literal[".", ","] | None = None
    #: The character set of text files, detected for each file if unset. Kafka records are UTF-8.
    encoding: str | None = None

    #: The sampling rate of flows that report none, or report 0.
    default_sampling_rate: int = Field(default=1, ge=1, le=2**32)
    #: The sampling rate of every flow, whatever it reports.
    override_sampling_rate: int | None = Field(default=None, ge=1, le=2**32)
    sampling: SamplingConfig | None = None

    @field_validator("unset", "ignore_lines", mode="before")
    @classmethod
    def _list_of_texts(cls, value: Any) -> Any:
        return () if value is None else one_or_more(value)

    @field_validator("ignore_lines")
    @classmethod
    def _valid_patterns(cls, patterns: tuple[str, ...]) -> tuple[str, ...]:
        for pattern in patterns:
            try:
                re.compile(pattern)
            except re.error as error:
                raise ValueError(f"{pattern!r} is not a regular expression: {error}") from None
        return patterns

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        _find_zone(name)
        return name

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            "".encode(name or "utf-8")
        except LookupError:
            raise ValueError(f"{name!r} is not an encoding: write cp1250, say, or utf-16") from None
        return name and codecs.lookup(name).name

    @field_validator("delimiter")
    @classmethod
    def _one_character(cls, text: str | None) -> str | None:
        if text is None:
            return None
        text = _DELIMITER_NAMES.get(text.lower(), text)
        if len(text) != 1 or not text.isascii() or text.isalnum() or text in '"\r\n':
            raise ValueError(f"{text!r} is not a delimiter: write one ASCII sign, tab or space")
        return text

    @model_validator(mode="after")
    def _sampling_is_complete(self) -> Self:
        if self.is_collector:
            return self
        has_rate = self.default_sampling_rate != 1 or self.override_sampling_rate is not None
        sampling = self.sampling
        if sampling is None and not has_rate:
            return self
        if sampling is None or sampling.counters is None:
            collectors = " and ".join(get_args(CollectorName))
            raise ValueError(
                f"only {collectors} know which fields a sampling rate multiplies. For "
                f"{self.format}, list them in input.sampling.counters"
            )
        if sampling.by_exporter and not sampling.exporter:
            raise ValueError("rates by exporter need the field's name in input.sampling.exporter")
        if sampling.counters and not (has_rate or sampling.rate or sampling.by_exporter):
            raise ValueError("sampling.counters needs a rate: name its field in sampling.rate")
        return self

    @model_validator(mode="after")
    def _options_fit_the_format(self) -> Self:
        if self.events and self.format in ("csv", "arrow", "goflow2"):
            raise ValueError(f"events names an array in JSON, so it does not fit {self.format}")
        if self.framing and self.format in ("csv", "arrow"):
            raise ValueError(f"a Schema Registry does not frame {self.format}")
        return self

    @property
    def reshapes(self) -> bool:
        """Whether the matrices see other fields or events than the records hold."""
        return bool(self.unset or self.fields or self.split or self.where)

    @property
    def is_collector(self) -> bool:
        """Whether `format` names a collector, and not only an encoding."""
        return self.format in get_args(CollectorName)

    @property
    def zone(self) -> tzinfo:
        return _find_zone(self.timezone)

    def identity(self) -> dict[str, Any]:
        """The settings that decide an event's time and value, for the stored state's fingerprint.

        Settings that only describe the encoding are left out, so that a stream can move from JSON
        to Arrow and keep its state. So are the cap and the rates of exporters, which operators
        must be able to correct while the service runs.
        """
        left_out = {"columns", "delimiter", "encoding", "framing", "ignore_lines", "max_value"}
        if not self.is_collector:
            left_out.add("format")
        identity = self.model_dump(
            mode="json", exclude_defaults=True, exclude=left_out, by_alias=True
        )
        sampling = identity.pop("sampling", {})
        if kept := {key: sampling[key] for key in ("rate", "counters") if key in sampling}:
            identity["sampling"] = kept
        return identity


def _find_zone(name: str) -> tzinfo:
    if name.upper() in ("UTC", "Z"):
        return UTC
    if match := re.fullmatch(r"([+-])([01]\d|2[0-3]):?([0-5]\d)", name):
        offset = timedelta(hours=int(match[2]), minutes=int(match[3]))
        return timezone(-offset if match[1] == "-" else offset)
    try:
        return zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        near = difflib.get_close_matches(name, zoneinfo.available_timezones(), 1, 0.5)
        hint = f"did you mean {near[0]}?" if near else "write Europe/Prague, UTC or '+02:00'"
        raise ValueError(f"{name!r} is not a time zone: {hint}") from None
