"""AᵀB from the projections of A and B."""

from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from sketches.core._base import Settings
from sketches.core._exact import ExactMatrix
from sketches.core._kernels import Array
from sketches.core._keys import Key
from sketches.core._results import Item
from sketches.linalg._paired import Paired, aligned
from sketches.linalg._projection import Projection, ProjectionForm, check_sizes
from sketches.linalg._replicates import (
    SquaredError,
    independent_share,
    standard_error,
    student_quantile,
    unit_of,
)

_CELLS_AT_ONCE = 1 << 20
_CONTENDERS_COMPARED = 128

#: For A and for B, a mask of the columns to use in each block. None means all.
Usable: TypeAlias = tuple[Array, Array] | None


@dataclass(frozen=True, slots=True, eq=False)
class ProductEstimate:
    """An estimate of the product AᵀB.

    Attributes:
        c: The estimated product.
        error: A bound on the Frobenius norm of its error.
        items: Its largest entries. Those that cannot be told from zero are left out.
        floor: No entry with a larger magnitude than this is missing from `items`.
        keys: From a `KeyedProduct`, the column keys of A and of B that label `c`. Otherwise None.
    """

    c: Array = field(repr=False)
    error: float
    items: list[Item]
    floor: float
    keys: tuple[list[Key], list[Key]] | None = field(default=None, repr=False)

    @property
    def informative(self) -> bool:
        """False when the product is lost in the noise, so that zero is as good an answer."""
        unit = unit_of(self.c)
        return self.error == 0 or self.error / unit < float(np.linalg.norm(self.c / unit)) / 2**0.5


class Product(Paired, kind="product"):
    """Estimates AᵀB for two matrices with numbered columns. Their rows are matched by key.

    Parameters:
        a_columns, b_columns: The numbers of columns of A and of B.
        rows: Give this if the row keys are the integers from 0 to rows - 1. The matrix is then kept
            exactly when that takes less memory.
        epsilon: The error in Frobenius norm, as a share of ‖A‖ ‖B‖.
        delta: The probability that the error is larger than that.
        projection: "sparse", which is fast, or "sign", the dense matrix that the proofs use.
        seed: Chooses the hash functions. Sketches merge only if their seeds are equal.

    Example:
        >>> sketch = Product(2, 1).update_rows(["ann"], [[1, 2]], [10])
        >>> sketch.estimate().c.round(6).tolist()
        [[10.0], [20.0]]

    Source: Clarkson and Woodruff, "Numerical linear algebra in the streaming model", 2009, theorem
    2.3.
    """

    _settings = Settings()

    def __init__(
        self,
        a_columns: int,
        b_columns: int,
        *,
        rows: int | None = None,
        epsilon: float = 0.1,
        delta: float = 0.05,
        projection: ProjectionForm = "sparse",
        seed: int = 1,
    ) -> None:
        check_sizes(a_columns=a_columns, b_columns=b_columns)
        a = Projection(
            a_columns, rows=rows, epsilon=epsilon, delta=delta, projection=projection, seed=seed
        )
        super().__init__({"a": a, "b": Projection._sized(b_columns, a._mixing)})

    def estimate(self, k: int = 10, *, delta: float = 0.05) -> ProductEstimate:
        """The product, and up to k entries whose intervals all hold at once."""
        check_sizes(k=k)
        a = self.a.matrix()
        b = self.b.matrix()
        if self.a.exact:
            return exact_product(a.T @ b, k)
        return sketched_product(self.a._in_blocks(a), self.b._in_blocks(b), k, delta)

    def exact_estimate(self, a: ExactMatrix, b: ExactMatrix, k: int = 10) -> ProductEstimate:
        """What `estimate` estimates, computed from matrices that are kept exactly."""
        check_sizes(k=k)
        left, right = aligned([a, b], [self.a._shape["columns"], self.b._shape["columns"]])
        return exact_product((left.T @ right).toarray(), k)


def sketched_product(
    a: Array, b: Array, k: int, delta: float, usable: Usable = None
) -> ProductEstimate:
    """Estimate AᵀB from independent projections of A and B, stacked along the first axis."""
    a_unit = unit_of(a)
    b_unit = unit_of(b)
    a, b = a / a_unit, b / b_unit
    c, errors, gram = _by_blocks(a, b, usable)
    unit = a_unit * b_unit
    blocks = len(gram)
    c, errors = c * unit, errors * unit
    sizes = np.abs(c)
    noise = errors * student_quantile(blocks, delta / max(1, c.size))
    listed = _largest(np.where(sizes > noise, sizes, 0), k)
    # The largest estimates tend to be those that erred upwards, so the intervals must hold
    # for every entry that had a chance of being listed.
    last = sizes.flat[listed].min(initial=np.inf)
    contenders = np.flatnonzero(sizes + errors * student_quantile(blocks, delta) >= last)
    i, j = np.unravel_index(contenders[:_CONTENDERS_COMPARED], c.shape)
    apart = independent_share(np.sum(a[:, :, i] * b[:, :, j], axis=1), delta)
    chances = max(1.0, apart * len(contenders))
    reach = errors.flat[listed] * student_quantile(blocks, delta / chances)
    error = unit * SquaredError.of(gram).bound(delta) ** 0.5
    floor = _largest_but(sizes + noise, listed)
    return ProductEstimate(c, error, _items(c, listed, reach), floor)


def exact_product(c: Array, k: int) -> ProductEstimate:
    listed = _largest(np.abs(c), k)
    return ProductEstimate(
        c, 0.0, _items(c, listed, np.zeros(len(listed))), _largest_but(np.abs(c), listed)
    )


def _by_blocks(a: Array, b: Array, usable: Usable) -> tuple[Array, Array, Array]:
    """The mean of the blocks' products, its standard errors, and their deviations' Gram matrix."""
    blocks = len(a)
    height = a.shape[2]
    width = b.shape[2]
    c = np.empty((height, width))
    errors = np.empty((height, width))
    gram = np.zeros((blocks, blocks))
    step = max(1, _CELLS_AT_ONCE // (blocks * max(1, width)))
    for start in range(0, height, step):
        band = slice(start, start + step)
        products = a[:, :, band].transpose(0, 2, 1) @ b
        if usable is not None:
            weights = usable[0][:, band, None] * usable[1][:, None, :]
            weights = weights / weights.mean(axis=0)
            mean = np.mean(weights * products, axis=0)
            products = mean + weights * (products - mean)  # with the variance of the usable ones
        c[band] = products.mean(axis=0)
        errors[band] = standard_error(products)
        deviations = (products - c[band]).reshape(blocks, -1)
        gram += deviations @ deviations.T
    return c, errors, gram


def _largest(sizes: Array, k: int) -> Array:
    """The flat places of the k largest nonzero sizes. Of equals, the earlier comes first."""
    flat = sizes.ravel()
    cut = np.partition(flat, -k)[-k] if k < len(flat) else 0.0
    places = np.flatnonzero((flat >= cut) & (flat > 0))
    return places[np.argsort(-flat[places], kind="stable")[:k]]


def _largest_but(sizes: Array, listed: Array) -> float:
    sizes.flat[listed] = 0
    return float(sizes.max(initial=0))


def _items(c: Array, listed: Array, reach: Array) -> list[Item]:
    found = zip(listed.tolist(), c.flat[listed].tolist(), reach.tolist(), strict=True)
    return [Item(divmod(at, c.shape[1]), value, value - r, value + r) for at, value, r in found]
