"""Sign sketches of whole columns, stored as signed exponents."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from sketches.core._kernels import Array
from sketches.core._keys import Keys
from sketches.core._updates import Updates
from sketches.multipass._axis import key_order
from sketches.multipass._dense import sign_matrix
from sketches.multipass._memory import check_memory
from sketches.multipass._order import OrderCheck

_OPEN_NUMBERS = 1 << 18


@dataclass(frozen=True, slots=True)
class RoundedVectors:
    """Vector i is `scales[i] * levels[codes[i]]`."""

    codes: Array
    scales: Array
    lengths: Array
    levels: Array
    #: Which stored vector each index means.
    order: Array

    def __getitem__(self, which: Array) -> Array:
        vectors: Array = self.levels[self.codes[self.order[which]]] * self.scales[which, None]
        return vectors


class RoundedColumns:
    """SᵀA / √m. Only the column that is still arriving is held in full precision."""

    def __init__(self, epsilon: float, delta: float, seed: int, max_bytes: int) -> None:
        confidence = max(3.0, math.log(1 / delta))
        width = math.ceil(4 * confidence / epsilon**2)
        check_memory(64 * width, max_bytes, f"the {width:,} numbers of each column")
        self._signs = sign_matrix(width, seed, "product", independence=2 * math.ceil(confidence))
        self._check = OrderCheck("cols", seed, max_bytes)
        self._seed = seed
        self._max_bytes = max_bytes
        self._step = math.log1p(epsilon)
        # `_depth` is the number of levels below a column's largest number. Anything smaller is
        # stored as zero.
        self._depth = math.ceil(math.log(8 / epsilon) / self._step)
        rising = np.exp(self._step * np.arange(1 - self._depth, 1))
        # A negative code indexes from the end, where the negative levels are.
        self._levels = np.concatenate([[0.0], rising, -rising[::-1]])
        self._codes = np.zeros((0, width), np.min_scalar_type(-self._depth - 1))
        self._open: Array | None = None
        self._names = [Keys.of([])]
        self._scales = [np.zeros(0)]
        self._lengths = [np.zeros(0)]

    def update(self, updates: Updates) -> None:
        starts = self._check.starts(updates)
        self._names.append(updates.cols.take(starts).packed())
        ids = updates.ids("rows", self._seed)
        width = self._signs.width
        group = max(1, _OPEN_NUMBERS // width)
        edges = [0, *starts[group::group].tolist(), len(updates)]
        for begin, end in pairwise(edges):
            # Row 0 continues the open column.
            places = np.searchsorted(starts, np.arange(begin, end), "right")
            places -= np.searchsorted(starts, begin)
            sums = np.zeros((places[-1] + 1, width))
            if self._open is not None:
                sums[0] = self._open
            self._signs.add(sums, places, ids[begin:end], updates.values[begin:end])
            self._store(sums[int(self._open is None) : -1])
            self._open = sums[-1].copy()

    def finish(self) -> tuple[Keys, RoundedVectors]:
        if self._open is not None:
            self._store(self._open[None])
        names = Keys._join_packed(self._names)
        order = key_order(names, self._seed)
        scales = np.concatenate(self._scales)[order]
        lengths = np.concatenate(self._lengths)[order]
        return names.take(order), RoundedVectors(self._codes, scales, lengths, self._levels, order)

    def _store(self, sums: Array) -> None:
        if not len(sums):
            return
        count = len(self._codes) + len(sums)
        width = self._signs.width
        needed = count * width * self._codes.itemsize
        check_memory(needed, self._max_bytes, f"{count:,} columns of {width:,} numbers each")
        peaks = np.abs(sums).max(axis=1)
        with np.errstate(divide="ignore"):
            exponents = np.log(np.abs(sums) / np.where(peaks > 0, peaks, 1)[:, None]) / self._step
        codes = np.sign(sums) * np.maximum(np.rint(exponents) + self._depth, 0)
        self._codes.resize((count, width), refcheck=False)
        self._codes[-len(sums) :] = codes
        scales = peaks / math.sqrt(width)
        self._scales.append(scales)
        rounded = self._levels[self._codes[-len(sums) :]]
        self._lengths.append(scales * np.linalg.norm(rounded, axis=1))
