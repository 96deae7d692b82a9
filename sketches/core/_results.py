"""The results that most sketches return."""

from dataclasses import dataclass

from sketches.core._keys import Key


@dataclass(frozen=True, slots=True)
class Interval:
    """An estimate with error bounds.

    Attributes:
        value: The estimate.
        low, high: The true value lies between these with probability 1 - delta.
    """

    value: float
    low: float
    high: float


@dataclass(frozen=True, slots=True)
class Item:
    """An estimate for one key.

    Attributes:
        key: A row, a column, or the (row, col) of an entry.
        value, low, high: As in `Interval`.
    """

    key: Key
    value: float
    low: float
    high: float


@dataclass(frozen=True, slots=True)
class Ranking:
    """The largest keys.

    Attributes:
        items: The keys, largest magnitude first.
        floor: No key with a larger magnitude than this is missing from `items`.
    """

    items: list[Item]
    floor: float
