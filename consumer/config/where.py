"""A `where`: which events a matrix, or the whole input, takes."""

import re
from collections.abc import Iterator
from typing import Annotated, Any, TypeAlias

from pydantic import BeforeValidator, ConfigDict, Field

from consumer.config.base import Section

WhereValue = bool | int | float | str | None

_NUMBER = r"-?\d+(?:\.\d+)?"


class FieldTest(Section):
    """A condition on one field that is not a list of wanted values. All of its parts must hold."""

    model_config = ConfigDict(populate_by_name=True)

    #: The field must have none of these values.
    excluded: tuple[WhereValue, ...] = Field((), alias="not")
    #: The field must be a number in this range, which includes its ends.
    min: float | None = None
    max: float | None = None


Wanted: TypeAlias = tuple[WhereValue, ...] | FieldTest
#: Conditions that must all hold, by the name of their field.
AllOf: TypeAlias = dict[str, Wanted]


def as_values(name: str, given: Any) -> tuple[WhereValue, ...]:
    """One value or a list of them, in a fixed order. Raises ValueError for anything else."""
    values = given if isinstance(given, list | tuple) else [given]
    if not values or not all(isinstance(value, WhereValue) for value in values):
        raise ValueError(f"{name} needs a value or a list of values, each text or a number")
    return tuple(sorted(values, key=repr))


def _parse_wanted(name: str, given: Any) -> Wanted:
    if isinstance(given, FieldTest):
        return given
    if not isinstance(given, dict):
        return as_values(name, given)
    if not given or not given.keys() <= {"not", "min", "max"}:
        raise ValueError(f"{name} needs a value, a list of values, or the keys not, min and max")
    bounds = {key: given[key] for key in ("min", "max") if key in given}
    for key, bound in bounds.items():
        if isinstance(bound, bool) or not isinstance(bound, int | float):
            raise ValueError(f"{name}.{key} needs a number")
    if len(bounds) == 2 and bounds["min"] > bounds["max"]:
        raise ValueError(f"{name}.min is above its max, so nothing would match")
    excluded = as_values(f"{name}.not", given["not"]) if "not" in given else ()
    return FieldTest.model_validate({"not": excluded, **bounds})


def _parse_where(where: Any) -> Any:
    if where is None:
        return {}
    if isinstance(where, dict):
        return {name: _parse_wanted(name, given) for name, given in where.items()}
    is_list = isinstance(where, list | tuple) and where
    if not is_list or not all(isinstance(option, dict) and option for option in where):
        raise ValueError("expected fields and their values, or a list of such alternatives")
    return tuple(map(_parse_where, where))


#: One set of conditions, or several of which at least one must hold.
Where = Annotated[AllOf | tuple[AllOf, ...], BeforeValidator(_parse_where)]


def conditions_in(where: Where) -> Iterator[tuple[str, Wanted]]:
    """Each field and what is wanted of it, from all alternatives."""
    for option in [where] if isinstance(where, dict) else where:
        yield from option.items()


def misspellings(where: Where) -> Iterator[str]:
    """A warning for each value that looks like a negation or a range, but is matched as text."""
    for name, wanted in conditions_in(where):
        for value in wanted.excluded if isinstance(wanted, FieldTest) else wanted:
            if isinstance(value, str) and (meant := _probably_meant(value.strip())):
                yield (
                    f"where: {value!r} matches only that exact text in {name}. "
                    f"Did you mean {{{name}: {meant}}}?"
                )


def _probably_meant(text: str) -> str | None:
    if match := re.fullmatch(r"(?:!=?|not )\s*(.+)", text):
        return f"{{not: {match[1]}}}"
    if match := re.fullmatch(rf"({_NUMBER}) *(?:-|\.\.) *({_NUMBER})", text):
        is_range = float(match[1]) < float(match[2])
        return f"{{min: {match[1]}, max: {match[2]}}}" if is_range else None
    if match := re.fullmatch(r"([<>])(=?) *(-?\d{1,20})", text):
        key, step = ("min", 1) if match[1] == ">" else ("max", -1)
        return f"{{{key}: {int(match[3]) + (0 if match[2] else step)}}}"
    return None
