"""A digest of everything that goes into a kernel's machine code.

It covers the kernel's bytecode and, recursively, each function and constant that the bytecode
names, in any module. Comments, line numbers and the wording of docstrings do not change it.
"""

import hashlib
import sys
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

# These are not looked into. numba itself drops the cache when its version, or Python's, changes.
_LIBRARIES = sys.stdlib_module_names | {"llvmlite", "numba", "numpy"}


def code_digest(*functions: Any) -> str:
    """A text that changes whenever these functions, or anything that they use, change."""
    facts = list(_facts(functions, (), set()))
    return hashlib.sha256(repr(facts).encode()).hexdigest()


def _facts(value: Any, names: tuple[str, ...], seen: set[Any]) -> Iterator[Any]:
    """Plain data that describes a value.

    `names` are all the names in the code that uses the value. They select which attributes of a
    module or class matter. `seen` stops the walk from visiting anything twice.
    """
    if isinstance(value, int | float | str | bytes | None):
        yield value
    elif isinstance(value, np.ndarray):
        yield value.dtype, value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    elif isinstance(value, tuple | list):
        yield len(value), getattr(value, "_fields", None)
        for item in value:
            yield from _facts(item, names, seen)
    elif isinstance(value, dict):
        yield from _facts(list(value.items()), names, seen)
    elif isinstance(value, set | frozenset):
        yield sorted(map(repr, value))
    elif isinstance(value, ModuleType | type):
        yield from _namespace_facts(value, names, seen)
    elif isinstance(value, FunctionType):
        yield from _function_facts(value, seen)
    elif hasattr(value, "__wrapped__"):  # a kernel, a subroutine or an intrinsic
        yield sorted(getattr(value, "targetoptions", {}).items())
        yield from _facts(value.__wrapped__, names, seen)
    else:
        yield repr(value)


def _namespace_facts(
    namespace: ModuleType | type, names: tuple[str, ...], seen: set[Any]
) -> Iterator[Any]:
    yield namespace.__name__, getattr(namespace, "_fields", None)
    module = namespace.__module__ if isinstance(namespace, type) else namespace.__name__
    if _is_library(module):
        return
    attributes = vars(namespace)
    for name in names:
        if name in attributes and (namespace, name) not in seen:
            seen.add((namespace, name))
            yield from _facts(attributes[name], names, seen)


def _function_facts(function: FunctionType, seen: set[Any]) -> Iterator[Any]:
    yield function.__module__, function.__qualname__
    if function in seen or _is_library(function.__module__):
        return
    seen.add(function)
    names: tuple[str, ...] = ()
    for code in _with_nested(function.__code__):
        constants = [each for each in code.co_consts if not isinstance(each, CodeType)]
        if function.__doc__ and constants[:1] == [function.__doc__]:
            del constants[0]
        yield code.co_code, code.co_exceptiontable, code.co_names, code.co_varnames
        yield from _facts(constants, (), seen)
        names += code.co_names
    used = [function.__globals__[name] for name in names if name in function.__globals__]
    used += [cell.cell_contents for cell in function.__closure__ or ()]
    yield from _facts([used, function.__defaults__, function.__kwdefaults__], names, seen)


def _with_nested(code: CodeType) -> Iterator[CodeType]:
    """The code of a function, and of the functions and comprehensions inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_nested(constant)


def _is_library(module: str | None) -> bool:
    return (module or "").partition(".")[0] in _LIBRARIES
