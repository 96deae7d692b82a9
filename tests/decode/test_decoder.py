import random

import numpy as np
import pytest

from benchmarks.decode.fuzz import check, targets
from consumer.decode import REASONS, kafka_positions
from tests.decode.helpers import LABELS, TRAFFIC, decode, decoder, reasons, records, triples


def selected(values, wanted):
    events = decode(
        [{"a": 1, "x": value} for value in values], {"row": "a", "where": {"x": wanted}}
    )
    return [values[event] for event in events.matrices["m"].events]


def test_where_compares_by_the_type_of_what_is_wanted():
    assert selected(["TCP", "tcp", "TCP ", None, 6], "TCP") == ["TCP"]
    assert selected([80, "80", 80.0, 443, 81, "x", None], [80, 443]) == [80, "80", 80.0, 443]
    assert selected(["\u00e9", "e\u0301", "e"], "\u00e9") == ["\u00e9", "e\u0301"]
    assert selected([0, "x", None, ""], 0) == [0]
    assert selected([2**60, 2**60 + 1], 2**60 + 1) == [2**60 + 1]
    assert selected([True, "TRUE", False, 1], True) == [True, "TRUE"]
    assert selected([None, "", "x"], None) == [None, ""]
    assert selected(["10.1.1.1", "::ffff:a00:1", "11.0.0.1", "x"], "10.0.0.0/8") == [
        "10.1.1.1",
        "::ffff:a00:1",
    ]


def test_where_does_not_guess_at_a_comma():
    events = decode([{"a": 1, "x": "1,200"}], {"row": "a", "where": {"x": 1200}})
    assert reasons(events) == ["ambiguous"]


def test_one_topic_carries_two_matrices():
    matrices = {
        "a": {"row": "i", "col": "j", "value": "x", "where": {"of": "A", "ok": True}},
        "b": {"row": "i", "value": "y", "where": {"of": "B"}},
    }
    values = [
        {"of": "A", "ok": True, "i": 1, "j": 2, "x": 3},
        {"of": "A", "ok": True, "i": 1, "y": 9},
        {"of": "C"},
        {"of": "A", "ok": False},
        {"of": "B", "i": 4, "y": 5},
    ]
    events = decode(values, matrices=matrices)
    assert (triples(events, "a"), triples(events, "b")) == ([("1", "2", 3)], [("4", 0, 5)])
    assert (events.records.tolist(), reasons(events)) == ([0, 2, 3, 4], ["missing_field"])
    assert events.matrices["b"].events.tolist() == [3]


def test_an_event_that_is_bad_for_one_matrix_counts_for_none():
    matrices = {"features": {"fields": ["p", "q"]}, "target": {"fields": ["y"]}}
    good = '{"p": 1, "q": 0, "y": 3}'
    events = decode([f'{good}\n{{"p": 1, "q": 2, "y": NaN}}\n{good}', good], matrices=matrices)
    features, target = triples(events, "features"), triples(events, "target")
    rows = [row for row, _, _ in target]
    assert len(set(rows)) == 3
    assert features == [(row, col, value) for row in rows for col, value in enumerate([1, 0])]
    assert events.matrices["features"].events.tolist() == [0, 0, 1, 1, 2, 2]


def test_fields_take_a_row_key_if_there_is_one():
    events = decode([{"id": "r", "p": 1, "q": 2}], {"row": "id", "fields": ["p", "q"]})
    assert triples(events) == [("r", 0, 1), ("r", 1, 2)]


def test_positions_are_distinct_and_repeat_for_the_same_log():
    reader = decoder({"fields": ["p", "q", "r"]}, positions=True)

    def positions(partition, offsets):
        batch = records(['{"p":1,"q":2,"r":3}' * 4] * len(offsets))
        batch.positions = kafka_positions("flows", partition, np.array(offsets))
        return reader.decode(batch).matrices["m"].updates.positions.tolist()

    everything = positions(0, range(500)) + positions(1, range(500))
    assert len(set(everything)) == 2 * 500 * 4 * 3
    assert positions(0, [7, 8]) == everything[7 * 12 : 9 * 12]


@pytest.mark.parametrize("rest", [[], ["broken"]])
def test_matrices_with_one_axis_share_its_keys(rest):
    matrices = {"m": LABELS, "turned": {"row": "b", "col": "a"}}
    events = decode([{"a": 1, "b": 2, "v": 3}, *rest], matrices=matrices)
    assert events.matrices["m"].updates.rows is events.matrices["turned"].updates.cols


def test_a_field_that_no_record_has_is_diagnosed():
    reader = decoder(TRAFFIC, time="ts", needs_time=True)
    event = {"ts": 1, "flow": {"src": "1.1.1.1"}, "dst": None, "Bytes": 3, "\x1b[2J": 0}
    assert reader.diagnose(records([event, "broken"])) == (
        "no record has the fields 'src' (did you mean 'flow.src'?), 'bytes' (did you mean 'Bytes'?)"
        "; fields found: ts, flow.src, dst, Bytes, '\\x1b[2J'"
    )
    assert reader.diagnose(records([event, {"src": "x", "bytes": 1}])) is None
    assert reader.diagnose(records([b"", "broken"])) is None


@pytest.mark.parametrize(
    ("input", "record", "found"),
    [
        ({"format": "csv", "columns": "a,b,size"}, "x,y,1", "a, b, size"),
        ({"format": "csv"}, "a,b,size\nx,y,1", "a, b, size"),
        ({"format": "csv"}, "x,y,1", "input.columns"),
        ({"format": "goflow2"}, b"\x08\x04\x48\x01", "src_addr, dst_addr"),
        ({"format": "pmacct"}, '{"event_type":"purge_init"}\n{"ip_src":"x"}', "ip_src"),
    ],
)
def test_diagnosis_lists_the_fields_of_every_format(input, record, found):
    cause = decoder(LABELS, **input).diagnose(records([record]))
    assert "'v'" in cause
    assert found in cause


def test_diagnosis_expects_no_field_of_a_matrix_that_the_batch_has_nothing_for():
    matrices = {"a": {"row": "i", "where": {"of": "A"}}, "b": {"row": "j", "where": {"of": "B"}}}
    reader = decoder(matrices=matrices)
    assert reader.diagnose(records([{"of": "A", "i": 1}])) is None
    assert "field 'i';" in reader.diagnose(records([{"of": "A", "j": 1}]))
    assert "field 'of';" in reader.diagnose(records([{"i": 1, "j": 1}]))


def test_details_are_short_and_safe_to_print():
    values = [{"src": "\x1b[31m\n" * 500}, b"\x1b" * 5000]
    for rejection in decode(values, TRAFFIC).rejections:
        assert rejection.reason in REASONS
        assert rejection.detail.isprintable()
        assert len(rejection.detail) < 400


@pytest.mark.parametrize("name", targets())
def test_a_damaged_record_has_the_same_fate_alone_as_in_a_batch(name):
    sample, generator = targets()[name], random.Random(1)
    reader = sample.decoder(positions=True)
    reader.warm_up(rare=True)
    for _ in range(8):
        check(reader, sample.values, generator)
