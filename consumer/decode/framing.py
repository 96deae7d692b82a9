"""Removes what surrounds the events: a Schema Registry's frame, and lines that are not data."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from consumer.common.events import Records
from consumer.decode import faults
from consumer.decode.cells import Cells

#: A frame is the byte 0, and the schema's id in four bytes.
_FRAME_BYTES = 5
_UNREADABLE = (faults.BAD_JSON, faults.NOT_AN_OBJECT, faults.BAD_WIDTH, faults.NO_HEADER)
_LONGEST_IGNORED_LINE = 4096


def without_frames(records: Records, *, protobuf: bool) -> Records:
    """The records without their Schema Registry frames. A record that has none is unchanged."""
    starts = records.starts.copy()
    rows = np.flatnonzero(records.ends - starts > _FRAME_BYTES)
    rows = rows[records.data[starts[rows]] == 0]
    starts[rows] += _FRAME_BYTES
    if protobuf:
        # A list of indexes follows, which says which message of the schema this is. Its first byte
        # is twice its length, and an index below 64 takes one byte. JSON starts with an odd byte.
        first = records.data[starts[rows]].astype(np.int64)
        after = starts[rows] + 1 + first // 2
        starts[rows] = np.where(
            (first % 2 == 0) & (after < records.ends[rows]), after, starts[rows]
        )
    return replace(records, starts=starts)


class IgnoredLines:
    """Skips the unreadable lines that `input.ignore_lines` expects, such as a report's summary."""

    def __init__(self, patterns: Sequence[str]) -> None:
        self._patterns = [re.compile(pattern) for pattern in patterns]

    def skip(self, records: Records, cells: Cells) -> None:
        """Mark a record's unreadable rows as skipped, if it has an expected line for each."""
        if not cells.faults.any():
            return
        rows = np.flatnonzero(np.isin(cells.faults, _UNREADABLE))
        owners, firsts, counts = np.unique(
            cells.records[rows], return_index=True, return_counts=True
        )
        for record, first, count in zip(owners, firsts, counts, strict=True):
            text = records.data[records.starts[record] : records.ends[record]].tobytes()
            expected = [self._is_expected(line) for line in text.splitlines() if line.strip()]
            # Without a header, one row stands for all lines of the record.
            headless = cells.faults[rows[first]] == faults.NO_HEADER
            if sum(expected) >= (len(expected) if headless else count):
                cells.faults[rows[first : first + count]] = faults.SKIPPED

    def _is_expected(self, line: bytes) -> bool:
        if len(line) > _LONGEST_IGNORED_LINE:
            return False
        text = line.decode(errors="replace").strip()
        return any(pattern.fullmatch(text) for pattern in self._patterns)
