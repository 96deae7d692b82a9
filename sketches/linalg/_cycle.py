"""The bilinear sketches whose product's trace estimates a sum of powers of singular values."""

import numpy as np

from sketches.core._base import Layout, Settings, Sketch
from sketches.core._kernels import Array, kernel
from sketches.core._updates import Updates
from sketches.linalg._operators import Form, Operator
from sketches.linalg._replicates import unit_of

_DENSE_UPDATES_AT_ONCE = 4096


class Cycle(Sketch, kind="cycle"):
    """Keeps G₁AG₂ᵀ, G₂AG₃ᵀ, …, GₚAG₁ᵀ, called links. The trace of their product estimates Σσᵖ.

    Each G is a random matrix with `size` rows, and there are `copies` independent sets of links.
    For even p, every second link enters the product transposed. The paper makes A symmetric as [[0,
    A], [Aᵀ, 0]] instead. That trace has two equal halves, and this finds one of them at a quarter
    of the cost.
    """

    _settings = Settings(p=int, size=int, copies=int, form=str, seed=int)

    def __init__(self, p: int, size: int, copies: int, form: Form, seed: int) -> None:
        super().__init__(p=p, size=size, copies=copies, form=form, seed=seed)

    def traces(self) -> tuple[Array, float]:
        """Each copy's unbiased estimate of Σσᵖ, with σ in multiples of the unit returned."""
        links = self._arrays["links"] / self._operator(0).gain
        largest = unit_of(links)
        # No singular value exceeds the largest Frobenius norm of a link. After dividing by that, no
        # product can overflow.
        lengths = np.linalg.norm(links / largest, axis=(2, 3))
        unit = largest * unit_of(lengths)
        links /= unit
        product = links[0]
        for number in range(1, len(links)):
            link = links[number]
            product = product @ (link.transpose(0, 2, 1) if self._is_transposed(number) else link)
        return np.trace(product, axis1=1, axis2=2), unit

    def _is_transposed(self, link: int) -> bool:
        """Whether this link enters the product transposed."""
        return bool(self._shape["p"] % 2 == 0 and link % 2)

    def _operator(self, number: int) -> Operator:
        shape = self._shape
        purpose = f"cycle/{number % shape['p']}"
        return Operator(shape["form"], shape["copies"], shape["size"], shape["seed"], purpose)

    def _layout(self) -> Layout:
        size = self._shape["size"]
        return {"links": ((self._shape["p"], self._shape["copies"], size, size), np.float64)}

    def _check(self) -> None:
        if self._shape["form"] not in ("sparse", "gaussian"):
            raise ValueError("there is no cycle of this form")

    def _update(self, updates: Updates) -> None:
        rows, cols = (updates.ids(side, self._shape["seed"]) for side in ("rows", "cols"))
        links = [(link, *self._ends(number)) for number, link in enumerate(self._arrays["links"])]
        if self._shape["form"] != "sparse":
            for link, left, right in links:
                _add_dense(link, left, right, rows, cols, updates.values)
            return
        for chunk in self._operator(0).chunks(len(updates)):
            # For even p, each G meets the same side of A in two links.
            lefts = {g: g.places(rows[chunk]) for g in {left for _, left, _ in links}}
            rights = {g: g.places(cols[chunk]) for g in {right for _, _, right in links}}
            for link, left, right in links:
                scatter_copies(link, lefts[left], rights[right], updates.values[chunk])

    def _ends(self, link: int) -> tuple[Operator, Operator]:
        """The random matrices that a link applies to A's rows and to its columns."""
        first = self._operator(link)
        second = self._operator(link + 1)
        return (second, first) if self._is_transposed(link) else (first, second)


def _add_dense(
    link: Array, left: Operator, right: Operator, rows: Array, cols: Array, values: Array
) -> None:
    """Add updates to a link with two matrix products per chunk, so that equal rows share work."""
    from scipy.sparse import csr_array

    copies, size, _ = link.shape
    for start in range(0, len(values), _DENSE_UPDATES_AT_ONCE):
        chunk = slice(start, start + _DENSE_UPDATES_AT_ONCE)
        row_ids, i = np.unique(rows[chunk], return_inverse=True)
        col_ids, j = np.unique(cols[chunk], return_inverse=True)
        halfway = csr_array((values[chunk], (i, j))) @ right.rows(col_ids)
        mixers = left.rows(row_ids).reshape(-1, copies, size).transpose(1, 2, 0)
        link += mixers @ halfway.reshape(-1, copies, size).transpose(1, 0, 2)


@kernel
def scatter_copies(link: Array, rows: Array, cols: Array, values: Array) -> None:
    """Add each value to one cell of every copy. `rows` and `cols` come from `Operator.places`."""
    for i in range(len(values)):
        for copy in range(len(link)):
            row = rows[i, copy]
            col = cols[i, copy]
            sign = 1 - 2 * ((row ^ col) & 1)
            link[copy, np.uint64(row >> 1), np.uint64(col >> 1)] += sign * values[i]
