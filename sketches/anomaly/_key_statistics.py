"""The running statistics of each remembered key. All are zero for a key that was never seen."""

from typing import Self

import numpy as np

from sketches.core._kernels import Array

_TRAITS = 11


class KeyStatistics:
    """A table with a column per key, and a name for each row. The order of the rows is stored."""

    def __init__(self, table: Array) -> None:
        self.table = table
        #: The number of windows learnt since the key's mean was last reset.
        self.age: Array = table[0]
        self.mean: Array = table[1]
        #: The variance that the mean and the patterns do not explain.
        self.variance: Array = table[2]
        #: Extra spread for a mean that was taken from a single window. It fades with each window.
        self.doubt: Array = table[3]
        #: The usual error of the sketches that the key was read from.
        self.error: Array = table[4]
        #: What was expected of it in the last window learnt.
        self.last: Array = table[5]
        #: Its average magnitude, which decides whether it is remembered.
        self.weight: Array = table[6]
        #: How many windows in a row it has been in alarm.
        self.run: Array = table[7]
        #: A fading count of its alarms, and the size of the largest.
        self.strikes: Array = table[8]
        self.peak: Array = table[9]
        #: A moving average of its recent prediction errors.
        self.drift: Array = table[10]
        #: A row per key: its share in each pattern of joint movement, the strongest first.
        self.factors: Array = table[_TRAITS:].T

    @classmethod
    def blank(cls, keys: int, factors: int) -> Self:
        return cls(np.zeros((_TRAITS + factors, keys)))

    def take(self, keys: Array) -> Self:
        return type(self)(self.table.take(keys, axis=1))

    def resized(self, keys: int, factors: int | None = None) -> Self:
        """A copy with blank keys added, and with factors cut off or blank ones added."""
        resized = self.blank(keys, self.factors.shape[1] if factors is None else factors)
        rows = min(len(self.table), len(resized.table))
        resized.table[:rows, : len(self.age)] = self.table[:rows]
        return resized
