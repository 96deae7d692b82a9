"""Collects the faults in a batch's rows, and describes them as rejections."""

from collections.abc import Iterable

import numpy as np

from consumer.common.events import Records, Rejection
from consumer.decode import faults
from consumer.decode.cells import Cells, excerpt
from consumer.decode.column_readers import FieldFaults
from consumer.decode.fields import Fields
from sketches.core import Array

#: Only this many rejections in one record get a description of their own. Later ones with the same
#: cause share one.
_DESCRIBED = 100


class RowErrors:
    """The first fault found in each row of one batch. It changes `cells.faults` in place.

    If events are split, each has `parts` consecutive rows, and a fault in one rejects them all.
    """

    def __init__(self, records: Records, cells: Cells, fields: Fields, parts: int = 1) -> None:
        self._parts = parts
        self._records = records
        self._cells = cells
        self._fields = fields
        self._problems = [FieldFaults(-1, cells.faults)]
        self._faults = cells.faults
        self._causes: Array | None = None

    def add(self, problems: Iterable[FieldFaults], among: Array | None = None) -> None:
        """Record faults for the rows that have none yet. `among` masks the rows to consider."""
        for problem in problems:
            rows = np.flatnonzero(problem.faults != faults.OK)
            rows = rows[self._faults[rows] == faults.OK]
            rows = rows if among is None else rows[among[rows]]
            if self._causes is None:
                self._causes = np.zeros(len(self._faults), np.int32)
            self._faults[rows] = problem.faults[rows]
            self._causes[rows] = len(self._problems)
            self._problems.append(problem)

    def finish(self) -> tuple[Array | None, list[Rejection], int]:
        """The rows that count (None for all), the rejections, and the number of skipped rows."""
        if not np.count_nonzero(self._faults):
            return None, [], 0
        if self._parts > 1:
            return self._finish_parts()
        kept = np.flatnonzero(self._faults == faults.OK)
        rows = np.flatnonzero(self._faults > faults.SKIPPED)
        return kept, self._rejections(rows), len(self._faults) - len(kept) - len(rows)

    def _finish_parts(self) -> tuple[Array, list[Rejection], int]:
        """Like `finish`, but an event is rejected or skipped once, however many parts it has."""
        by_event = self._faults.reshape(-1, self._parts)
        is_bad = by_event > faults.SKIPPED
        rejected = np.count_nonzero(is_bad, axis=1) > 0
        kept = np.flatnonzero((by_event == faults.OK) & ~rejected[:, None])
        rows = np.flatnonzero(rejected) * self._parts + is_bad[rejected].argmax(axis=1)
        skipped = int((by_event == faults.SKIPPED).all(axis=1).sum())
        return kept, self._rejections(rows), skipped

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
        """A rejection for each row. `causes` are indices into the list of field faults."""
        all_owners = self._cells.records
        owners = all_owners[rows]
        firsts = np.searchsorted(all_owners, owners)
        alone = np.searchsorted(all_owners, owners, "right") == firsts + self._parts
        ordinals = np.where(alone, 0, (rows - firsts) // self._parts + 1)
        rejections = []
        columns = (array.tolist() for array in (rows, owners, ordinals, self._faults[rows], causes))
        for row, record, ordinal, fault, cause in zip(*columns, strict=True):
            reason, text = faults.FAULTS[fault]
            field, _, bounds = self._problems[cause]
            if fault == faults.MISSING:
                text = f"{self._fields.describe(field)} {text}"
            elif field >= 0:
                value = self._cells.columns[field].show(row)
                text = f"{self._fields.describe(field)}: {value} {text}"
                text += bounds if fault == faults.BAD_INDEX else ""
            elif reason == "malformed" and not ordinal:
                data, starts, ends = self._records.data, self._records.starts, self._records.ends
                text += f": {excerpt(data, starts.item(record), ends.item(record))}"
            detail = f"event {ordinal}: {text}" if ordinal else text
            rejections.append(Rejection(record, reason, detail))
        return rejections
