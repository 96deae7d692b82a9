"""What the kinds that do linear algebra have in common."""

from typing import Any

from consumer.config.matrices import MatrixConfig
from consumer.estimates.base import Setting
from sketches import Interval, Key

#: The papers count bits and logarithms; a number here takes this many bytes.
WORD = 8


def column_count(setting: Setting, name: str) -> int:
    count = setting.matrix(name).shape[1]
    if count is None:
        raise ValueError(
            f"the columns of {name!r} have no bound, and this estimate keeps numbers for each: "
            "give its col `type: index` and a `size`, or list its `fields`"
        )
    return count


def shared_rows(setting: Setting, first: str, second: str) -> int | None:
    """The number of rows, if bounded. Raises ValueError unless their keys can be matched."""
    a, b = setting.matrix(first), setting.matrix(second)
    if a.row is None and b.row is None:
        if (a.where, set(a.topics)) != (b.where, set(b.topics)):
            raise ValueError(
                f"{first!r} and {second!r} read different events, so nothing matches their rows: "
                "give both a `row` that names the same key"
            )
        return None
    if a.row is None or b.row is None or setting.key_type(a.row) != setting.key_type(b.row):
        kinds = ["no key" if m.row is None else f"{setting.key_type(m.row)} keys" for m in (a, b)]
        raise ValueError(
            f"the rows of {first!r} have {kinds[0]} and those of {second!r} {kinds[1]}, "
            "so they never match: give both a `row` of one type"
        )
    return None if a.row.size is None or b.row.size is None else max(a.row.size, b.row.size)


def column_name(matrix: MatrixConfig, key: Key) -> Key:
    return matrix.fields[key] if matrix.fields and isinstance(key, int) else key


def bounded(name: str, interval: Interval) -> dict[str, Any]:
    return {name: interval.value, f"{name}_low": interval.low, f"{name}_high": interval.high}


def noted(note: str | None) -> dict[str, Any]:
    return {} if note is None else {"note": note}
