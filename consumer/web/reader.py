"""Values from one matrix in one window: exact if it is kept exactly, or else from its sketches."""

from dataclasses import asdict
from http import HTTPStatus
from typing import Any

import numpy as np

from consumer.web.errors import HttpError
from consumer.windows.matrix_summary import MatrixSummary
from sketches import Candidates, CountSketch, Item, Keys, Of
from sketches.core import Array

_ENTRIES_PER_LINE = 4


class MatrixReader:
    def __init__(self, name: str, summary: MatrixSummary, delta: float) -> None:
        self._name, self._summary, self._delta = name, summary, delta
        self.exact = summary.exact is not None
        #: False once an answer has come from something that missed part of the window's input.
        self.complete = not summary.lacks_input

    def values(self, of: Of, keys: list[Any] | Keys) -> list[Item]:
        """With intervals that all hold at once."""
        if self._summary.exact is not None:
            return self._summary.exact.query(of, keys)
        counts = self._require(CountSketch, of)
        return list(counts.query(keys, delta=self._delta / max(1, len(keys))))

    def heatmap(self, size: int) -> dict[str, Any]:
        """Up to `size` of the heaviest rows by as many of the heaviest columns."""
        entries, weights = self._heavy("entries", _ENTRIES_PER_LINE * size)
        of_rows, of_cols = entries.halves()
        rows = self._lines("rows", of_rows, weights, size)
        cols = self._lines("cols", of_cols, weights, size)
        i, j = np.indices((len(rows), len(cols))).reshape(2, -1)
        cells = self.values("entries", Keys.pairs(rows.take(i), cols.take(j)))
        return {
            "rows": self._totals("rows", rows),
            "cols": self._totals("cols", cols),
            "values": np.reshape([cell.value for cell in cells], (len(rows), len(cols))).tolist(),
            "error": max((cell.high - cell.value for cell in cells), default=0.0),
        }

    def _lines(self, of: Of, names: Keys, weights: Array, size: int) -> Keys:
        """Rank by sum or by largest entry: with mixed signs, either may hide the other."""
        if self._has(CountSketch, of) and self._has(Candidates, of):
            summed, sums = self._heavy(of, size)
            names = Keys.concatenate([names, summed])
            weights = np.concatenate([weights, sums])
        names = names.take(np.argsort(-weights, kind="stable"))
        _, firsts = np.unique(names.ids(self._summary.plan.seed), return_index=True)
        return names.take(np.sort(firsts)[:size])

    def _totals(self, of: Of, keys: Keys) -> list[dict[str, Any]]:
        if self._has(CountSketch, of):
            return [asdict(item) for item in self.values(of, keys)]
        return [{"key": key, "value": None, "low": None, "high": None} for key in keys.tolist()]

    def _heavy(self, of: Of, k: int) -> tuple[Keys, Array]:
        """Up to k keys that stand clear of the noise, and their magnitudes."""
        if self._summary.exact is not None:
            names, values = self._summary.exact.sums(of)
            noise = 0.0
        else:
            counts, candidates = self._require(CountSketch, of), self._require(Candidates, of)
            names, values = candidates.names, counts.estimates(candidates.ids)
            noise = counts.error_bound(delta=self._delta / max(1, len(names)))
        sizes = np.abs(values)
        heaviest = np.argsort(-sizes, kind="stable")[: min(k, np.count_nonzero(sizes > noise))]
        return names.take(heaviest), sizes[heaviest]

    def _blanks(self, kind: type, of: Of) -> list[Any]:
        leaves = self._summary.plan.leaves.values()
        return [leaf for leaf in leaves if type(leaf) is kind and leaf.parameters["of"] == of]

    def _has(self, kind: type, of: Of) -> bool:
        return self.exact or bool(self._blanks(kind, of))

    def _require(self, kind: type, of: Of) -> Any:
        """Of the sketches of this kind that saw all the input, if any did, the largest."""
        if not (blanks := self._blanks(kind, of)):
            raise no_sketch(self._name, of)
        blank = max(
            blanks, key=lambda blank: (self._summary.covers({blank.spec}), blank.max_nbytes)
        )
        self.complete &= self._summary.covers({blank.spec})
        return self._summary.sketch(blank)


def no_sketch(matrix: str, of: Of) -> HttpError:
    return HttpError(
        HTTPStatus.CONFLICT,
        f"No estimate keeps the {of} of {matrix}. "
        f"Add one to the config: {{kind: top, matrix: {matrix}, of: {of}}}",
    )
