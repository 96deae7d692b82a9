"""Writes the config's part of helm/values.schema.json from the config's classes: `make schema`.

With it, Helm refuses a misspelt key before it replaces any pod. The schema must accept all that the
program accepts. Pydantic's own JSON schema does not: it describes values after they are converted,
so it refuses `5m` for a duration and "10" for a number.
"""

import json
from collections.abc import Sequence
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel, BeforeValidator, PlainValidator, SecretStr, WrapValidator
from pydantic.fields import FieldInfo

from consumer.config import base
from consumer.config.matrices import Axis, KeyType
from consumer.estimates.config import Config
from consumer.estimates.registry import _built_in, kind_class

Schema = dict[str, Any]

SCHEMA_FILE = Path(__file__).parents[1] / "helm" / "values.schema.json"
#: The last entry of `definitions` begins with this. All before it is written by hand.
_START = '    "generatedConfig": '
_LINE_LENGTH = 100

_UNITS = "|".join([*base._NANOSECONDS, *(f"{unit}s?" for unit in base._UNIT_SPELLINGS)])
_DURATION = f"[0-9. ]+|([0-9. ]+({_UNITS}) *)+"
_TEXT: Schema = {"type": ["string", "number"]}
# In JSON Schema, `pattern` checks only text, `minimum` only numbers, and `items` only lists.
_PLAIN_TYPES: dict[Any, Schema] = {
    str: _TEXT,
    Path: _TEXT,
    SecretStr: _TEXT,
    int: {"type": ["integer", "string", "boolean"], "pattern": r"^\s*[-+]?[0-9_]+(\.0*)?\s*$"},
    float: {
        "type": ["number", "string", "boolean"],
        "pattern": r"(?i)^\s*[-+]?([0-9_.][-+0-9_.e]*|inf|infinity|nan)\s*$",
    },
    bool: {
        "type": ["boolean", "integer", "string"],
        "pattern": "(?i)^(true|false|yes|no|on|off|[tfyn01])$",
    },
}
_BOUNDS = {"ge": "minimum", "gt": "exclusiveMinimum", "le": "maximum", "lt": "exclusiveMaximum"}
#: What each of these validators accepts.
_SPELLINGS: dict[Any, Schema] = {
    base.parse_duration: _TEXT | {"minimum": 0, "pattern": f"(?i)^({_DURATION})$"},
    base._parse_span: _TEXT | {"exclusiveMinimum": 0, "pattern": f"(?i)^( *all *|{_DURATION})$"},
    base.parse_byte_size: _TEXT | {"pattern": "(?i)^ *[0-9.]+ *([kmgt]i?)?b? *$"},
    base._as_list: {"type": ["string", "array"], "items": _TEXT},
}


def config_schema() -> Schema:
    schema = _model_schema(Config)
    # The chart adds the starter's matrices and estimates if the values have none.
    del schema["required"]
    # A key at the top level may be null: YAML reads a section so when it has no keys.
    schema["properties"] = {key: _or_null(each) for key, each in schema["properties"].items()}
    return {"$comment": "Written by `make schema`. Do not edit it by hand."} | schema


def _estimate_schema() -> Schema:
    """The options of each built-in kind. Other kinds may come from a package in the image."""
    return {
        "allOf": [
            {
                "if": {"properties": {"kind": {"const": kind}}, "required": ["kind"]},
                "then": _model_schema(kind_class(kind)),
            }
            for kind in sorted(_built_in())
        ]
    }


def _special_field(model: type[BaseModel], name: str) -> Schema | None:
    """The schema of a field whose annotation does not say what may be written."""
    if (model, name) == (Config, "estimates"):
        return {"type": "object", "additionalProperties": _estimate_schema()}
    if (model, name) == (Axis, "type"):
        key_type = _type_schema(KeyType)
        return {"if": {"type": "array"}, "then": {"items": key_type}, "else": key_type}
    if (model, name) == (Axis, "groups"):
        return {"type": ["string", "null"]}
    return None


def _model_schema(model: type[BaseModel]) -> Schema:
    validators = model.__pydantic_decorators__
    converted = {
        name
        for validator in validators.field_validators.values()
        if validator.info.mode != "after"
        for name in validator.info.fields
    }
    properties = {}
    for name, field in model.model_fields.items():
        own = _type_schema(field.annotation, field.metadata)
        if name in converted:
            own = _keys_only(own)
        properties[field.alias or name] = _special_field(model, name) or own

    schema: Schema = {"type": "object"}
    if model.model_config.get("extra") == "forbid":
        schema["additionalProperties"] = False
    required = [f.alias or name for name, f in model.model_fields.items() if f.is_required()]
    if required:
        schema["required"] = required
    schema["properties"] = properties
    if any(validator.info.mode != "after" for validator in validators.model_validators.values()):
        return _keys_only(schema)
    return schema


def _type_schema(annotation: Any, metadata: Sequence[Any] = ()) -> Schema:
    origin = get_origin(annotation)
    arguments = get_args(annotation)
    if origin is Annotated:
        inner = list(metadata)
        for each in arguments[1:]:
            inner += each.metadata if isinstance(each, FieldInfo) else [each]
        return _type_schema(arguments[0], inner)

    for each in metadata:
        if isinstance(each, BeforeValidator | PlainValidator | WrapValidator):
            return _SPELLINGS.get(each.func) or _keys_only(_type_schema(annotation))

    if origin in (Union, UnionType):
        choices = [_type_schema(each, metadata) for each in arguments if each is not NoneType]
        schema = choices[0] if len(choices) == 1 else {"anyOf": choices}
        return _or_null(schema) if NoneType in arguments else schema
    if origin is Literal:
        return {"enum": list(arguments)}
    if origin is dict:
        return {"type": "object", "additionalProperties": _type_schema(arguments[1])}
    if origin in (list, set, frozenset) or (origin is tuple and arguments[-1] is ...):
        return {"type": "array", "items": _type_schema(arguments[0])}
    if origin is None and isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return _model_schema(annotation)
    bounds = {
        keyword: getattr(each, name)
        for each in metadata
        for name, keyword in _BOUNDS.items()
        if annotation in (int, float) and hasattr(each, name)
    }
    # A type that is not known here is left for the program to check.
    return _PLAIN_TYPES.get(annotation, {}) | bounds


def _or_null(schema: Schema) -> Schema:
    if "enum" in schema:
        return schema | {"enum": [*schema["enum"], None]}
    if "anyOf" in schema:
        return {"anyOf": [*schema["anyOf"], {"type": "null"}]}
    if "type" in schema:
        types = [schema["type"]] if isinstance(schema["type"], str) else schema["type"]
        return schema | {"type": list(dict.fromkeys([*types, "null"]))}
    return schema


def _keys_only(schema: Schema) -> Schema:
    """For a value that a validator converts first, and that may therefore have any form.

    Where it is written as a section, the section's keys are still checked.
    """
    if "properties" in schema:
        return {key: schema[key] for key in ("additionalProperties", "properties") if key in schema}
    inner = {k: _keys_only(schema[k]) for k in ("additionalProperties", "items") if k in schema}
    return {key: each for key, each in inner.items() if each}


def _format(value: Any, indent: str, column: int) -> str:
    """JSON that begins at `column`, with each mapping on one line if it fits there."""
    line = json.dumps(value)
    if column + len(line) < _LINE_LENGTH or not isinstance(value, dict | list):
        return line
    inner = indent + "  "
    if isinstance(value, list):
        entries = [(inner, each) for each in value]
    else:
        entries = [(f"{inner}{json.dumps(key)}: ", each) for key, each in value.items()]
    body = ",\n".join(start + _format(each, inner, len(start)) for start, each in entries)
    return f"{line[0]}\n{body}\n{indent}{line[-1]}"


def up_to_date_text() -> str:
    """The schema file as it should be."""
    by_hand, _ = SCHEMA_FILE.read_text().split(_START)
    return by_hand + _START + _format(config_schema(), "    ", len(_START)) + "\n  }\n}\n"


if __name__ == "__main__":
    SCHEMA_FILE.write_text(up_to_date_text())
