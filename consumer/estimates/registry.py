"""Finds the class of each kind of estimate.

The built-in kind NAME is the one subclass of `Estimate` in `kinds/NAME.py`. Another package can add
a kind with an entry point in the group `matsketch.estimates`.
"""

import importlib
import pkgutil
from functools import cache
from typing import TYPE_CHECKING

from consumer.estimates import kinds
from consumer.estimates.base import Estimate

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

ENTRY_POINT_GROUP = "matsketch.estimates"


def kind_names() -> list[str]:
    return sorted({*_built_in(), *_installed()})


def is_kind(name: object) -> bool:
    # Built-in kinds come first, because searching the installed packages is slow.
    return isinstance(name, str) and (name in _built_in() or name in _installed())


@cache
def kind_class(name: str) -> type[Estimate]:
    """The class of a known kind. Raises ValueError if another package's kind cannot be loaded."""
    if name not in _built_in():
        return _load(_installed()[name])
    module = importlib.import_module(f"{kinds.__name__}.{name}")
    (found,) = (
        value
        for value in vars(module).values()
        if isinstance(value, type)
        and issubclass(value, Estimate)
        and value.__module__ == module.__name__
    )
    return found


@cache
def _built_in() -> list[str]:
    modules = pkgutil.iter_modules(kinds.__path__)
    return [module.name for module in modules if not module.name.startswith("_")]


@cache
def _installed() -> dict[str, "EntryPoint"]:
    from importlib.metadata import entry_points

    return {entry.name: entry for entry in entry_points(group=ENTRY_POINT_GROUP)}


def _load(entry: "EntryPoint") -> type[Estimate]:
    try:
        found = entry.load()
    except Exception as error:
        problem = f"{type(error).__name__}: {error}"
        raise ValueError(
            f"cannot load the kind {entry.name!r} ({entry.value}): {problem}"
        ) from None
    if not (isinstance(found, type) and issubclass(found, Estimate)):
        raise ValueError(f"the kind {entry.name!r} ({entry.value}) is no subclass of Estimate")
    return found
