"""Recognises well-known producers, so that an error can name the preset or setting to use."""

import re
from collections.abc import Iterable

#: For each preset, sets of field names that together are typical of its producer.
_PRESETS = {
    "zeek": ["id.orig_h id.resp_h"],
    "suricata": ["event_type src_ip dest_ip"],
    "argus": ["StartTime SrcAddr DstAddr"],
    "ecs": ["@timestamp source.ip destination.ip"],
    "nfdump": ["src4_addr in_bytes", "src6_addr in_bytes", "sa da ibyt", "firstSeen srcAddr"],
    "ipfixcol2": ["@type iana:octetDeltaCount"],
    "aws-vpc": ["interface-id srcaddr dstaddr"],
    "netobserv": ["TimeFlowEndMs AgentIP"],
    "telegraf": ["fields.src fields.dst"],
    "hubble": ["flow.verdict node_name", "flow.destination.namespace"],
    "debezium": ["payload.op payload.source.ts_ms", "op source.ts_ms"],
    "goflow2": ["time_received_ns sampler_address"],
    "pmacct": ["ip_src ip_dst"],
}

#: An InfluxDB line with at least one tag: measurement,tag=a field=1 time
INFLUX_LINE = rb"[\w.-]+(,[\w.-]+=[^\s,]+)+ [\w.-]+=[^\n]* \d{10,19}\r?(\n|$)"
INFLUX_ADVICE = 'InfluxDB line protocol, which is not read: in Telegraf, set data_format = "json"'
_FORMS = {
    INFLUX_LINE: INFLUX_ADVICE,
    rb'.*"flowTuples"': "Azure's flow tuples, which are not read: write each tuple as a CSV row",
    rb"Obj\x01": "Avro, which is not read: have the producer write JSON",
    rb"\x00\x00.{3}([{\[]|\x00\x08[\x01-\x04])": (
        "a Schema Registry's framing: set input.framing to schema-registry"
    ),
    rb"\x00\x00.{4}": (
        "Avro or protobuf from a Schema Registry, of which only goflow2's protobuf is read: have "
        "the producer write JSON"
    ),
}


def preset_hint(names: Iterable[str]) -> str:
    """A sentence to add to an error if these are the fields of a preset's producer."""
    found = {name.strip() for name in names}
    for preset, signatures in _PRESETS.items():
        if any(found.issuperset(signature.split()) for signature in signatures):
            return f". This looks like {preset}: `matsketch init {preset}` prints a config for it"
    return ""


def form_hint(record: bytes) -> str | None:
    """What a record looks like and what to do, if it has a known form that is not read."""
    for pattern, advice in _FORMS.items():
        if re.match(pattern, record[:4096], re.DOTALL):
            return f"the records look like {advice}"
    return None
