"""Messages are written, and damaged ones judged, by Google's protobuf library."""

import ipaddress
import json

import pytest
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.message import DecodeError
from hypothesis import given, seed, settings
from hypothesis import strategies as st

from benchmarks.decode.samples import varint
from tests.decode.helpers import SECOND, decode, reasons, triples

FIELD = descriptor_pb2.FieldDescriptorProto
INTEGERS = {
    "type": 1, "time_received": 2, "sampling_rate": 3, "bytes": 9, "packets": 10, "src_as": 14,
    "dst_as": 15, "proto": 20, "src_port": 21, "dst_port": 22, "src_mac": 27, "field_38": 38,
    "time_received_ns": 110, "time_flow_start_ns": 111, "custom": 70_000,
}  # fmt: skip
OTHERS = {
    "src_addr": (6, FIELD.TYPE_BYTES), "dst_addr": (7, FIELD.TYPE_BYTES),
    "sampler_address": (11, FIELD.TYPE_BYTES), "padding": (900, FIELD.TYPE_BYTES),
    "wide": (901, FIELD.TYPE_FIXED64), "narrow": (902, FIELD.TYPE_FIXED32),
}  # fmt: skip


def flow_class():
    file = descriptor_pb2.FileDescriptorProto(name="flow.proto", syntax="proto3")
    message = file.message_type.add(name="Flow")
    fields = {name: (number, FIELD.TYPE_UINT64) for name, number in INTEGERS.items()} | OTHERS
    for name, (number, field_type) in fields.items():
        message.field.add(name=name, number=number, type=field_type, label=FIELD.LABEL_OPTIONAL)
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("Flow"))


Flow = flow_class()
MATRIX = {"row": {"field": "src_addr", "type": "ip"}, "col": "dst_addr", "value": "bytes"}
GOFLOW2 = {"format": "goflow2", "needs_time": True}
TIME = 1_767_607_200 * SECOND
WORDS = st.integers(0, 64).flatmap(lambda bits: st.integers(0, 2**bits - 1))
ADDRESSES = (
    st.ip_addresses().filter(lambda a: not getattr(a, "ipv4_mapped", 0)).map(lambda a: a.packed)
)
FLOWS = st.builds(
    Flow, type=st.integers(0, 4), sampling_rate=st.integers(0, 4096), src_addr=ADDRESSES,
    dst_addr=ADDRESSES, bytes=WORDS, src_as=WORDS, custom=WORDS, padding=st.binary(max_size=200),
    wide=WORDS, narrow=st.integers(0, 2**32 - 1), time_received_ns=st.integers(TIME, 2 * TIME),
)  # fmt: skip


def bare(**fields):
    usual = {
        "type": 4,
        "src_addr": bytes([10, 0, 0, 1]),
        "dst_addr": bytes([10, 0, 0, 2]),
        "bytes": 100,
    }
    return Flow(**usual | fields).SerializeToString()


def prefixed(message):
    return varint(len(message)) + message


def update_of(flow):
    ends = (str(ipaddress.ip_address(packed)) for packed in (flow.src_addr, flow.dst_addr))
    return (*ends, float(flow.bytes) * max(flow.sampling_rate, 1))


@seed(1)
@settings(max_examples=50)
@given(st.lists(FLOWS, min_size=1, max_size=6))
def test_messages_agree_with_the_library_in_every_framing(flows):
    messages = [flow.SerializeToString() for flow in flows]
    framed = list(map(prefixed, messages))
    events = decode(
        [*messages, *framed, b"".join(framed), b"\n".join(framed) + b"\n"], MATRIX, **GOFLOW2
    )
    assert triples(events) == list(map(update_of, flows)) * 4
    assert events.times.tolist() == [flow.time_received_ns for flow in flows] * 4
    labels = decode(messages, {"row": "src_as"}, **GOFLOW2)
    assert [row for row, _, _ in triples(labels)] == [str(flow.src_as) for flow in flows]


@seed(2)
@settings(max_examples=50)
@given(FLOWS, st.randoms(use_true_random=False))
def test_a_damaged_message_is_rejected_or_read_as_the_library_reads_it(flow, random):
    flow.type = 4
    whole = flow.SerializeToString()
    damaged = [whole[:at] for at in range(2, len(whole))]
    damaged += [
        whole[:at] + random.randbytes(1) + whole[at + 1 :] for at in range(2, min(len(whole), 60))
    ]
    events = decode(damaged, MATRIX, format="goflow2")
    for record, update in zip(events.records, triples(events), strict=True):
        read = Flow.FromString(damaged[record])
        assert update[2] == update_of(read)[2]
    for rejection in events.rejections:
        if rejection.record < len(whole) - 2 and rejection.reason == "malformed":
            with pytest.raises(DecodeError):
                Flow.FromString(damaged[rejection.record])


def test_every_length_is_told_from_json_and_every_cut_is_noticed():
    framed = [prefixed(bare(padding=b"}" * size)) for size in range(300)]
    assert {b"{"[0], b"["[0], b" "[0]} <= {record[0] for record in framed}
    assert (
        triples(decode(framed, MATRIX, format="goflow2")) == [("10.0.0.1", "10.0.0.2", 100)] * 300
    )
    cuts = [record[:at] for record in framed for at in range(3, len(record))]
    assert triples(decode(cuts, MATRIX, format="goflow2")) == []


def test_all_spellings_give_one_update_in_one_batch():
    v2 = {"src_addr": "10.0.0.1", "dst_addr": "10.0.0.2", "bytes": 100, "sampling_rate": 10}
    v2 |= {"proto": "TCP", "src_as": 0, "src_mac": "00:1b:21:3c:9d:f8"}
    v1 = {"SrcAddr": "10.0.0.1", "DstAddr": "10.0.0.2", "Bytes": 100, "SamplingRate": 10}
    v1 |= {"Proto": 6, "SrcAS": 0, "SrcMac": v2["src_mac"], "TimeReceived": TIME // SECOND}
    common = {"sampling_rate": 10, "proto": 6, "src_mac": 0x001B213C9DF8}
    values = [
        json.dumps(v2 | {"time_received_ns": TIME}),
        prefixed(bare(**common, time_received_ns=TIME)),
        json.dumps(v2 | {"time_received_ns": "2026-01-05T10:00:00Z"}).replace("TCP", r"T\u0043P"),
        bare(**common, time_received=TIME // SECOND, src_addr=bytes(10) + b"\xff\xff\n\0\0\1"),
        json.dumps(v1),
        prefixed(bare(**common, time_received=TIME // SECOND)),
    ]
    other = {"row": {"field": ["proto", "src_as"]}, "col": "src_mac", "where": {"proto": "tcp"}}
    events = decode(values, matrices={"m": MATRIX, "other": other}, **GOFLOW2)
    assert triples(events) == [("10.0.0.1", "10.0.0.2", 1000)] * 6
    assert triples(events, "other") == [(("TCP", "0"), v2["src_mac"], 1)] * 6
    assert (events.times.tolist(), events.records.tolist()) == ([TIME] * 6, list(range(6)))


def test_field_38_is_a_time_only_in_version_1():
    values = [bare(time_received=5, field_38=4), bare(time_received_ns=TIME, field_38=2)]
    events = decode(values, MATRIX, **GOFLOW2, time="time_flow_start_ns")
    assert (events.times.tolist(), reasons(events)) == ([4 * SECOND], ["missing_field"])


def test_a_flow_without_an_address_is_rejected_and_one_without_a_time_takes_the_records():
    values = [
        bare(dst_addr=b""),
        '{"src_addr":"10.0.0.1","dst_addr":"","bytes":1}',
        bare(dst_addr=b"abc"),
        bare(),
    ]
    events = decode(values, MATRIX, 77, **GOFLOW2)
    assert reasons(events) == ["missing_field", "missing_field", "bad_address"]
    assert events.times.tolist() == [77]


def test_a_broken_message_spares_the_others_of_its_record():
    events = decode(
        [prefixed(bare()) + prefixed(bare()[:-1]) + prefixed(bare())], MATRIX, format="goflow2"
    )
    assert (len(triples(events)), reasons(events)) == (2, ["malformed"])


def test_where_matches_a_binary_address():
    values = [bare(sampler_address=bytes([192, 0, 2, last])) for last in (1, 2)]
    events = decode(values, MATRIX | {"where": {"sampler_address": "192.0.2.2"}}, format="goflow2")
    assert events.matrices["m"].events.tolist() == [1]
