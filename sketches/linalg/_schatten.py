"""Schatten norms: the p-norm of a matrix's singular values."""

import math
from bisect import bisect_left
from typing import Literal, TypeAlias, cast, get_args

import numpy as np

from sketches.core._base import Composite, Settings, Sketch, check_accuracy
from sketches.core._exact import ExactMatrix
from sketches.core._results import Interval
from sketches.core._updates import Updates
from sketches.linalg._cycle import Cycle
from sketches.linalg._exact_schatten import dense_schatten, exact_schatten
from sketches.linalg._projection import Projection, check_sizes, identity, mixing_of
from sketches.linalg._replicates import (
    BLOCKS,
    exactly,
    normal_quantile,
    root_interval,
    standard_error,
    student_quantile,
    unit_of,
)
from sketches.linalg._symmetry import Symmetry

SchattenMethod: TypeAlias = Literal["sparse", "gaussian", "jlt"]


class SchattenNorm(Composite, kind="schatten_norm"):
    """Estimates the Schatten p-norm (Σσᵖ)^(1/p), where σ are the singular values.

    Parameters:
        p: An even number, or any whole number with `psd`. At most `MAX_P`.
        psd: Promises that the matrix is symmetric and positive semidefinite.
        shape: The numbers of rows and columns, where they are numbered from 0. If a matrix of this
            shape is smaller than the sketch, it is kept exactly.
        effective_rank: The sketch is sized for this many equal singular values, which is the
            hardest case. The default is the shorter side of `shape`, or 256. With more of them the
            interval still holds, but is wider than epsilon.
        method: "sparse" (the paper's ZD sketch), "gaussian" (theorem 3.3), or "jlt" (theorem 3.1,
            for p = 4 and numbered columns).
        epsilon: The relative error of the norm.
        delta: The probability that the error is larger than that.
        seed: Chooses the hash functions. Sketches merge only if their seeds are equal.

    Example:
        >>> sketch = SchattenNorm(4).update(["a"], ["x"], [5])
        >>> round(sketch.norm().value, 6)
        5.0

    Source: Braverman et al., "Matrix norms in data streams", 2018.
    """

    MAX_P = 64
    #: The effective rank that is assumed if neither `shape` nor `effective_rank` is given.
    DEFAULT_EFFECTIVE_RANK = 256

    _settings = Settings(p=int, height=int | None, width=int | None)

    def __init__(
        self,
        p: int,
        *,
        psd: bool = False,
        shape: tuple[int | None, int | None] = (None, None),
        effective_rank: int | None = None,
        method: SchattenMethod = "sparse",
        epsilon: float = 0.1,
        delta: float = 0.05,
        seed: int = 1,
    ) -> None:
        check_accuracy(epsilon, delta)
        check_sizes(p=p, rows=shape[0], columns=shape[1], effective_rank=effective_rank)
        height, width = (size and int(size) for size in shape)
        _check_method(p, psd, shape, method)
        bounds = [int(size) for size in (height, width, effective_rank) if size is not None]
        # The largest relative variance of one copy that keeps the norm within epsilon.
        variance = BLOCKS * ((1 - (1 - epsilon) ** p) / (1.05 * normal_quantile(delta))) ** 2
        if method == "jlt":
            size = math.ceil(4.5 * BLOCKS / variance)
            cells = 2 * size * (width or 0)
        else:
            size = _cycle_size(p, min(bounds, default=self.DEFAULT_EFFECTIVE_RANK), variance)
            cells = p * BLOCKS * size**2
        parts: dict[str, Sketch] = {"symmetry": Symmetry(seed)} if p % 2 else {}
        if p == 1:
            pass  # the trace
        elif height and width and height * width <= cells:
            parts["matrix"] = Projection._sized(width, identity(height, seed))
        elif method == "jlt":
            for name in ("first", "second"):
                mixing = mixing_of(size, BLOCKS, "sparse", 4, seed, f"schatten/{name}")
                parts[name] = Projection._sized(width or 0, mixing)
        else:
            parts["cycle"] = Cycle(p, size, BLOCKS, method, seed)
        super().__init__(parts, p=p, height=height, width=width)

    @property
    def exact(self) -> bool:
        """Whether the answer has no error."""
        return "matrix" in self._parts or self._shape["p"] == 1

    def norm(self, *, delta: float = 0.05) -> Interval:
        """The estimated norm. Raises ValueError if p is odd and the matrix is found not to be PSD.

        Asymmetry is always found. Negative eigenvalues are found only if they outweigh the others.
        """
        p = self._shape["p"]
        symmetry = cast(Symmetry | None, self._parts.get("symmetry"))
        if symmetry is not None and symmetry.refutes_psd:
            raise ValueError(_NOT_PSD.format(p))
        if symmetry is not None and p == 1:
            return exactly(symmetry.trace)
        if "matrix" in self._parts:
            return exactly(dense_schatten(cast(Projection, self._parts["matrix"]).matrix(), p))
        mean, error, unit = self._by_cycle() if "cycle" in self._parts else self._by_projections()
        if mean + error * student_quantile(BLOCKS, 1e-6) < 0:
            raise ValueError(_NOT_PSD.format(p))
        return root_interval(mean, error * student_quantile(BLOCKS, delta), p, unit)

    def exact_norm(self, matrix: ExactMatrix) -> Interval | None:
        """What `norm` estimates, computed from an exact matrix.

        None if that would take too long.
        """
        p = self._shape["p"]
        if p % 2 and Symmetry(matrix._shape["seed"]).update(matrix.entries()).refutes_psd:
            raise ValueError(_NOT_PSD.format(p))
        norm = exact_schatten(matrix, p)
        return None if norm is None else exactly(norm)

    def _by_cycle(self) -> tuple[float, float, float]:
        traces, unit = cast(Cycle, self._parts["cycle"]).traces()
        return float(traces.mean()), float(standard_error(traces)), unit

    def _by_projections(self) -> tuple[float, float, float]:
        first, second = (cast(Projection, self._parts[n]).matrix() for n in ("first", "second"))
        unit = unit_of(first)
        squares = ((first / unit) @ (second / unit).T) ** 2
        width = len(squares) // BLOCKS
        pairs = BLOCKS**2 * squares.reshape(BLOCKS, width, BLOCKS, width).sum(axis=(1, 3))
        # Each pair of blocks gives an estimate. The row means and the column means both include the
        # noise of single pairs (`own`), so it is subtracted once.
        rows = pairs.mean(axis=1)
        cols = pairs.mean(axis=0)
        own = float(np.var(pairs - rows[:, None] - cols)) / (BLOCKS - 1) ** 2
        sides = float(standard_error(rows) ** 2 + standard_error(cols) ** 2)
        return float(pairs.mean()), math.sqrt(max(sides - own, own)), unit

    def _check(self) -> None:
        p = self._shape["p"]
        kinds: dict[str, type[Sketch]] = {"symmetry": Symmetry} if p % 2 else {}
        if "cycle" in self._parts:
            kinds["cycle"] = Cycle
        elif p > 1:
            kinds |= dict.fromkeys(["matrix"] if self.exact else ["first", "second"], Projection)
        self._check_parts(**kinds)
        if p > SchattenNorm.MAX_P:
            raise ValueError(f"p is over {SchattenNorm.MAX_P}")

    def _update(self, updates: Updates) -> None:
        for keys, size in ((updates.rows, "height"), (updates.cols, "width")):
            if self._shape[size] is not None:
                keys.indices(self._shape[size])  # refuse before any part is changed
        super()._update(updates)


_NOT_PSD = "the matrix is not symmetric and positive semidefinite, which p = {} needs"


def _check_method(p: int, psd: bool, shape: tuple[int | None, int | None], method: str) -> None:
    if method not in get_args(SchattenMethod):
        raise ValueError(f"method must be 'sparse', 'gaussian' or 'jlt', not {method!r}")
    if p > SchattenNorm.MAX_P:
        raise ValueError(f"p must be at most {SchattenNorm.MAX_P}, not {p}")
    if p % 2 and not psd:
        raise ValueError(
            f"no small sketch finds the norm for p = {p} of every matrix: choose an even p, "
            "or set psd if the matrix is symmetric and positive semidefinite"
        )
    if psd and shape[0] != shape[1]:
        raise ValueError(f"a psd matrix is square, not {shape[0]} by {shape[1]}")
    if method == "jlt" and (p != 4 or shape[1] is None):
        raise ValueError("the jlt method needs p = 4 and a known number of columns")


def _cycle_size(p: int, rank: int, variance: float) -> int:
    """The smallest size that meets `variance` for one singular value, and for `rank` equal ones."""

    def passes(size: int) -> bool:
        try:
            return max(cycle_variance(p, 1, size), cycle_variance(p, rank, size)) <= variance
        except OverflowError:
            return False

    return bisect_left(range(1 << 40), True, lo=2, key=passes)


def cycle_variance(p: int, rank: int, size: int) -> float:
    """The exact relative variance of one Gaussian copy, for `rank` equal singular values."""
    # E[GᵀG ⊗ GᵀG] scales antisymmetric matrices, traceless symmetric ones and the identity.
    antisymmetric = (1 - 1 / size) ** p * rank * (rank - 1) / 2
    traceless = (1 + 1 / size) ** p * (rank * (rank + 1) / 2 - 1)
    return (antisymmetric + traceless + (1 + (1 + rank) / size) ** p) / rank**2 - 1
