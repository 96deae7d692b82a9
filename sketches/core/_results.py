"""What sketches answer with."""

from dataclasses import dataclass

from sketches.core._keys import Key


@dataclass(frozen=True, slots=True)
class Interval:
    """An estimate, and bounds that hold the truth with probability 1 - delta."""

    value: float
    low: float
    high: float


@dataclass(frozen=True, slots=True)
class Item:
    """A key's estimated value and its bounds."""

    key: Key
    value: float
    low: float
    high: float


@dataclass(frozen=True, slots=True)
class Ranking:
    """Keys by falling magnitude. No key whose magnitude exceeds `floor` is missing."""

    items: list[Item]
    floor: float
