"""The parts of `input` that say what a producer's fields mean. docs/producers.md explains them."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from consumer.config.base import SECOND, Duration, Names, Section
from consumer.config.where import Where, WhereValue, as_values

MAX_PARTS = 8
MAX_DERIVED_FIELDS = 64
MAX_SPREAD_STEPS = 120

FieldName = Annotated[str, Field(min_length=1)]
SamplingRate = Annotated[int, Field(ge=1, le=2**32)]


def one_or_more(value: Any) -> Any:
    """A list from one item or a list. Unlike with `Names`, a comma is part of the text."""
    return value if isinstance(value, list | tuple) else [value]


class DerivedField(Section):
    """A field that the config defines: the first of some other fields that is set."""

    first_of: tuple[FieldName, ...] = Field(min_length=1)
    #: Values that count as not set, written as in a `where`.
    unset: tuple[WhereValue, ...] = ()
    #: A field whose number is subtracted. If that one is not set, the result is not set either.
    minus: FieldName | None = None
    #: The result is the remainder of a division by this, which cuts off a number's high bits.
    modulo: int | None = Field(default=None, ge=2, le=2**53)
    default: Annotated[int, Field(ge=-(2**63), lt=2**63)] | float | str | None = None

    @model_validator(mode="before")
    @classmethod
    def _bare_names(cls, value: Any) -> Any:
        return {"first_of": value} if isinstance(value, str | int | list | tuple) else value

    @field_validator("first_of", mode="before")
    @classmethod
    def _list_of_names(cls, value: Any) -> Any:
        return one_or_more(value)

    @field_validator("unset", mode="before")
    @classmethod
    def _list_of_values(cls, value: Any) -> Any:
        return () if value in ([], ()) else as_values("it", value)

    @field_validator("default", mode="before")
    @classmethod
    def _boolean_as_text(cls, value: Any) -> Any:
        return str(value).lower() if isinstance(value, bool) else value


DerivedFields = Annotated[dict[FieldName, DerivedField], Field(max_length=MAX_DERIVED_FIELDS)]


class EventPart(Section):
    """One entry of `input.split`: one of the events that each event of a record is turned into."""

    #: Fields of this part alone. They cannot refer to each other, so two names can be swapped.
    fields: DerivedFields = {}  # noqa: RUF012
    #: Objects that hold this part's fields, except for those that `input.fields` defines.
    under: Names = ()
    #: The part exists only in events that meet this.
    where: Where = {}  # noqa: RUF012
    #: With -1, the part's values are subtracted.
    sign: Literal[1, -1] = 1


class SamplingConfig(Section):
    """`input.sampling`: which fields are multiplied by a sampling rate, and where that is found."""

    #: The field that holds the rate. A collector has its own default for this and the next two.
    rate: FieldName | None = None
    #: The fields that are multiplied.
    counters: Names | None = None
    #: The field that says which device sampled the flow.
    exporter: FieldName | None = None
    #: By exporter's address, prefix or name: the rate of its flows that report none.
    defaults: dict[str, SamplingRate] = {}  # noqa: RUF012
    #: The same, for all of its flows.
    overrides: dict[str, SamplingRate] = {}  # noqa: RUF012

    @property
    def by_exporter(self) -> bool:
        return bool(self.defaults or self.overrides)


class SpreadConfig(Section):
    """`input.spread`: shares an event's value among the steps of time that it lasted."""

    #: The field with the time at which it began. The event's own time is then its end.
    start: FieldName | None = None
    #: The field with its length in seconds. The event's own time is then its start.
    duration: FieldName | None = None
    step: Duration = Field(default=60 * SECOND, ge=SECOND // 1000)
    #: A longer event is spread over only this much time before its end.
    longest: Duration = Field(default=3600 * SECOND, ge=1)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.start is None) == (self.duration is None):
            raise ValueError("give either start or duration")
        if self.longest > MAX_SPREAD_STEPS * self.step:
            raise ValueError(
                f"longest is over the limit of {MAX_SPREAD_STEPS} steps: shorten it, or lengthen "
                "step"
            )
        return self

    @property
    def field(self) -> str:
        return self.start or self.duration or ""
