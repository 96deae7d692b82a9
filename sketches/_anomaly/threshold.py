"""Where alarms begin, judged from the top scores of past windows."""

from sketches._jit import Array

#: No window alarms below this many spreads, however calm its history.
LOWEST = 6.0

# Traffic has power-law tails, and under a power law equal steps in rarity multiply the score by
# equal factors. From 1 window in 2 to 1 in 10 is one step, so 1.5 more lead to about 1 in 100.
_STEPS = 1.5
# Few scores understate a tail: with this many, the threshold is doubled.
_FEW = 8


def threshold_for(scores: Array) -> float:
    if not len(scores):
        return LOWEST
    ordered, last = sorted(scores.tolist()), len(scores) - 1
    middle, high = max(1.0, ordered[last // 2]), max(1.0, ordered[last * 9 // 10])
    return max(LOWEST, float(high * (high / middle) ** _STEPS * (1 + _FEW / len(scores))))
