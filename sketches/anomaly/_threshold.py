"""Sets the alarm threshold from the highest scores of past windows."""

import numpy as np

from sketches.core._kernels import Array

#: No window alarms below this many spreads, however calm its history.
LOWEST = 6.0

_MARGIN = 2.0
# A short history understates the tail, so the threshold is raised. With this many scores it is
# doubled.
_FEW = 8


def threshold_for(scores: Array) -> float:
    """At least twice the score that 9 windows in 10 stay under, and more if the tail is long."""
    # With so few scores, a single anomaly would decide the threshold.
    if len(scores) < 3:
        return _MARGIN * LOWEST
    ordered = np.sort(scores)
    last = len(scores) - 1
    middle = max(1.0, ordered[last // 2])
    high = max(1.0, ordered[last * 9 // 10])
    # Under a power law, the 98th percentile is to the 90th as the 90th is to the median.
    margin = max(_MARGIN, high / middle)
    return max(LOWEST, float(high * margin * (1 + _FEW / len(scores))))
