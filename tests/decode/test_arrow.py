import io
import struct
from datetime import date
from decimal import Decimal

import numpy as np
import pytest

from benchmarks.decode.samples import arrow_ipc
from tests.decode.helpers import (
    LABELS,
    SECOND,
    decode,
    decoder,
    outcomes,
    reasons,
    records,
    triples,
)

pa = pytest.importorskip("pyarrow")

TABLE = pa.table({"a": ["x", "p"], "b": ["y", "q"], "v": [1, 2]})
BOTH = [("x", "y", 1), ("p", "q", 2)]
TEN = 1_767_607_200


def read(array, matrix, **options):
    """One record for each row, cut from a longer array."""
    values = [
        arrow_ipc(pa.table({"x": array, "k": [1] * len(array)}).slice(i, 1))
        for i in range(len(array))
    ]
    return decode(values, matrix, format="arrow", **options)


def keys(array, key_type, **axis):
    events = read(array, {"row": {"field": "x", "type": key_type, **axis}})
    return outcomes(events, events.matrices["m"].updates.rows.tolist())


def test_streams_and_files_with_any_compression_and_schema_share_a_batch():
    file = io.BytesIO()
    with pa.ipc.new_file(file, TABLE.schema) as writer:
        writer.write_table(TABLE, max_chunksize=1)
    other = TABLE.select(["v", "b", "a"]).rename_columns(["V", " b", "a"])
    values = [arrow_ipc(TABLE), arrow_ipc(TABLE, "zstd"), file.getvalue(), arrow_ipc(other, "lz4")]
    events = decode([*values, b"", arrow_ipc(TABLE.slice(0, 0))], LABELS, format="arrow")
    assert (triples(events), events.skipped) == (BOTH * 4, 2)
    assert events.records.tolist() == [0, 0, 1, 1, 2, 2, 3, 3]


@pytest.mark.parametrize(
    "array",
    [
        *(
            pa.array([12, None, 0], name)
            for name in ("int8", "uint16", "int32", "uint64", "float32")
        ),
        pa.array(np.array([12, 1, 0], np.float16), mask=np.array([False, True, False])),
        pa.array([Decimal("12.00"), None, Decimal(0)]),
        pa.array(["1.2e1", None, "0"]),
        pa.array([12.0, None, 0.0]).dictionary_encode(),
    ],
    ids=lambda array: str(array.type),
)
def test_numbers_of_every_type(array):
    events = read(array, {"fields": ["x"]})
    assert outcomes(events, events.matrices["m"].updates.values.tolist()) == [
        12,
        "missing_field",
        0,
    ]
    assert keys(array, "index", size=13) == [12, "missing_field", 0]


@pytest.mark.parametrize("shape", ["string", "large_string", "string_view", "binary", "dictionary"])
def test_labels_of_every_type(shape):
    texts = ["é" * 20, None, "", "b"]
    array = pa.array(texts).dictionary_encode() if shape == "dictionary" else pa.array(texts, shape)
    assert keys(array, "label") == ["é" * 20, "missing_field", "", "b"]


def test_other_types_as_labels():
    assert keys(pa.array([-(2**63), 443]), "label") == [str(-(2**63)), "443"]
    assert keys(pa.array([2**64 - 1], pa.uint64()), "label") == [str(2**64 - 1)]
    assert keys(pa.array([443.0, 0.5, np.nan]), "label") == ["443", "bad_label", "bad_label"]
    assert keys(pa.array([True, False]), "label") == ["true", "false"]
    assert keys(pa.array([[1]]), "label") == ["bad_label"]


def test_an_address_as_4_or_16_bytes_or_an_integer_is_one_key():
    four = bytes([10, 0, 0, 1])
    sixteen = bytes(10) + b"\xff\xff" + four
    for array in (
        pa.array([four, sixteen]),
        pa.array([sixteen] * 2, pa.binary(16)),
        pa.array([167772161] * 2, pa.uint32()),
        pa.array([167772161, 0xFFFF0A000001]),
        pa.array([167772161.0] * 2),
    ):
        assert keys(array, "ip") == ["10.0.0.1"] * 2


def test_times_of_every_type():
    def time(array):
        events = read(array, {"row": "k"}, time="x", needs_time=True, timezone="Europe/Prague")
        return outcomes(events, events.times.tolist())[0]

    assert time(pa.array([TEN * 1000], pa.timestamp("ms", "Asia/Tokyo"))) == TEN * SECOND
    assert time(pa.array([TEN + 3600], pa.timestamp("s"))) == TEN * SECOND
    assert time(pa.array([date(2026, 1, 5)])) == (TEN - 11 * 3600) * SECOND
    assert time(pa.array([5], pa.timestamp("ns", "UTC"))) == 5
    assert time(pa.array([TEN + 0.586])) == TEN * SECOND + 586_000_000
    assert time(pa.array([2**62], pa.timestamp("s", "UTC"))) == "bad_time"


def test_a_bad_row_is_rejected_alone_by_its_number():
    table = pa.table({"flow": [{"a": "x"}, None, {"a": "p"}, {"a": "p"}], "v": [1, 1, np.inf, 2]})
    events = decode([arrow_ipc(table)], {"row": "flow.a", "value": "v"}, format="arrow")
    assert triples(events) == [("x", 0, 1), ("p", 0, 2)]
    assert [rejection.detail for rejection in events.rejections] == [
        "event 2: flow.a is missing or empty",
        "event 3: v: inf is not a finite number",
    ]


def test_a_broken_record_is_rejected_alone():
    good = arrow_ipc(TABLE)
    wild_offset = good.replace(struct.pack("<3i", 0, 1, 2), struct.pack("<3i", 0, 10**9, 2))
    events = decode(
        [b"text", good[:-20], wild_offset, good + good, b"ARROW1\0\0" + good, good],
        LABELS,
        format="arrow",
    )
    assert (triples(events), reasons(events)) == (BOTH, ["malformed"] * 5)


def test_highly_compressed_records_are_decoded_a_few_at_a_time():
    dense = arrow_ipc(pa.table({"a": np.zeros(600_000, np.int8)}), "zstd")
    values = [arrow_ipc(TABLE), dense, dense, b"broken", arrow_ipc(TABLE)]
    pieces = decoder({"row": "a"}, format="arrow").pieces(records(values))
    assert [(run, len(e.records), [r.record for r in e.rejections]) for run, e in pieces] == [
        (slice(0, 2), 600_002, []),
        (slice(2, 3), 600_000, []),
        (slice(3, 5), 2, [0]),
    ]
