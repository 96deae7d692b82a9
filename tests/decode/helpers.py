"""Run the decoder on a few values and get plain Python back."""

import json

import numpy as np

from consumer.common.events import NO_TIME, Records
from consumer.config.input import InputConfig
from consumer.config.matrices import MatrixConfig
from consumer.decode import Decoder

SECOND = 10**9
TRAFFIC = {
    "row": {"field": "src", "type": "ip"},
    "col": {"field": "dst", "type": "ip"},
    "value": "bytes",
}
LABELS = {"row": "a", "col": "b", "value": "v"}


def decoder(
    matrix=None, *, matrices=None, needs_time=False, positions=False, container=None, **input
):
    parsed = {
        name: MatrixConfig.model_validate(m) for name, m in (matrices or {"m": matrix}).items()
    }
    options = {"needs_time": needs_time, "positions": positions, "container": container}
    return Decoder(InputConfig(**input), parsed, seed=1, **options)


def records(values, time=NO_TIME):
    """Records of bytes, text, or anything else as JSON."""
    texts = [value if isinstance(value, bytes | str) else json.dumps(value) for value in values]
    raw = [text.encode() if isinstance(text, str) else text for text in texts]
    return Records.of(raw, np.full(len(raw), time, np.int64), np.arange(len(raw)))


def decode(values, matrix=None, record_time=NO_TIME, **options):
    return decoder(matrix, **options).decode(records(values, record_time))


def triples(events, name="m"):
    updates = events.matrices[name].updates
    return list(
        zip(updates.rows.tolist(), updates.cols.tolist(), updates.values.tolist(), strict=True)
    )


def reasons(events):
    return [rejection.reason for rejection in events.rejections]


def outcomes(events, results):
    """For records of one event each: its result, or the reason that it was rejected."""
    by_record = dict(zip(events.records.tolist(), results, strict=True))
    by_record |= {rejection.record: rejection.reason for rejection in events.rejections}
    return [by_record[record] for record in sorted(by_record)]


def numbers_of(values, **input):
    events = decode([_field(value) for value in values], {"fields": ["x"]}, **input)
    return outcomes(events, events.matrices["m"].updates.values.tolist())


def keys_of(values, key_type, **axis):
    matrix = {"row": {"field": "x", "type": key_type, **axis}}
    events = decode([_field(value) for value in values], matrix)
    return outcomes(events, events.matrices["m"].updates.rows.tolist())


def times_of(values, record_time=NO_TIME, **input):
    events = [_field(value) for value in values]
    events = decode(events, {"row": "k"}, record_time, needs_time=True, time="x", **input)
    return outcomes(events, events.times.tolist())


def _field(value):
    """Bytes stand for themselves in the JSON."""
    return b'{"k":1,"x":%s}' % (value if isinstance(value, bytes) else json.dumps(value).encode())
