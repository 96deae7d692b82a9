"""Where alarms begin, judged from the top scores of past windows."""

import numpy as np

from sketches.core._kernels import Array

#: No window alarms below this many spreads, however calm its history.
LOWEST = 6.0

_MARGIN = 2.0
# Few scores understate a tail: with this many, the threshold is doubled.
_FEW = 8


def threshold_for(scores: Array) -> float:
    """At least twice the score that 9 windows in 10 stay under, and more if the tail is long."""
    if len(scores) < 3:  # one anomaly among them would set it
        return _MARGIN * LOWEST
    ordered, last = np.sort(scores), len(scores) - 1
    middle, high = max(1.0, ordered[last // 2]), max(1.0, ordered[last * 9 // 10])
    # Under a power law, the step from 1 window in 2 to 1 in 10 repeats from there to 1 in 50.
    margin = max(_MARGIN, high / middle)
    return max(LOWEST, float(high * margin * (1 + _FEW / len(scores))))
