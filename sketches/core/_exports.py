"""Gives public classes their public module name."""

import sys


def export_classes(module_name: str) -> None:
    """Make the classes in a module's `__all__` name that module as their own.

    Pickles and tracebacks then say `sketches.Interval`, and not the private file that defines it.
    So a pickle still loads after the file has moved.
    """
    module = sys.modules[module_name]
    for name in module.__all__:
        if isinstance(exported := getattr(module, name), type):
            exported.__module__ = module_name
