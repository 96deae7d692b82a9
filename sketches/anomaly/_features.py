"""One window as the detector reads it, whether the window is exact or sketched."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from sketches.core._base import Composite, Settings, Sketch, check_accuracy, normal_deviations
from sketches.core._exact import ExactMatrix
from sketches.core._kernels import Array
from sketches.core._keys import Keys
from sketches.core._updates import Of, key_ids
from sketches.frequency._top_fans import TopFans
from sketches.frequency._top_keys import TopKeys

By: TypeAlias = Literal["value", "fan"]
Measure: TypeAlias = tuple[Of, By]

SIDES: tuple[Literal["rows", "cols"], ...] = ("rows", "cols")
ENTRIES: Measure = ("entries", "value")
MEASURES: tuple[Measure, ...] = (
    ENTRIES,
    ("rows", "value"),
    ("cols", "value"),
    ("rows", "fan"),
    ("cols", "fan"),
)
#: For each measure, how many keys are remembered, and how many of a window's heaviest are read.
KEYS = 1024
# The chance that a sketch's error in one key exceeds what is allowed for it.
_DELTA = 0.01 / KEYS


class KeyProfile(Composite, kind="key_profile"):
    """The sketches of one window that an `AnomalyDetector` reads.

    They give the heavy rows, columns and entries and, with `fan`, the rows and columns that have
    the most distinct partners. A scan or a flood of small packets shows only there.
    """

    linear = False
    _settings = Settings(seed=int)

    def __init__(
        self, *, fan: bool = True, epsilon: float = 0.02, delta: float = 0.05, seed: int = 1
    ) -> None:
        check_accuracy(epsilon, delta)
        # Fans are slow to read, and the ones that matter are many times their normal.
        coarse = min(5 * epsilon, 0.5)
        parts: dict[str, Sketch] = {}
        for of in (ENTRIES[0], *SIDES):
            parts[f"{of}.value"] = TopKeys(of, epsilon=epsilon, delta=delta, seed=seed)
        for side in SIDES if fan else ():
            parts[f"{side}.fan"] = TopFans(side, epsilon=coarse, delta=delta, seed=seed)
        super().__init__(parts, seed=seed)

    def _check(self) -> None:
        kinds: dict[str, type[Sketch]] = {f"{of}.value": TopKeys for of in ("entries", *SIDES)}
        if len(self._parts) > len(kinds):
            kinds |= {f"{side}.fan": TopFans for side in SIDES}
        self._check_parts(**kinds)


Window: TypeAlias = ExactMatrix | KeyProfile


@dataclass(frozen=True, slots=True)
class Reading:
    """The keys that were asked for, and then the heaviest of the window's others."""

    by: By
    names: Keys
    values: Array
    #: Bounds on the sketch's errors.
    errors: Array


def read(window: Window, measure: Measure, asked: Keys) -> Reading | None:
    """None if the window has no sketch of this measure."""
    if not isinstance(window, ExactMatrix | KeyProfile):
        raise TypeError(f"a window is an ExactMatrix or a KeyProfile, not {type(window).__name__}")
    of, by = measure
    source = window if isinstance(window, ExactMatrix) else window._parts.get(f"{of}.{by}")
    if not isinstance(source, ExactMatrix | TopKeys | TopFans):
        return None
    listed = source._sums(of) if isinstance(source, ExactMatrix) else source._candidates
    asked_ids = key_ids(asked, of, window._shape["seed"])
    others = np.flatnonzero(_found(listed.ids, asked_ids, np.zeros(len(asked)), 1.0))
    ids = np.concatenate([asked_ids, listed.ids[others]])
    values, errors = _look_up(source, measure, ids)

    sizes = np.abs(values[len(asked) :])
    least = np.partition(sizes, -KEYS)[-KEYS] if len(sizes) > KEYS else 0
    heavy = np.flatnonzero((sizes >= least) & (sizes > 0))
    # Ties go by id, so that the order in which updates came makes no difference.
    heavy = heavy[np.lexsort((listed.ids[others[heavy]], -sizes[heavy]))[:KEYS]]
    names = Keys._join_packed([asked, listed.names.take(others[heavy]).packed()])
    kept = np.concatenate([np.arange(len(asked)), len(asked) + heavy])
    return Reading(by, names, values[kept], errors[kept])


def _look_up(
    source: ExactMatrix | TopKeys | TopFans, measure: Measure, ids: Array
) -> tuple[Array, Array]:
    if isinstance(source, ExactMatrix):
        of, by = measure
        sums = source._sums(of)
        values = sums.values if by == "value" else source._fans(of)
        return _found(ids, sums.ids, values, 0.0), np.zeros(len(ids))
    if isinstance(source, TopFans):
        fans = source._registers.read(ids)
        return fans, source._bounds(fans, normal_deviations(_DELTA, 0))[1] - fans
    # The candidates bound every key's size, which unmasks a light key hashed among heavy ones.
    candidates, (error,) = source._candidates, source._counts._errors(_DELTA)
    bounds = _found(ids, candidates.ids, candidates.masses, candidates.floor)
    return source._counts._values(ids).clip(-bounds, bounds), np.minimum(error, 2 * bounds)


def _found(wanted: Array, ids: Array, values: Array, default: float) -> Array:
    if not len(ids):
        return np.full(len(wanted), default)
    order = np.argsort(ids, kind="stable")
    place = order[np.minimum(np.searchsorted(ids[order], wanted), len(ids) - 1)]
    return np.where(ids[place] == wanted, values[place], default)
