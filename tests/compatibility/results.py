"""Compares the values in two messages."""

import math

# The size of a result, and the wording of a note, are not part of what a config means.
_NOT_COMPARED = {"space", "note"}


def differences(expected, actual, path="", *, ignore=()):
    """Where `actual` departs from `expected`. It may have further fields."""
    if isinstance(expected, dict) and isinstance(actual, dict):
        for name in sorted(expected.keys() - _NOT_COMPARED - set(ignore)):
            if name in actual:
                yield from differences(
                    expected[name], actual[name], f"{path}.{name}", ignore=ignore
                )
            else:
                yield f"{path}.{name} is gone"
    elif isinstance(expected, list) and isinstance(actual, list) and len(expected) == len(actual):
        for index, pair in enumerate(zip(expected, actual, strict=True)):
            yield from differences(*pair, f"{path}[{index}]", ignore=ignore)
    elif not _same(expected, actual):
        yield f"{path} is {actual!r}, not {expected!r}"


def _same(expected, actual):
    if {type(expected), type(actual)} in ({float}, {int, float}):
        # Linear algebra rounds differently on other processors.
        return math.isclose(expected, actual, rel_tol=1e-9, abs_tol=1e-6)
    return type(expected) is type(actual) and expected == actual


def by_name(messages):
    """Messages under the names `ESTIMATE/WINDOW_START`."""
    named = {}
    for message in messages:
        start = message["window"]["start"] if message["window"] else "all"
        named[f"{message['estimate']}/{start}"] = message
    return named
