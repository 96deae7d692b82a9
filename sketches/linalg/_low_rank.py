"""Low-rank factors of a matrix with numbered rows and columns, in one pass."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple, cast

import numpy as np

from sketches.core._base import Composite, Settings, Sketch, check_accuracy
from sketches.core._exact import ExactMatrix
from sketches.core._kernels import Array
from sketches.core._keys import Keys
from sketches.core._results import Interval
from sketches.core._structure import Structure, named_components
from sketches.core._svd import Triplets, leading_triplets
from sketches.core._updates import Updates
from sketches.linalg._projection import Projection, ProjectionForm, check_sizes, identity, mixing_of
from sketches.linalg._range_fit import ROUNDING, RangeFit
from sketches.linalg._replicates import (
    BLOCKS,
    chi_square_quantile,
    exactly,
    root_interval,
    standard_error,
    student_quantile,
    unit_of,
)

_BLOCKS = 8
_PROBE_WIDTH = 4


@dataclass(frozen=True, slots=True, eq=False)
class Factors:
    """A truncated singular value decomposition: A ≈ u @ diag(s) @ vt.

    Attributes:
        u, s, vt: The factors. They have fewer components than were asked for only if A has no more.
        low, high: Bounds on A's true singular values.
        residual: The Frobenius norm of the error.
    """

    u: Array = field(repr=False)
    s: Array
    vt: Array = field(repr=False)
    low: Array
    high: Array
    residual: Interval

    def structure(self, *, keys: int = 5) -> Structure:
        """The components, each with up to `keys` leading rows and columns."""
        rows = Keys.of(np.arange(len(self.u)))
        cols = Keys.of(np.arange(self.vt.shape[1]))
        triplets = Triplets(self.u, self.s, self.vt, self.residual.value)
        components = named_components(triplets, rows, cols, self.low, self.high, keys)
        return Structure(components, self.residual)


class SketchCur(NamedTuple):
    """An approximation A ≈ c @ u @ r.

    Attributes:
        c: Linear combinations of A's columns.
        u: The small matrix that links c and r.
        r: Linear combinations of A's rows.
        residual: The Frobenius norm of the error.
    """

    c: Array
    u: Array
    r: Array
    residual: Interval

    @classmethod
    def from_factors(cls, factors: Factors) -> "SketchCur":
        """The CUR form of exact factors. The best mixtures are then A's own singular vectors."""
        u = factors.u
        s = factors.s
        vt = factors.vt
        return cls(u * s, np.diag(1 / s), s[:, None] * vt, factors.residual)


class LowRank(Composite, kind="low_rank"):
    """Finds a low-rank approximation of a matrix whose rows and columns are numbered from 0.

    It keeps AR and SᵀA for random R and S, and solves for A within the span of AR. A third, small
    projection measures the residual. If A is smaller than these, A itself is kept. For other keys,
    use `KeyedLowRank`.

    Parameters:
        shape: The numbers of rows and columns.
        rank: The rank of the approximation.
        cur: Enlarge S so that the result of `cur()` also keeps within epsilon.
        epsilon: The error is at most 1 + epsilon times that of the best approximation of this rank.
        delta: The probability that the error is larger than that.
        projection: "sparse", which is fast, or "sign", the dense matrix that the proofs use.
        seed: Chooses the hash functions. Sketches merge only if their seeds are equal.

    Example:
        >>> sketch = LowRank((1000, 1000), rank=1).update([7, 7], [0, 999], [3, 4])
        >>> sketch.factors().s.round(6).tolist()
        [5.0]

    Source: Clarkson and Woodruff, "Numerical linear algebra in the streaming model", 2009, theorems
    4.7 to 4.9.
    """

    _settings = Settings(height=int, width=int, rank=int)

    def __init__(
        self,
        shape: tuple[int, int],
        rank: int = 5,
        *,
        cur: bool = False,
        epsilon: float = 0.1,
        delta: float = 0.05,
        projection: ProjectionForm = "sparse",
        seed: int = 1,
    ) -> None:
        check_accuracy(epsilon, delta)
        check_sizes(rows=shape[0], columns=shape[1], rank=rank)
        height, width = shape = int(shape[0]), int(shape[1])
        # R has `narrow` columns and S has `wide`. The squared error grows by a share of about rank
        # / narrow, for what the span of AR misses. It grows by up to 2 rank / (wide - narrow) more,
        # for the noise in solving.
        growth = (1 + epsilon) ** 2 - 1
        narrow = rank + (1.8 * rank + 0.15 * chi_square_quantile(1, delta)) / growth + 4
        wide = narrow * max(3.5, 1.25 + 1.1 / growth if cur else 0)
        independence = 2 * (rank + math.ceil(math.log(1 / delta)))
        mixings = {
            "range": mixing_of(narrow, _BLOCKS, projection, independence, seed, "low_rank/range"),
            "corange": mixing_of(wide, _BLOCKS, projection, independence, seed),
            "probe": mixing_of(
                BLOCKS * _PROBE_WIDTH, BLOCKS, projection, 4, seed, "low_rank/probe"
            ),
        }
        # S and the probe are applied along the longer axis. A wide matrix is therefore sketched as
        # its transpose, and the rest of this class assumes a tall one.
        tall = max(shape)
        short = min(shape)
        long_side, short_side = ("rows", "cols") if height >= width else ("cols", "rows")
        sizes = [mixing["blocks"] * mixing["width"] for mixing in mixings.values()]
        parts: dict[str, Sketch]
        if tall * short <= sizes[0] * tall + sum(sizes[1:]) * short:
            parts = {"matrix": Projection._sized(width, identity(height, seed))}
        else:
            parts = {
                "range": Projection._sized(tall, mixings["range"], short_side),
                "corange": Projection._sized(short, mixings["corange"], long_side),
                "probe": Projection._sized(short, mixings["probe"], long_side),
            }
        super().__init__(parts, height=height, width=width, rank=rank)

    @property
    def exact(self) -> bool:
        """Whether the matrix itself is kept."""
        return "matrix" in self._parts

    def factors(self, *, delta: float = 0.05) -> Factors:
        """The truncated singular value decomposition. All bounds on `s` hold at once."""
        rank = self._shape["rank"]
        if self.exact:
            matrix = self._part("matrix").matrix()
            rows, cols = np.nonzero(matrix)
            return _exact_factors(rows, cols, matrix[rows, cols], matrix.shape, rank)
        fit = RangeFit.of(self._part("range"), self._part("corange"))
        left, s, vt = np.linalg.svd(fit.coordinates, full_matrices=False)
        kept = int(np.count_nonzero(s[:rank] > ROUNDING * s.max(initial=0)))
        left, s, vt = left[:, :kept], s[:kept], vt[:kept]
        low, high = fit.singular_bounds(left, s, vt, delta)
        u = fit.basis @ left
        s = s * fit.unit
        residual = self._residual(u * s, vt, delta)
        if self._is_wide:
            u, vt = vt.T, u.T
        signs = np.sign(u[np.abs(u).argmax(axis=0), np.arange(kept)])
        return Factors(u * signs, s, vt * signs[:, None], low * fit.unit, high * fit.unit, residual)

    def cur(self, *, delta: float = 0.05) -> SketchCur:
        """The approximation AR (SᵀAR)⁺ SᵀA. `factors` is the same, truncated to `rank`."""
        if self.exact:
            return SketchCur.from_factors(self.factors())
        fit = RangeFit.of(self._part("range"), self._part("corange"))
        c = self._part("range").matrix().T
        r = self._part("corange").matrix()
        residual = self._residual(fit.basis, fit.coordinates * fit.unit, delta)
        if self._is_wide:
            return SketchCur(r.T, fit.link.T, c.T, residual)
        return SketchCur(c, fit.link, r, residual)

    def exact_factors(self, matrix: ExactMatrix) -> Factors:
        """What `factors` estimates, computed from a matrix that is kept exactly."""
        entries = matrix.entries()
        shape = self._shape["height"], self._shape["width"]
        places = entries.rows.indices(shape[0]), entries.cols.indices(shape[1])
        return _exact_factors(*places, entries.values, shape, self._shape["rank"])

    @property
    def _is_wide(self) -> bool:
        return bool(self._shape["height"] < self._shape["width"])

    def _part(self, name: str) -> Projection:
        return cast(Projection, self._parts[name])

    def _check(self) -> None:
        names = ["matrix"] if self.exact else ["range", "corange", "probe"]
        self._check_parts(**dict.fromkeys(names, Projection))

    def _update(self, updates: Updates) -> None:
        updates.rows.indices(self._shape["height"])  # refuse before any part is changed
        updates.cols.indices(self._shape["width"])
        super()._update(updates)

    def _residual(self, left: Array, right: Array, delta: float) -> Interval:
        probe = self._part("probe")
        misses = probe.matrix() - probe._of(left) @ right
        unit = unit_of(misses)
        squares = np.sum(probe._in_blocks(misses / unit) ** 2, axis=(1, 2))
        reach = student_quantile(len(squares), delta) * float(standard_error(squares))
        return root_interval(float(squares.mean()), reach, 2, unit)


def _exact_factors(
    rows: Array, cols: Array, values: Array, shape: tuple[int, ...], rank: int
) -> Factors:
    u, s, vt, residual = leading_triplets(rows, cols, values, (shape[0], shape[1]), rank)
    return Factors(u, s, vt, s, s, exactly(residual))
