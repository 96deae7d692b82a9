"""The exact sum of all updates."""

from fractions import Fraction
from typing import Any, Self

import numpy as np

from sketches.core._base import Layout, Settings, Sketch
from sketches.core._kernels import Array, kernel
from sketches.core._updates import Updates

_LIMB_BITS = 32
_LIMB_MASK = (1 << _LIMB_BITS) - 1
_LIMBS = 68  # every bit position of a float64, and room for carries
_SMALLEST_EXPONENT = 1074
_UPDATES_BETWEEN_CARRIES = 1 << 28


class Totals(Sketch, kind="totals"):
    """Adds up all values with no rounding, so the sum does not depend on their order.

    The sum is kept as one long fixed-point number that covers the whole range of a float64. There
    are no parameters.

    Example:
        >>> Totals().update([0, 0, 0], [0, 0, 0], [1e30, 5, -1e30]).sum()
        5

    Source: the Kulisch accumulator.
    """

    needs_each_update = True
    _settings = Settings()

    def __init__(self) -> None:
        super().__init__()

    def sum(self) -> int | float:
        """The sum: an int when it is a whole number, otherwise the nearest float."""
        limbs = self._arrays["limbs"]
        scaled = int.from_bytes(limbs[:-1].astype("<u4").tobytes(), "little")
        scaled += int(limbs[-1]) << (_LIMB_BITS * (_LIMBS - 1))
        whole = scaled >> _SMALLEST_EXPONENT
        if whole << _SMALLEST_EXPONENT == scaled:
            return whole
        return float(Fraction(scaled, 1 << _SMALLEST_EXPONENT))

    def _layout(self) -> Layout:
        return {"limbs": ((_LIMBS,), np.int64)}

    def _check(self) -> None:
        limbs = self._arrays["limbs"]
        if (limbs[:-1] >> _LIMB_BITS).any() or limbs[-1] not in (0, -1):
            raise ValueError("the limbs are not carried")
        float(self.sum())  # raises if no float can hold it

    def _update(self, updates: Updates) -> None:
        for start in range(0, len(updates), _UPDATES_BETWEEN_CARRIES):
            values = updates.values[start : start + _UPDATES_BETWEEN_CARRIES]
            _accumulate(self._arrays["limbs"], values, values.view(np.int64))

    def _merge(self, other: Self) -> None:
        super()._merge(other)
        _accumulate(self._arrays["limbs"], np.empty(0), np.empty(0, np.int64))


@kernel
def _accumulate(limbs: Array, values: Array, floats: Array) -> None:
    """Add values to the sum, whose 32-bit digits are `limbs`. `floats` has the values' raw bits."""
    # Small integers are by far the most common values. They are summed separately, which is faster.
    whole: Any = 0
    for i in range(len(floats)):
        if abs(values[i]) < _LIMB_MASK and np.floor(values[i]) == values[i]:
            whole += np.int64(values[i])
            continue
        bits = floats[i]
        exponent = (bits >> 52) & 0x7FF
        mantissa = bits & ((1 << 52) - 1)
        if exponent:
            mantissa |= 1 << 52
            exponent -= 1
        sign = (bits >> 63) | 1
        limb = exponent >> 5
        shift = exponent & 31
        upper = mantissa >> (_LIMB_BITS - shift)
        limbs[limb] += sign * ((mantissa << shift) & _LIMB_MASK)
        limbs[limb + 1] += sign * (upper & _LIMB_MASK)
        limbs[limb + 2] += sign * (upper >> _LIMB_BITS)
    limb, shift = divmod(_SMALLEST_EXPONENT, _LIMB_BITS)
    limbs[limb] += (whole << shift) & _LIMB_MASK
    limbs[limb + 1] += whole >> (_LIMB_BITS - shift)
    # Carrying gives each sum one form, so equal sums have equal bytes.
    for limb in range(len(limbs) - 1):
        limbs[limb + 1] += limbs[limb] >> _LIMB_BITS
        limbs[limb] &= _LIMB_MASK
