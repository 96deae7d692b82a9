"""A small flow log with known sums, and a way to see what files decode to."""

import json
from collections import Counter

from consumer.estimates.config import Config
from consumer.files import EventFiles

FIELDS = ("ts", "src", "dst", "bytes")
CSV_HEADER = b"ts,src,dst,bytes\n"
FLOWS = [
    (1767607260, "Zürich", "db", 1500.5),
    (1767607200, "web 1", 'the "old", one', -40),
    (1767607330, "Zürich", "db", 0.25),
    (1767607201, "a;b", "two\nlines", 12000),
]
EVENTS = [dict(zip(FIELDS, flow, strict=True)) for flow in FLOWS]
JSON_LINES = "".join(json.dumps(event, ensure_ascii=False) + "\n" for event in EVENTS)
UPDATES = [(ts * 10**9, src, dst, value) for ts, src, dst, value in FLOWS]


def settings(matrix=None, **sections):
    return {
        "input": {"time": "ts"},
        "matrices": {"m": matrix or {"row": "src", "col": "dst", "value": "bytes"}},
        "estimates": {"sum": {"kind": "totals", "matrix": "m"}},
    } | sections


def config(matrix=None, **sections):
    return Config.model_validate(settings(matrix, **sections))


def csv_text(delimiter=",", decimal=".", line_end="\n", header=FIELDS, quote_all=False):
    def cell(value):
        text = value if isinstance(value, str) else str(value).replace(".", decimal)
        special = quote_all or any(sign in text for sign in (delimiter, '"', "\n"))
        return '"' + text.replace('"', '""') + '"' if special else text

    rows = [header, *FLOWS] if header else FLOWS
    return "".join(delimiter.join(map(cell, row)) + line_end for row in rows)


def write(folder, content, name="input"):
    """Without an extension, as only the content may tell the form."""
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else bytes(content))
    return path


def updates_in(batches, matrix="m"):
    found = []
    for events in batches:
        updates, origins = events.matrices[matrix]
        columns = events.times[origins], updates.rows, updates.cols, updates.values
        found += zip(*(column.tolist() for column in columns), strict=True)
    return found


def read(folder, content, setup=None, *, needs_time=True, rejected=0):
    """(time, row, col, value) of each update."""
    files = EventFiles(setup or config(), [write(folder, content)], needs_time=needs_time)
    found = updates_in(files)
    assert files.rejected == rejected
    return found


def sums(folder, content, setup, **options):
    entries = Counter()
    for _, row, col, value in read(folder, content, setup, needs_time=False, **options):
        entries[row, col] += value
    return dict(entries)
