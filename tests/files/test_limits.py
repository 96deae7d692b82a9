"""Input past a limit is refused before much of it is held, and a large file is never held."""

import bz2
import gzip
import io
import json
import random
import tracemalloc
from contextlib import contextmanager

import pyarrow as pa
import pytest
import zstandard
from pyarrow import parquet

from consumer.common.errors import MatsketchError
from consumer.files import EventFiles
from consumer.offline import windows
from consumer.offline.estimates import estimates_of
from tests.files.support import CSV_HEADER, JSON_LINES, UPDATES, config, read, write

MIB = 1 << 20


@contextmanager
def holding_under(limit):
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < limit
    finally:
        tracemalloc.stop()


def bomb(compress, start, filling):
    """Eight GiB, as members that follow one another."""
    return compress(start) + compress(filling * (8 * MIB // len(filling))) * 1024


@pytest.mark.parametrize(
    ("compress", "start", "filling"),
    [
        (gzip.compress, b"", b"\0"),
        (gzip.compress, b"", b"\n"),
        (gzip.compress, CSV_HEADER, b"1,a,b,1\n"),
        (bz2.compress, b"", b"\0"),
        (zstandard.compress, JSON_LINES.encode(), b" "),
        (gzip.compress, b"", gzip.compress(bytes(MIB))),
    ],
    ids=["zeros", "blank lines", "sound rows", "bzip2", "zstandard", "gzip in gzip"],
)
def test_a_compression_bomb_is_refused_before_any_record(tmp_path, compress, start, filling):
    files = EventFiles(config(), [write(tmp_path, bomb(compress, start, filling))])
    with holding_under(64 * MIB), pytest.raises(MatsketchError, match="limit of 250 times"):
        next(iter(files))


def test_a_bomb_behind_ordinary_data_is_refused(tmp_path):
    ordinary = CSV_HEADER + b"1,a,b,1,%s\n" % random.Random(1).randbytes(300_000).hex().encode()
    with pytest.raises(MatsketchError, match="limit of 250 times"):
        read(tmp_path, bomb(gzip.compress, ordinary, b" " * 999 + b"\n"))


@pytest.mark.parametrize("form", ["arrow file", "arrow stream", "parquet"])
def test_a_columnar_bomb_is_refused(tmp_path, form):
    table = pa.table({"ts": [1], "src": ["a" * 130 * MIB], "dst": ["b"], "bytes": [1]})
    sink = io.BytesIO()
    if form == "parquet":
        parquet.write_table(table, sink, compression="zstd", write_statistics=False)
    else:
        new = pa.ipc.new_file if form == "arrow file" else pa.ipc.new_stream
        with new(sink, table.schema, options=pa.ipc.IpcWriteOptions(compression="zstd")) as writer:
            writer.write_table(table)
    with pytest.raises(MatsketchError, match="limit of 250 times"):
        read(tmp_path, sink.getvalue())


@pytest.mark.parametrize(
    "start", [b"", CSV_HEADER, JSON_LINES.encode(), b'[{"a": ', b"[" * MIB], ids=len
)
def test_an_endless_record_is_refused(tmp_path, start):
    path = write(tmp_path, start)
    with path.open("ab") as file:
        file.truncate(8 << 30)
    with holding_under(256 * MIB), pytest.raises(MatsketchError, match=r"limit of \d+ MiB"):
        list(EventFiles(config(), [path]))


@pytest.mark.parametrize(
    "line", ['{"src": "%s"}' % ("a" * 17 * MIB), '{"a": %s}' % ("[" * 10**5 + "]" * 10**5)], ids=len
)
def test_a_record_past_the_decoders_limits_is_rejected_alone(tmp_path, caplog, line):
    for content in (f"{line}\n{JSON_LINES}", f"{JSON_LINES}{line}\n"):
        assert read(tmp_path, content, rejected=1) == UPDATES
    assert "line 5: rejected (limit)" in caplog.text


def test_a_json_array_on_one_line_is_never_held(tmp_path):
    event = json.dumps({"ts": 1, "src": "a", "dst": "b", "bytes": 1, "note": "x" * 999})
    path = write(tmp_path, "[" + ",".join([event] * 64_000) + "]")
    with holding_under(32 * MIB):
        assert sum(len(events.records) for events in EventFiles(config(), [path])) == 64_000


@pytest.mark.parametrize("spans", [True, False])
def test_neither_order_nor_spilling_changes_a_message(tmp_path, monkeypatch, spans):
    chance = random.Random(1)
    rows = [
        f"{60 * (n // 100) + n % 60},h{chance.randrange(9)},h{chance.randrange(9)},{n % 97 - 9}\n"
        for n in range(3000)
    ]
    estimates = {
        "sum": {"kind": "totals", "matrix": "m", "over": "all" if spans else None},
        "top": {"kind": "top", "matrix": "m", "over": "5m" if spans else None},
        "moved": {"kind": "change", "matrix": "m"},
        "alarm": {"kind": "anomaly", "matrix": "m", "history": 12},
    }

    def results(parts):
        paths = [
            write(tmp_path, CSV_HEADER + "".join(p).encode(), str(n)) for n, p in enumerate(parts)
        ]
        with estimates_of(config(estimates=estimates), paths) as found:
            return [(r.key, r.updates, r.message["result"]) for w in found.reports for r in w]

    in_order = results([rows])
    assert len(in_order) == 30 * 4
    assert in_order[-4][2] == {"sum": sum(n % 97 - 9 for n in range(0 if spans else 2900, 3000))}
    chance.shuffle(rows)
    monkeypatch.setattr(windows, "MAX_HELD_BYTES", 1)
    assert results([rows[n::3] for n in range(3)]) == in_order
