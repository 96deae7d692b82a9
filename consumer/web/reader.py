"""Reads values and heat maps from one matrix in one window."""

from dataclasses import asdict
from http import HTTPStatus
from typing import Any

import numpy as np

from consumer.web.errors import HttpError
from consumer.windows.matrix_summary import MatrixSummary
from sketches import Candidates, CountSketch, Item, Keys, Of
from sketches.core import Array

# A heat map chooses its rows and columns from this many heavy entries for each row it shows.
_ENTRIES_PER_LINE = 4


class MatrixReader:
    """Reads a matrix's exact entries if it still has them, and otherwise its sketches.

    `delta` is the probability that an answer's error is larger than stated. A method raises a 409
    if no estimate keeps the sketch that it needs.
    """

    def __init__(self, name: str, summary: MatrixSummary, delta: float) -> None:
        self._name = name
        self._summary = summary
        self._delta = delta
        self.exact = summary.exact is not None
        #: False if the window lacks input, or if a sketch that was read missed some of it.
        self.complete = not summary.lacks_input

    def values(self, of: Of, keys: list[Any] | Keys) -> list[Item]:
        """The value of each key. With probability 1 − delta, every interval holds its truth."""
        if self._summary.exact is not None:
            return self._summary.exact.query(of, keys)
        counts = self._best_sketch(CountSketch, of)
        return list(counts.query(keys, delta=self._delta / max(1, len(keys))))

    def heatmap(self, size: int) -> dict[str, Any]:
        """The entries where the `size` heaviest rows cross the `size` heaviest columns."""
        entries, weights = self._heavy("entries", _ENTRIES_PER_LINE * size)
        of_rows, of_cols = entries.halves()
        rows = self._heaviest_lines("rows", of_rows, weights, size)
        cols = self._heaviest_lines("cols", of_cols, weights, size)
        i, j = np.indices((len(rows), len(cols))).reshape(2, -1)
        cells = self.values("entries", Keys.pairs(rows.take(i), cols.take(j)))
        return {
            "rows": self._totals("rows", rows),
            "cols": self._totals("cols", cols),
            "values": np.reshape([cell.value for cell in cells], (len(rows), len(cols))).tolist(),
            "error": max((cell.high - cell.value for cell in cells), default=0.0),
        }

    def _heaviest_lines(self, of: Of, names: Keys, weights: Array, size: int) -> Keys:
        """The `size` heaviest rows or columns, given the heavy entries' `names` and `weights`.

        Each is ranked by its sum or its largest entry, whichever is larger in magnitude. Neither
        is enough alone: large entries can cancel in a sum, and small ones can add up.
        """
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
        """Up to k keys whose magnitude is above the sketch's error, and those magnitudes."""
        if self._summary.exact is not None:
            names, values = self._summary.exact.sums(of)
            noise = 0.0
        else:
            counts = self._best_sketch(CountSketch, of)
            candidates = self._best_sketch(Candidates, of)
            names = candidates.names
            values = counts.estimates(candidates.ids)
            noise = counts.error_bound(delta=self._delta / max(1, len(names)))
        sizes = np.abs(values)
        heaviest = np.argsort(-sizes, kind="stable")[: min(k, np.count_nonzero(sizes > noise))]
        return names.take(heaviest), sizes[heaviest]

    def _templates(self, kind: type, of: Of) -> list[Any]:
        """The empty sketches in the plan that have this class and are keyed by `of`."""
        leaves = self._summary.plan.leaves.values()
        return [leaf for leaf in leaves if type(leaf) is kind and leaf.parameters["of"] == of]

    def _has(self, kind: type, of: Of) -> bool:
        return self.exact or bool(self._templates(kind, of))

    def _best_sketch(self, kind: type, of: Of) -> Any:
        """The window's best sketch of this class: one that saw all input, then the largest."""
        if not (templates := self._templates(kind, of)):
            raise missing_sketch_error(self._name, of)
        template = max(
            templates,
            key=lambda template: (self._summary.covers({template.spec}), template.max_nbytes),
        )
        self.complete &= self._summary.covers({template.spec})
        return self._summary.sketch(template)


def missing_sketch_error(matrix: str, of: Of) -> HttpError:
    return HttpError(
        HTTPStatus.CONFLICT,
        f"No estimate keeps the {of} of {matrix}. "
        f"Add one to the config: {{kind: top, matrix: {matrix}, of: {of}}}",
    )
