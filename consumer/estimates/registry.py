"""Finds the class of each kind of estimate, by the name of its module."""

import importlib
import pkgutil
from functools import cache

from consumer.estimates import kinds
from consumer.estimates.base import Estimate


@cache
def kind_names() -> list[str]:
    modules = pkgutil.iter_modules(kinds.__path__)
    return sorted(module.name for module in modules if not module.name.startswith("_"))


@cache
def kind_class(name: str) -> type[Estimate]:
    module = importlib.import_module(f"{kinds.__name__}.{name}")
    (found,) = (
        value
        for value in vars(module).values()
        if isinstance(value, type)
        and issubclass(value, Estimate)
        and value.__module__ == module.__name__
    )
    return found
