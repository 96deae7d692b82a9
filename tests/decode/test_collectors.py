import csv
from collections import Counter

import pytest

from tests.decode.helpers import SECOND, TRAFFIC, decode, reasons, triples
from tests.support.data import shared_data

MATRIX = {"row": "ip_src", "col": "ip_dst", "value": "bytes"}
FLOW = {
    "event_type": "purge",
    "ip_src": "10.0.0.1",
    "ip_dst": "10.0.0.2",
    "bytes": 100,
    "packets": 2,
}
TEN = 1_767_607_200 * SECOND
UNSET = "0000-00-00 00:00:00"


def values_of(flows, value="bytes", **input):
    events = decode(flows, MATRIX | {"value": value}, format="pmacct", **input)
    return [value for _, _, value in triples(events)]


def test_counters_are_multiplied_by_the_sampling_rate():
    flows = [FLOW, *(FLOW | {"sampling_rate": rate} for rate in (0, 1, 50, "50"))]
    assert values_of(flows) == [100, 100, 100, 5000, 5000]
    assert values_of(flows, "packets") == [2, 2, 2, 100, 100]
    assert values_of(flows, default_sampling_rate=7) == [700, 700, 100, 5000, 5000]
    assert values_of(flows, override_sampling_rate=3) == [300] * 5
    assert values_of([FLOW | {"flows": 4, "sampling_rate": 50}], "flows") == [4]


def test_a_bad_sampling_rate_rejects_the_flow():
    flows = [FLOW | {"sampling_rate": "often"}, FLOW | {"sampling_rate": 1e100, "bytes": 1e100}]
    assert reasons(decode(flows, MATRIX, format="pmacct")) == ["bad_number"] * 2


def test_plain_json_is_never_scaled():
    assert triples(decode([FLOW | {"sampling_rate": 50}], MATRIX))[0][2] == 100


def test_markers_are_skipped():
    record = '{"event_type": "purge_init"}\n{"event_type": "purge_close", "purged_entries": "1/1"}'
    events = decode([record, FLOW], MATRIX, 5, format="pmacct", needs_time=True)
    assert (events.skipped, events.rejections, events.records.tolist()) == (2, [], [1])


@pytest.mark.parametrize(
    ("stamps", "expected"),
    [
        ({"stamp_inserted": "2026-01-05 11:00:00", "stamp_updated": "2026-01-05 11:01:01"}, TEN),
        ({"stamp_inserted": "1767607200"}, TEN),
        ({"stamp_inserted": "2026-01-05T10:00:00Z"}, TEN),
        ({"stamp_inserted": "2026-01-05T12:00:00+02:00", "stamp_updated": "?"}, TEN),
        ({"timestamp_arrival": "2026-01-05 11:00:00.000250", "stamp_inserted": "1"}, TEN + 250_000),
        ({"stamp_inserted": UNSET, "stamp_updated": "1767607200.000000"}, TEN),
        ({"stamp_inserted": UNSET, "stamp_updated": "0000-00-00T00:00:00.000000Z"}, 77),
        ({"stamp_inserted": "0", "stamp_updated": "0.000000"}, 77),
        ({}, 77),
    ],
)
def test_pmacct_times(stamps, expected):
    options = {"format": "pmacct", "needs_time": True, "timezone": "Europe/Prague"}
    assert decode([FLOW | stamps], MATRIX, 77, **options).times.tolist() == [expected]
    assert decode([FLOW, FLOW | stamps], MATRIX, 77, **options).times.tolist() == [77, expected]


def test_a_collectors_meaning_carries_over_to_csv():
    matrix = {"row": "src_addr", "col": "proto", "value": "bytes"}
    record = "TimeReceived,SrcAddr,Proto,Bytes,SamplingRate\n1767607200,10.0.0.1,17,3,10"
    events = decode([record], matrix, format="goflow2", container="csv", needs_time=True)
    assert (triples(events), events.times.tolist()) == ([("10.0.0.1", "UDP", 30)], [TEN])


def test_a_real_pmacct_run_and_the_same_flows_as_csv_give_one_matrix():
    table, lines = (shared_data(name) for name in ("cesnet-flows.csv", "cesnet-pmacct.jsonl"))
    truth = Counter()
    for row in csv.DictReader(table.read_text().splitlines()):
        truth[row["src"], row["dst"]] += int(row["bytes"])
    for events in (
        decode([table.read_bytes()], TRAFFIC, format="csv", time="ts", needs_time=True),
        decode(lines.read_bytes().splitlines(), MATRIX, format="pmacct", needs_time=True),
    ):
        sums = Counter()
        for src, dst, value in triples(events):
            sums[src, dst] += value
        assert (sums, sums.total(), events.rejections) == (truth, 49_001_404, [])
