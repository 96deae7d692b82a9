"""Explains which configured fields the records lack, and suggests what was meant."""

import difflib

import numpy as np

from consumer.common.events import Records
from consumer.decode import faults
from consumer.decode.cells import Cells
from consumer.decode.fields import Fields
from consumer.decode.formats.reader import RecordReader
from consumer.decode.producers import form_hint, preset_hint

_SAMPLED_RECORDS = 50
_SAMPLED_BYTES = 1 << 20
_LISTED = 60


def missing_fields(
    records: Records, cells: Cells, fields: Fields, expected: set[int], reader: RecordReader
) -> str | None:
    """An error message if an `expected` column's field is in none of the records, or else None.

    A collector's control messages have no fields, so `cells` must have them marked as skipped.
    """
    events = (cells.faults == faults.OK) | (cells.faults == faults.NO_HEADER)
    if not events.any():
        return _known_form(records)
    needed = [i for i in range(len(fields.required)) if i in expected]
    absent = [i for i in needed if not cells.columns[i].kinds[events].any()]
    if not absent:
        return None
    owners = np.unique(cells.records[events])
    found: dict[str, None] = {}
    for record in owners[:: len(owners) // _SAMPLED_RECORDS + 1]:
        sample = records.data[records.starts[record] : records.ends[record]][:_SAMPLED_BYTES]
        found |= dict.fromkeys(reader.names_in(sample.tobytes()))
    # A field that exists but is always empty or null is not a mistake in the config.
    missing: list[str] = []
    for i in absent:
        sources = fields.with_names(fields.sources[i])
        if not any(name in found for names in sources.aliases for name in names):
            missing += [name for name in sources.names if name not in missing]
    if not missing:
        return None
    names = list(found)[:_LISTED]
    listing = ", ".join(map(_printable, names)) + (", ..." if len(found) > _LISTED else "")
    wanted = ", ".join(_with_suggestion(name, list(found)) for name in missing[:_LISTED])
    cause = f"no record has the field{'s' * (len(missing) > 1)} {wanted}"
    hint = "; if CSV records have no header line, set input.columns"
    headless = (cells.faults == faults.NO_HEADER).any()
    message = f"{cause}; fields found: {listing or 'none'}{hint if headless else ''}"
    form = _known_form(records)
    return f"{message}; {form}" if form else message + preset_hint(found)


def _known_form(records: Records) -> str | None:
    if not len(records):
        return None
    return form_hint(records.data[records.starts[0] : records.ends[0]][:_SAMPLED_BYTES].tobytes())


def _with_suggestion(name: str, found: list[str]) -> str:
    folded = {other.casefold(): other for other in found[:1000] if len(other) < 200}
    near = [other for other in folded if other.endswith(f".{name.casefold()}")]
    near = near or difflib.get_close_matches(name.casefold(), folded, 1)
    return f"{name!r} (did you mean {folded[near[0]]!r}?)" if near else repr(name)


def _printable(name: str) -> str:
    return name if name.isprintable() and len(name) <= 60 else repr(name[:60])
