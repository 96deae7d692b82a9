"""What the kinds that do linear algebra have in common."""

from typing import Any

from consumer.config.matrices import MatrixConfig
from consumer.estimates.base import Setting
from sketches import Interval, Key

#: Papers state lower bounds in machine words. One word is a float64 here.
WORD_BYTES = 8


def column_count(setting: Setting, name: str) -> int:
    """The number of columns of a matrix. Raises ValueError if it has no limit."""
    count = setting.matrix(name).shape[1]
    if count is None:
        raise ValueError(
            f"the columns of {name!r} have no bound, and this estimate keeps numbers for each: "
            "give its col `type: index` and a `size`, or list its `fields`"
        )
    return count


def shared_rows(setting: Setting, first: str, second: str) -> int | None:
    """The number of rows that two matrices share, or None if it has no limit.

    Raises ValueError if the rows of one cannot be matched with the rows of the other.
    """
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
    """The field's name if the matrix lists `fields`, and otherwise the key itself."""
    return matrix.fields[key] if matrix.fields and isinstance(key, int) else key


def interval_fields(name: str, interval: Interval) -> dict[str, Any]:
    """An interval as three fields of a result: NAME, NAME_low and NAME_high."""
    return {name: interval.value, f"{name}_low": interval.low, f"{name}_high": interval.high}


def note_field(note: str | None) -> dict[str, Any]:
    """The `note` field of a result, or no field if there is no note."""
    return {} if note is None else {"note": note}
