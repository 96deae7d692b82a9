"""Damaged records against every reader, with bounds checks: python -m benchmarks.decode.fuzz

A record is decoded in a batch, and again in a buffer of exactly its size. Reading outside a buffer
raises IndexError, and heeding a neighbour's bytes makes the two results differ.
"""

import argparse
import json
import os
import random
import subprocess
import sys
import tempfile
import time
from collections import Counter
from functools import cache
from typing import Any

import numpy as np
import pyarrow as pa

from benchmarks.decode.samples import Sample, arrow_ipc, flows, records_of, samples
from consumer.common.events import Events
from consumer.decode import Decoder
from sketches.core import MAX_VALUE

BATCH = 40
#: Comparing results is far slower than decoding, so some records are only decoded.
_COMPARED = 10
_SPELLINGS = [
    "10.0.0.1", "255.255.255.255/8", "::ffff:1.2.3.4", "2001:DB8:0:1::ffff/64", "1:2:3:4:5:6:7:8",
    "2026-10-25 02:30:00", "2026-01-05T10:00:00.123456789+01:30", "1/13/26, 10:00 PM GMT",
    "1.234.567,89", "-1.5e-300", "0." + "3" * 900, "1767607200.5", "7", "é😀\\\"\n", "x" * 1020,
    "\u22121\u00a0234\u202f567", 7, 2**63, 2**127, 0.1 + 0.2, True, None, [1, {"x": []}],
]  # fmt: skip
_PIECES = [
    *(bytes([sign]) for sign in b'"\\{}[],:;./-+eE0 9\t\r\n\0\x08\x7f\x80\xff'),
    b"\\u", b"\\ud83d", b"::", b"null", b"NaN", b"-Infinity", b"\xef\xbb\xbf", b"\xff" * 9,
    b"9" * 19,
]  # fmt: skip


@cache
def targets() -> dict[str, Sample]:
    """Each collector's records, and every spelling of a value under every way to read it."""
    found = samples(flows(12))
    for name in ("goflow2 protobuf", "goflow2 JSON"):
        more = {"row": {"field": ["proto", "src_mac"]}, "where": {"sampler_address": "10.0.0.0/8"}}
        found[name].matrices.append(more)
        found[name].values.append(b"".join(found[name].values[:3]))
    found["goflow2 protobuf"].values.extend(found["goflow2 JSON"].values[:2])
    found["goflow2 protobuf"].values.append(found["goflow2 protobuf"].values[0][1:])

    readings: list[dict[str, Any]] = [
        {"row": {"field": "n.x", "type": "ip", "prefix_v6": 77}},
        {"row": {"field": "n.x", "type": "index", "size": 100}},
        {"row": "n.x"},
        {"fields": ["n.x", "k"]},
        {"row": "k", "where": {"n.x": [7, "é", "::/0", None]}},
    ]
    matrices = [m | {"where": m.get("where", {}) | {"k": k}} for k, m in enumerate(readings)]
    events = [
        {"k": k, "t": value if k == len(readings) else 1, "n": {"x": value}}
        for value in _SPELLINGS
        for k in range(len(readings) + 1)
    ]
    settings = {"time": "t", "timezone": "Europe/Prague", "decimal": ","}
    texts = [json.dumps(event, ensure_ascii=i % 5 < 2) for i, event in enumerate(events)]
    texts += [
        json.dumps(events[:9], indent=1),
        "\n".join(texts[9:18]),
        r'{"\u006b":2,"t":1,"n.x":1}',
    ]
    found["JSON spellings"] = Sample(settings, matrices, [text.encode() for text in texts])
    for delimiter in "; ":
        cells = [[str(e["k"]), str(e["t"]), str(e["n"]["x"])] for e in events]  # type: ignore[index]
        rows = [delimiter.join(map(_quoted, row)) for row in cells]
        rows += [
            "\r\n".join([delimiter.join(header), *rows[:9]])
            for header in (["K", "t", "n.x"], ["t", "k", "N.x", "n.x"])
        ]
        layout = {"format": "csv", "columns": ["k", "t", "n.x"], "delimiter": delimiter}
        values = [row.encode() for row in rows]
        found[f"CSV spellings, by {delimiter!r}"] = Sample(settings | layout, matrices, values)
    found["Arrow types"] = Sample(settings | {"format": "arrow"}, matrices, _arrow_records())
    return found


def _quoted(cell: str) -> str:
    return '"' + cell.replace('"', '""') + '"' if set(cell) & set('"; \n') else cell


def _arrow_records() -> list[bytes]:
    texts, numbers = pa.array(["::1", None, "7", "é" * 9, "1.2.3.4"]), pa.array([7, 1, None, 3, 9])
    arrays = [texts.cast(shape) for shape in ("string", "large_binary", "string_view")]
    arrays += [
        numbers.cast(shape) for shape in ("uint8", "uint64", "double", "bool", "timestamp[s]")
    ]
    arrays += [texts.dictionary_encode(), pa.array([b"abcd"] * 5, pa.binary(4))]
    arrays += [numbers.cast(pa.decimal128(25, 2))]
    tables = [pa.table({"k": range(5), "t": time, "n": pa.StructArray.from_arrays([array], ["x"])})
              for array in arrays for time in (array, [1.5] * 5)]  # fmt: skip
    return [arrow_ipc(table, (None, "zstd", "lz4")[i % 3]) for i, table in enumerate(tables)]


def damage(seeds: list[bytes], generator: random.Random) -> bytes:
    record = bytearray(generator.choice(seeds))
    for _ in range(generator.choice([0, 1, 1, 1, 2, 4])):
        at, other = generator.randint(0, len(record)), generator.choice(seeds)
        start = generator.randint(0, len(other))
        piece = generator.choice(
            [generator.choice(_PIECES), generator.randbytes(1), other[start : start + 12], b""]
        )
        span = generator.choice([len(piece)] * 3 + [0, 0, 1, 5, len(record)])
        record[at : at + span] = piece
    return bytes(record)


def _fate(events: Events, record: int) -> tuple[object, ...]:
    updates = []
    for matrix in events.matrices.values():
        own = matrix.updates.take(events.records[matrix.events] == record)
        assert (np.abs(own.values) <= MAX_VALUE).all()
        updates.append((own.rows.tolist(), own.cols.tolist(), own.values.tolist()))
        updates.append((own.rows.ids(1).tolist(), [], np.asarray(own.positions).tolist()))
    rejections = [rejection[1:] for rejection in events.rejections if rejection.record == record]
    return events.times[events.records == record].tolist(), updates, rejections


def check(decoder: Decoder, seeds: list[bytes], generator: random.Random) -> Counter[str]:
    """Decode one damaged batch, and count what became of its events."""
    values = [damage(seeds, generator) for _ in range(BATCH)]
    batch = records_of(values)
    events = decoder.decode(batch)
    decoder.diagnose(batch)
    assert batch.data.tobytes() == b"".join(values), "the records were changed"
    for record, value in enumerate(values):
        alone = records_of([value])
        alone.positions += record
        own = decoder.decode(alone)
        assert record % (BATCH // _COMPARED) or _fate(own, 0) == _fate(events, record), value
    return Counter([r.reason for r in events.rejections] + ["counted"] * len(events.records))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=600, help="of CPU time, after compiling")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    if not os.environ.get("NUMBA_BOUNDSCHECK"):
        # Cached kernels have no checks, so these need a cache of their own.
        with tempfile.TemporaryDirectory() as folder:
            checked = os.environ | {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": folder}
            sys.exit(subprocess.run([sys.executable, *sys.orig_argv[1:]], env=checked).returncode)
    decoders = {name: sample.decoder(positions=True) for name, sample in targets().items()}
    for decoder in decoders.values():
        decoder.warm_up(rare=True)
    generator, fates, batches = random.Random(options.seed), Counter[str](), 0
    start = time.process_time()
    for stop in np.linspace(0, options.seconds, 11)[1:]:
        while time.process_time() - start < stop:
            for name, decoder in decoders.items():
                fates += check(decoder, targets()[name].values, generator)
                batches += 1
        print(f"{stop:.0f} s, {batches * BATCH:,} records: {dict(fates.most_common())}", flush=True)


if __name__ == "__main__":
    main()
