"""The `matrices` section: which fields of an event make an update."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationInfo, field_serializer, field_validator, model_validator

from consumer.config.base import Names, Section
from consumer.config.groups import Groups
from consumer.config.where import Where, conditions_in

KeyType = Literal["ip", "label", "index"]

_ADDRESS_OPTIONS = {"prefix_v4": 32, "prefix_v6": 128, "groups": None}


class Axis(Section):
    """A matrix's `row` or `col`: the event's fields that make a key, and the type of that key."""

    #: One field, or a pair such as an address and a port.
    field: str | tuple[str, str]
    #: If a pair of fields has one type, that is the first field's. The second is then a label.
    type: KeyType | tuple[KeyType, KeyType] = "label"
    #: For `type: index`: the number of rows or columns.
    size: int | None = Field(None, ge=1, le=2**62)
    #: For `type: index`: whether the input counts from 0 or from 1.
    base: Annotated[int, Field(ge=0, le=1)] = 0
    prefix_v4: int = Field(32, ge=0, le=32)
    prefix_v6: int = Field(128, ge=0, le=128)
    groups: Groups | None = None

    @model_validator(mode="before")
    @classmethod
    def _bare_field(cls, value: Any) -> Any:
        return {"field": value} if isinstance(value, str | int | list) else value

    @field_validator("field", "type", mode="before")
    @classmethod
    def _one_or_two(cls, value: Any, info: ValidationInfo) -> Any:
        items = value if isinstance(value, list | tuple) else [value]
        if len(items) not in (1, 2):
            raise ValueError(f"give one {info.field_name}, or a pair")
        for item in items:
            if info.field_name == "type" and item not in ("ip", "label", "index"):
                raise ValueError(f"{item!r} is not a type: write ip, label or index")
            if not isinstance(item, str | int) or isinstance(item, bool) or item == "":
                raise ValueError(f"{item!r} is not a field's name: put it in quotes")
        return tuple(items) if len(items) == 2 else items[0]

    @field_validator("groups", mode="before")
    @classmethod
    def _read_groups(cls, value: Any, info: ValidationInfo) -> Any:
        if value is None or isinstance(value, Groups):
            return value
        if not isinstance(value, str | Path):
            raise ValueError("give the path of a CSV file of prefix,name")
        directory = Path((info.context or {}).get("directory") or ".")
        return Groups.read((directory / Path(value).expanduser()).absolute())

    @field_serializer("groups")
    def _groups_path(self, groups: Groups | None) -> str | None:
        return str(groups.path) if groups else None

    @model_validator(mode="after")
    def _options_fit_the_type(self) -> Self:
        if isinstance(self.field, str) and not isinstance(self.type, str):
            raise ValueError("a pair of types needs a pair of fields")
        types = list(self.declared_types)
        for option, default in _ADDRESS_OPTIONS.items():
            if getattr(self, option) != default and "ip" not in types:
                raise ValueError(f"{option} needs type: ip")
        if types == ["index"] and self.size is None:
            raise ValueError("type: index needs a size, one more than the largest index")
        if types != ["index"] and (self.size is not None or self.base):
            raise ValueError("size and base need one field of type: index")
        return self

    @property
    def fields(self) -> tuple[str, ...]:
        """The one or two fields that make a key."""
        return (self.field,) if isinstance(self.field, str) else self.field

    @property
    def declared_types(self) -> tuple[KeyType, ...]:
        """Each field's type as the config gives it. For the keys' real types, see `key_types`."""
        types: tuple[KeyType, KeyType]
        types = (self.type, "label") if isinstance(self.type, str) else self.type
        return types[: len(self.fields)]


class MatrixConfig(Section):
    """One entry of `matrices`: which events go into the matrix, and which update each gives."""

    row: Axis | None = None
    #: If neither this nor `fields` is set, the matrix has one column.
    col: Axis | None = None
    value: str | None = None
    #: The events that count. Empty: all of them.
    where: Where = {}  # noqa: RUF012
    #: Instead of `col` and `value`: each of these fields is a column, and holds its value.
    fields: Names | None = None
    #: The input topics that feed this matrix. Empty: all of them.
    topics: Names = ()

    @model_validator(mode="after")
    def _one_layout(self) -> Self:
        if self.fields is None:
            if self.row is None:
                raise ValueError("give row and col, or fields")
        elif self.col or self.value:
            raise ValueError("fields are the columns and their values: leave out col and value")
        elif not self.fields or not all(self.fields):
            raise ValueError("fields needs one name or more")
        return self

    @property
    def shape(self) -> tuple[int | None, int | None]:
        """The sizes of the `index` axes, with None for an unbounded one."""
        cols = len(self.fields) if self.fields else self.col.size if self.col else 1
        return self.row.size if self.row else None, cols

    @property
    def field_names(self) -> tuple[str, ...]:
        """Every field that the matrix reads, once each."""
        keys = [name for axis in (self.row, self.col) if axis for name in axis.fields]
        values = self.fields or ([self.value] if self.value else [])
        tested = [name for name, _ in conditions_in(self.where)]
        return tuple(dict.fromkeys([*keys, *values, *tested]))

    def identity(self) -> dict[str, Any]:
        """The settings that decide an event's update, for the stored state's fingerprint."""
        identity = self.model_dump(mode="json", exclude_defaults=True, by_alias=True)
        for name, axis in (("row", self.row), ("col", self.col)):
            if axis:
                identity[name]["groups"] = axis.groups.digest() if axis.groups else None
        return identity
