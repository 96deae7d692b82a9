"""Says what is wrong with a config's keys and values, and what may have been meant."""

import difflib
import re
from collections.abc import Callable, Iterator
from typing import Any, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from consumer.config.document import Place
from consumer.config.schema import ConfigSchema

#: Gives the model of a section that has a `kind`, such as an estimate.
KindFinder = Callable[[str], type[BaseModel]]

_PLAIN_WORDS = {
    "missing": "this key is required",
    "dict_type": "expected keys and values under it",
    "model_type": "expected keys and values under it",
    "tuple_type": "expected a list, such as [a, b]",
    "too_short": "it must not be empty",
    "string_type": "expected text",
    "int_parsing": "expected a whole number",
    "int_from_float": "expected a whole number",
    "float_parsing": "expected a number, such as 0.05",
}


def explain(
    error: ValidationError, settings: dict[str, Any], root: type[BaseModel], kind_class: KindFinder
) -> tuple[Place, str]:
    """Choose one problem of a failed validation. Returns its place, and a message with its key."""
    # A misspelt key gives two errors: unknown and missing. The unknown key is the better clue.
    problem = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
    place = _place_in_file(problem, settings)
    message = _PLAIN_WORDS.get(problem["type"], problem["msg"].removeprefix("Value error, "))
    if problem["type"] == "extra_forbidden":
        section = _model_at(place[:-1], settings, root, kind_class)
        message = f"unknown key; {_suggest_key(place, section, root)}"
    elif problem["type"] == "literal_error":
        choices = problem["ctx"]["expected"]
        close = _closest(str(problem["input"]), re.findall("'([^']*)'", choices))
        message = f"expected {choices}" + (f"; did you mean {close!r}?" if close else "")
    message = message.replace("Input should be", "it must be")
    if place:
        return place, f"{'.'.join(map(str, place))}: {message}"
    # A check of the whole config names its own key.
    return tuple(message.partition(": ")[0].split(".")), message


def setting_names() -> Iterator[Place]:
    """Each (section, key) of the config, except in sections where the user chooses the names."""
    for section, field in ConfigSchema.model_fields.items():
        if get_origin(field.annotation) not in (dict, tuple) and (
            model := _model_in(field.annotation)
        ):
            yield from ((section, key) for key in _keys(model))


def _holds(settings: Any, key: str | int) -> bool:
    if isinstance(settings, list):
        return isinstance(key, int)
    return isinstance(settings, dict) and key in settings


def _place_in_file(problem: ErrorDetails, settings: Any) -> Place:
    """The problem's location, without the names that pydantic adds for the members of a union."""
    place: list[str | int] = []
    for key in problem["loc"]:
        if _holds(settings, key):
            settings = settings[key]
        elif problem["type"] != "missing":
            continue
        place.append(key)
    return tuple(place)


def _suggest_key(place: Place, section: type[BaseModel], root: type[BaseModel]) -> str:
    key = str(place[-1])
    known = _keys(section)
    elsewhere = [name for name in setting_names() if key in (name[1], ".".join(map(str, name)))]
    if close := _closest(key, known, 0.8 if elsewhere else 0.6):
        return f"did you mean {close!r}?"
    if elsewhere and len(place) <= 2:
        return f"{elsewhere[0][1]!r} belongs under {elsewhere[0][0]!r}"
    if key in root.model_fields:
        return "it belongs at the top level, without indentation"
    return f"the keys here are {', '.join(known)}"


def _closest(word: str, known: list[str], cutoff: float = 0.6) -> str | None:
    word = word.lower()
    completions = [key for key in known if len(word) > 2 and key.startswith(word)]
    close = difflib.get_close_matches(word, completions or known, 1, 0 if completions else cutoff)
    return next(iter(close), None)


def _model_at(
    place: Place, settings: Any, root: type[BaseModel], kind_class: KindFinder
) -> type[BaseModel]:
    """The class of the section at this place."""
    model = root
    # Whether the next key is a name that the user chose, as under `matrices` and `estimates`.
    is_name = False
    for key in place:
        settings = settings[key]
        if is_name or key not in model.model_fields:
            if is_name and "kind" in model.model_fields:
                model = kind_class(settings["kind"])
            is_name = False
        else:
            annotation = model.model_fields[str(key)].annotation
            model = _model_in(annotation) or model
            is_name = get_origin(annotation) is dict
    return model


def _model_in(annotation: Any) -> type[BaseModel] | None:
    """The first pydantic model inside a type annotation, if there is one."""
    if get_origin(annotation) is None and isinstance(annotation, type):
        return annotation if issubclass(annotation, BaseModel) else None
    return next(filter(None, map(_model_in, get_args(annotation))), None)


def _keys(model: type[BaseModel]) -> list[str]:
    return [field.alias or name for name, field in model.model_fields.items()]
