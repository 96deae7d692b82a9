"""The public names of the library, and the changes to them that would break a caller.

As a script, this prints the description of whichever `sketches` Python finds.
"""

import dataclasses
import importlib
import inspect
import json

MODULES = ("sketches", "sketches.multipass")
# The special methods that callers use through an operator or a built-in function.
OPERATORS = {"__len__", "__iter__", "__getitem__", "__neg__", "__add__", "__sub__", "__call__"}
BY_POSITION = {"POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD"}
BY_NAME = {"KEYWORD_ONLY", "POSITIONAL_OR_KEYWORD"}
VARIADIC = {"VAR_POSITIONAL", "VAR_KEYWORD"}


def describe(public):
    """Describe the objects in a mapping by name, and the public members of the classes in it."""
    described = {}
    for name, value in public.items():
        if inspect.isclass(value):
            described |= _describe_class(name, value, public)
        elif inspect.isfunction(value):
            described[name] = {"parameters": _parameters(value)}
        else:
            described[name] = {}
    return described


def _describe_class(name, cls, public):
    bases = [other for other, value in public.items() if value in cls.__mro__[1:]]
    bases += [base.__name__ for base in cls.__mro__[1:-1] if base.__module__ == "builtins"]
    described = {name: {"bases": sorted(bases)}}
    if not issubclass(cls, BaseException):
        described[name]["parameters"] = _parameters(cls)

    own_classes = [base for base in cls.__mro__ if base.__module__ != "builtins"]
    members = {member for base in own_classes for member in vars(base)}
    if dataclasses.is_dataclass(cls):
        members |= {field.name for field in dataclasses.fields(cls)}
    for member in sorted(members):
        if member.startswith("_") and member not in OPERATORS:
            continue
        value = getattr(cls, member, None)
        if inspect.isfunction(value) or inspect.ismethod(value):
            described[f"{name}.{member}"] = {"parameters": _parameters(value)}
        else:
            described[f"{name}.{member}"] = {}
    return described


def _parameters(function):
    parameters = []
    for parameter in inspect.signature(function).parameters.values():
        described = {"name": parameter.name, "kind": parameter.kind.name}
        if parameter.default is not parameter.empty:
            described["default"] = repr(parameter.default)
        parameters.append(described)
    return parameters


def breaks(released, today):
    """One sentence for each change that would break code written against `released`."""
    found = []
    for name, old in released.items():
        new = today.get(name)
        if new is None:
            found.append(f"{name} is gone")
        elif ("parameters" in old) != ("parameters" in new):
            found.append(f"{name} changed between a method and an attribute")
        else:
            lost_bases = set(old.get("bases", [])) - set(new.get("bases", []))
            found += [f"{name} is no longer a {base}" for base in sorted(lost_bases)]
            problems = _parameter_breaks(old.get("parameters", []), new.get("parameters", []))
            found += [f"{name}: {problem}" for problem in problems]
    return found


def _parameter_breaks(old_parameters, new_parameters):
    new_by_name = {parameter["name"]: parameter for parameter in new_parameters}
    for position, old in enumerate(old_parameters):
        name = old["name"]
        new = new_by_name.pop(name, None)
        if new is None:
            yield f"{name} is gone"
            continue
        if old["kind"] in BY_POSITION and (
            new["kind"] not in BY_POSITION or new_parameters.index(new) != position
        ):
            yield f"{name} is no longer argument {position + 1}"
        if old["kind"] in BY_NAME and new["kind"] not in BY_NAME:
            yield f"{name} can no longer be given by name"
        if "default" in old and new.get("default") != old["default"]:
            yield f"the default of {name} is no longer {old['default']}"
    for name, new in new_by_name.items():
        if "default" not in new and new["kind"] not in VARIADIC:
            yield f"the new parameter {name} has no default"


def _public_objects():
    public = {}
    for module in map(importlib.import_module, MODULES):
        public |= {f"{module.__name__}.{name}": getattr(module, name) for name in module.__all__}
    return public


if __name__ == "__main__":
    print(json.dumps(describe(_public_objects())))
