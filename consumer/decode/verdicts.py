"""Which rows of a batch count, and why the others do not."""

from collections.abc import Iterable

import numpy as np

from consumer.common.events import Records, Rejection
from consumer.decode import faults
from consumer.decode.cells import Cells, excerpt
from consumer.decode.fields import Fields
from consumer.decode.readings import Problem
from sketches.core import Array

#: After this many in one record, its rejections share one description for each cause.
_DESCRIBED = 100


class Verdicts:
    """A row keeps the first fault that is found in it."""

    def __init__(self, records: Records, cells: Cells, fields: Fields) -> None:
        self._records, self._cells, self._fields = records, cells, fields
        self._problems = [Problem(-1, cells.faults)]
        self._faults = cells.faults
        self._causes: Array | None = None

    def note(self, problems: Iterable[Problem], among: Array | None = None) -> None:
        for problem in problems:
            rows = np.flatnonzero(problem.faults != faults.OK)
            rows = rows[self._faults[rows] == faults.OK]
            rows = rows if among is None else rows[among[rows]]
            if self._causes is None:
                self._causes = np.zeros(len(self._faults), np.int32)
            self._faults[rows], self._causes[rows] = problem.faults[rows], len(self._problems)
            self._problems.append(problem)

    def conclude(self) -> tuple[Array | None, list[Rejection], int]:
        """The rows that count, or None for all; the rejections; and how many rows are skipped."""
        if not np.count_nonzero(self._faults):
            return None, [], 0
        kept = np.flatnonzero(self._faults == faults.OK)
        rows = np.flatnonzero(self._faults > faults.SKIPPED)
        return kept, self._rejections(rows), len(self._faults) - len(kept) - len(rows)

    def _rejections(self, rows: Array) -> list[Rejection]:
        owners = self._cells.records[rows]
        causes = np.zeros(len(rows), np.int32) if self._causes is None else self._causes[rows]
        if len(rows) <= _DESCRIBED or (owners[_DESCRIBED:] != owners[:-_DESCRIBED]).all():
            return self._describe(rows, causes)
        # A record may hold a million bad events, too many to describe one by one.
        own = np.arange(len(rows)) - np.searchsorted(owners, owners) < _DESCRIBED
        shared = (owners * len(self._problems) + causes) << 8 | self._faults[rows]
        _, firsts, places = np.unique(np.where(own, ~rows, shared), True, True)
        distinct = np.fromiter(self._describe(rows[firsts], causes[firsts]), object, len(firsts))
        rejections: list[Rejection] = distinct[places].tolist()
        return rejections

    def _describe(self, rows: Array, causes: Array) -> list[Rejection]:
        all_owners = self._cells.records
        owners = all_owners[rows]
        firsts = np.searchsorted(all_owners, owners)
        alone = np.searchsorted(all_owners, owners, "right") == firsts + 1
        ordinals = np.where(alone, 0, rows - firsts + 1)
        rejections = []
        columns = (array.tolist() for array in (rows, owners, ordinals, self._faults[rows], causes))
        for row, record, ordinal, fault, cause in zip(*columns, strict=True):
            reason, text = faults.FAULTS[fault]
            field, _, bounds = self._problems[cause]
            if fault == faults.MISSING:
                text = f"{self._fields.names[field]} {text}"
            elif field >= 0:
                text = f"{self._fields.names[field]}: {self._cells.columns[field].show(row)} {text}"
                text += bounds if fault == faults.BAD_INDEX else ""
            elif reason == "malformed" and not ordinal:
                data, starts, ends = self._records.data, self._records.starts, self._records.ends
                text += f": {excerpt(data, starts.item(record), ends.item(record))}"
            detail = f"event {ordinal}: {text}" if ordinal else text
            rejections.append(Rejection(record, reason, detail))
        return rejections
