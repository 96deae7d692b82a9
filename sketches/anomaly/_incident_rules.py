"""What a user can tell the incident detector, and what it answers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from sketches.anomaly._traffic import By, IncidentKey
from sketches.core._keys import Key
from sketches.core._updates import Of

IncidentType: TypeAlias = Literal["flood", "scan", "spike", "drop", "silence"]


@dataclass(frozen=True, slots=True)
class FixedThreshold:
    """An amount above which a key has an incident, whatever has been learnt.

    Attributes:
        by: The measure.
        above: The amount in one window.
        of: Which keys it applies to. None is the whole matrix.
        within: Only this key, or only the keys in this prefix. An entry needs one end there.
    """

    by: By
    above: float
    of: Of | None = "cols"
    within: str | None = None


@dataclass(frozen=True, slots=True)
class IncidentRules:
    """The user's own rules for an `IncidentDetector`.

    Attributes:
        min_sizes: By measure, the least rise in one window that is an incident. Measures that are
            left out keep their defaults, which take values to be bytes.
        thresholds: These hold from the first window.
        ignore: Keys and prefixes. Traffic from them or to them is left out.
        learn_for: For how many seconds to only learn. None is 120 windows, or two hours if that is
            shorter, but at least 12 windows.
        accept_after: After how many seconds a rise becomes the new normal. None is never.
    """

    min_sizes: Mapping[By, float] = field(default_factory=dict)
    thresholds: Sequence[FixedThreshold] = ()
    ignore: Sequence[str] = ()
    learn_for: float | None = None
    accept_after: float | None = None


@dataclass(frozen=True, slots=True)
class IncidentReport:
    """One event, as it stands in one window.

    Attributes:
        id: The same for the incident's whole life.
        type: "flood", "scan", "spike", "drop" or "silence".
        start, end: In seconds. `end` is None while it is open.
        key, of: A row, a column, an entry or a prefix. Both are None for the whole matrix.
        by: The measure that `value` and `expected` are in.
        value, expected: The key's amount in the last window in which it was unusual, and its
            normal amount. Once the incident has ended, those of its worst window.
        amounts: The key's amount of each known measure, in that same window.
        explain: Each field in which one value carries most of the excess.
    """

    id: str
    type: IncidentType
    start: float
    end: float | None
    key: IncidentKey
    of: Of | None
    by: By
    value: float
    expected: float
    amounts: dict[By, float]
    explain: dict[str, Key]
