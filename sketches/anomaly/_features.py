"""Extracts the values that the detector watches from a window, whether exact or sketched.

A *measure* is one kind of such values: for example the sums of rows, or the fans of columns.
"""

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

    Parameters:
        fan: Also find the rows and columns with the most distinct partners. A scan, or a flood of
            small packets, shows only there.
        epsilon: As for `TopKeys`. The fans use five times this.
        delta: The probability that the error is larger than that.
        seed: Chooses the hash functions. Sketches merge only if their seeds are equal.

    Example:
        >>> from sketches import AnomalyDetector
        >>> window = KeyProfile().update(["a", "b"], ["x", "x"], [100, 200])
        >>> AnomalyDetector().learn(window).learning
        True

    Source: see `TopKeys` and `TopFans`, which it is made of.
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
class Features:
    """One measure's values in one window: for the keys asked for, then for other heavy keys."""

    by: By
    names: Keys
    values: Array
    #: Bounds on the sketch's errors.
    errors: Array


def read(window: Window, measure: Measure, asked: Keys) -> Features | None:
    """The values of the keys `asked` and of other heavy keys.

    None if the window lacks the measure.
    """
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
    return Features(by, names, values[kept], errors[kept])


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
    # The candidates give an upper bound on every key. Clipping to it corrects a light key that
    # collided with heavy ones.
    candidates = source._candidates
    (error,) = source._counts._errors(_DELTA)
    bounds = _found(ids, candidates.ids, candidates.masses, candidates.floor)
    return source._counts._values(ids).clip(-bounds, bounds), np.minimum(error, 2 * bounds)


def _found(wanted: Array, ids: Array, values: Array, default: float) -> Array:
    """The value of each wanted id, or `default` if it is not among `ids`."""
    if not len(ids):
        return np.full(len(wanted), default)
    order = np.argsort(ids, kind="stable")
    place = order[np.minimum(np.searchsorted(ids[order], wanted), len(ids) - 1)]
    return np.where(ids[place] == wanted, values[place], default)
