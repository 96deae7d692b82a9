import pytest

from benchmarks.decode.excesses import EXCESSES
from consumer.decode.limits import MAX_DEPTH, MAX_RECORD_BYTES
from tests.decode.helpers import decode, records, triples


@pytest.mark.parametrize("name", EXCESSES)
def test_an_excess_is_refused_alone_and_names_the_limit(name):
    sample = EXCESSES[name]()
    events = sample.decoder().decode(records(sample.values, 1))
    (rejection,) = events.rejections
    assert (rejection.record, rejection.reason, events.records.tolist()) == (0, "limit", [1])
    assert "limit of" in rejection.detail


def test_a_record_at_the_limits_counts():
    inner = b"[" * (MAX_DEPTH - 1) + b"]" * (MAX_DEPTH - 1)
    record = (b'{"a":"x","deep":%s}' % inner).ljust(MAX_RECORD_BYTES)
    assert triples(decode([record], {"row": "a"})) == [("x", 0, 1)]


def test_every_bad_event_of_a_large_record_is_counted():
    events = decode([b'{"a":[]}{}' * 5000, b"{}"], {"row": "a"})
    assert [r.reason for r in events.rejections] == ["bad_label", "missing_field"] * 5000 + [
        "missing_field"
    ]
    assert [r.record for r in events.rejections] == [0] * 10_000 + [1]
