"""The same generated flows in every layout, each with a config that reads them."""

import io
import ipaddress
import json
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from consumer.common.events import Records
from consumer.config.input import InputConfig
from consumer.config.matrices import MatrixConfig
from consumer.decode import Decoder

Flow = dict[str, Any]
ARROW_ROWS = 5_000


class Sample(NamedTuple):
    input: dict[str, Any]
    matrices: list[dict[str, Any]]
    values: list[bytes]

    def decoder(self, *, positions: bool = False) -> Decoder:
        matrices = {f"m{i}": MatrixConfig.model_validate(m) for i, m in enumerate(self.matrices)}
        config = InputConfig.model_validate(self.input)
        return Decoder(config, matrices, seed=1, needs_time=True, positions=positions)


def records_of(values: Sequence[bytes]) -> Records:
    return Records.of(values, np.full(len(values), 1_767_607_200 * 10**9), np.arange(len(values)))


def flows(count: int, seed: int = 1) -> list[Flow]:
    random = np.random.default_rng(seed)
    hosts = random.integers(1 << 24, 1 << 32, (count, 2)).tolist()
    sizes = (40 + 100 * random.pareto(1.1, count)).astype(int).tolist()
    return [
        {
            "ts": 1_767_607_200_000 + 7 * i,
            "src": str(ipaddress.ip_address(src)),
            "dst": str(ipaddress.ip_address(dst)),
            "bytes": size,
        }
        for i, ((src, dst), size) in enumerate(zip(hosts, sizes, strict=True))
    ]


def varint(value: int) -> bytes:
    return bytes([value]) if value < 0x80 else bytes([value & 0x7F | 0x80]) + varint(value >> 7)


def goflow2_protobuf(flow: Flow) -> bytes:
    time, size = flow["ts"] * 10**6, flow["bytes"]
    source, target = (ipaddress.ip_address(flow[end]).packed for end in ("src", "dst"))
    fields: dict[int, int | bytes] = {
        1: 4, 3: 1000, 4: flow["ts"] % 10**6, 6: source, 7: target, 9: size, 10: 1 + size // 900,
        11: b"\x0a\0\0\x01", 14: 1 + source[1] * 250, 15: 1 + target[1] * 250, 18: 12, 19: 31,
        20: 6, 21: 1 + source[2] * 250, 22: 443, 26: 24, 30: 0x800, 110: time, 111: time, 112: time,
    }  # fmt: skip
    message = b"".join(
        varint(number << 3) + varint(value)
        if isinstance(value, int)
        else varint(number << 3 | 2) + varint(len(value)) + value
        for number, value in fields.items()
    )
    return varint(len(message)) + message


def goflow2_json(flow: Flow) -> bytes:
    time, size = flow["ts"] * 10**6, flow["bytes"]
    zeros = """in_if out_if src_vlan dst_vlan vlan_id ip_tos forwarding_status ip_ttl ip_flags
    tcp_flags icmp_type icmp_code ipv6_flow_label fragment_id fragment_offset src_as dst_as
    next_hop_as observation_domain_id observation_point_id ipv6_routing_header_seg_left"""
    lists = "bgp_communities as_path mpls_ttl mpls_label mpls_ip layer_stack layer_size"
    event = {
        "type": "IPFIX", "time_received_ns": time, "sequence_num": flow["ts"] % 10**6,
        "sampling_rate": 1000, "sampler_address": "10.0.0.1", "time_flow_start_ns": time,
        "time_flow_end_ns": time, "bytes": size, "packets": 1 + size // 900,
        "src_addr": flow["src"], "dst_addr": flow["dst"], "etype": "IPv4", "proto": "TCP",
        "src_port": size * 7919 % 65_536, "dst_port": 443, "src_mac": "00:00:00:00:00:00",
        "dst_mac": "00:00:00:00:00:00", "next_hop": "", "bgp_next_hop": "",
        "src_net": "0.0.0.0/0", "dst_net": "0.0.0.0/0",
    }  # fmt: skip
    return _json(event | dict.fromkeys(zeros.split(), 0) | {name: [] for name in lists.split()})


def pmacct_json(flow: Flow) -> bytes:
    stamp = f"{datetime.fromtimestamp(flow['ts'] // 1000, UTC):%F %T}"
    event = {"event_type": "purge", "ip_src": flow["src"], "ip_dst": flow["dst"]}
    event |= {"sampling_rate": 0, "stamp_inserted": stamp, "stamp_updated": stamp, "packets": 1}
    return json.dumps(event | {"bytes": flow["bytes"], "writer_id": "default_kafka/1"}).encode()


def arrow_ipc(table: Any, compression: str | None = None) -> bytes:
    sink, options = io.BytesIO(), pa.ipc.IpcWriteOptions(compression=compression)
    with pa.ipc.new_stream(sink, table.schema, options=options) as writer:
        writer.write(table)
    return sink.getvalue()


def samples(events: list[Flow]) -> dict[str, Sample]:
    def matrix(row: str = "src", col: str = "dst", key_type: str = "ip") -> list[dict[str, Any]]:
        axes = {"row": {"field": row, "type": key_type}, "col": {"field": col, "type": key_type}}
        return [axes | {"value": "bytes"}]

    def arrow(rows: list[Flow]) -> Sample:
        batches = pa.Table.from_pylist(rows).to_batches(ARROW_ROWS)
        return Sample({"format": "arrow", "time": "ts"}, matrix(), list(map(arrow_ipc, batches)))

    small, flow, goflow2 = list(map(_json, events)), matrix("src_addr", "dst_addr"), "goflow2"
    rows = [",".join(map(str, event.values())).encode() for event in events]
    numeric = [
        e | {end: int(ipaddress.ip_address(e[end])) for end in ("src", "dst")} for e in events
    ]
    return {
        "JSON, addresses": Sample({"time": "ts"}, matrix(), small),
        "JSON, labels": Sample({"time": "ts"}, matrix(key_type="label"), small),
        "CSV": Sample({"format": "csv", "time": "ts", "columns": list(events[0])}, matrix(), rows),
        "goflow2 protobuf": Sample({"format": goflow2}, flow, list(map(goflow2_protobuf, events))),
        "goflow2 JSON": Sample({"format": goflow2}, flow, list(map(goflow2_json, events))),
        "pmacct": Sample(
            {"format": "pmacct", "timezone": "Europe/Prague"},
            matrix("ip_src", "ip_dst"),
            list(map(pmacct_json, events)),
        ),
        "Arrow, text addresses": arrow(events),
        "Arrow, integer addresses": arrow(numeric),
    }


def _json(event: Flow) -> bytes:
    return json.dumps(event, separators=(",", ":")).encode()
