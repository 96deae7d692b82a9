"""Each preset reads its producer's output, from a file and from a topic."""

import gzip
import json

import pytest

from consumer.common.errors import UsageError
from consumer.files.outgoing import outgoing
from tests.files.producers import (
    ISO,
    NOW,
    A,
    B,
    C,
    D,
    added,
    both_ways,
    from_file,
    from_topic,
    lines,
    preset,
)
from tests.files.support import config, write

# Source, destination, and the bytes that each of them sent. The second gets no answer.
FLOWS = [(A, B, 700, 52_000), (C, D, 90, 0)]
BOTH = {(A, B): 700, (B, A): 52_000, (C, D): 90}
FORWARD = {(A, B): 700, (C, D): 90}


def family(address):
    return 6 if ":" in address else 4


def zeek(src, dst, sent, received):
    ends = {"id.orig_h": src, "id.resp_h": dst}
    return {"ts": NOW + 0.5, **ends, "orig_ip_bytes": sent, "resp_ip_bytes": received}


def suricata(src, dst, sent, received, kind="flow"):
    flow = {"bytes_toserver": sent, "bytes_toclient": received}
    time = "2026-01-05T12:00:05.000001+0200"
    return {"timestamp": time, "event_type": kind, "src_ip": src, "dest_ip": dst, "flow": flow}


def ecs(src, dst, sent, received):
    return {
        "@timestamp": f"{ISO}Z",
        "source": {"ip": src, "bytes": sent},
        "destination": {"ip": dst, "bytes": received},
        "network": {"bytes": sent + received},
    }


def nfdump(src, dst, sent, received):
    ends = {f"src{family(src)}_addr": src, f"dst{family(src)}_addr": dst}
    counters = {"in_bytes": sent} | ({"out_bytes": received} if received else {})
    return {"type": "FLOW", "last": f"{ISO}.100", **ends, **counters}


def ipfixcol2(src, dst, sent, received):
    return {
        "@type": "ipfix.entry",
        "iana:flowEndMilliseconds": f"{ISO}.100Z",
        f"iana:sourceIPv{family(src)}Address": src,
        f"iana:destinationIPv{family(src)}Address": dst,
        "iana:octetDeltaCount": sent,
        "iana@reverse:octetDeltaCount@reverse": received,
        "iana:samplingInterval": 0,
    }


def argus(src, dst, sent, received, proto="udp"):
    counters = f"{sent + received},{sent},{received}"
    return f"2026/01/05.10:00:05.5,0.1,{proto},{src},1,  <->,{dst},53,CON,{counters}"


def netobserv(src, dst, size, **more):
    return {"SrcAddr": src, "DstAddr": dst, "Bytes": size, "TimeFlowEndMs": NOW * 1000, **more}


def telegraf(version, **fields):
    return {"fields": fields, "name": "netflow", "tags": {"version": version}, "timestamp": NOW}


def hubble(source, destination):
    return {"flow": {"source": source, "destination": destination}, "time": f"{ISO}Z"}


def vpc(src, dst, size, status="OK"):
    return f"2 123 eni-1 {src} {dst} 1 2 6 1 {size} {NOW - 60} {NOW} ACCEPT {status}"


def each(make):
    return [make(*flow) for flow in FLOWS]


SFLOW = telegraf("sFlowV5", src=A, dst=B, l2_bytes=70, sampling_interval=20_000)
CASES = {
    "zeek": ([*each(zeek), {"ts": NOW, "id.orig_h": A, "query": "a.example"}], BOTH),
    "zeek tagged": ([*({"conn": event} for event in each(zeek)), {"dns": {"ts": NOW}}], BOTH),
    "suricata": ([*each(suricata), suricata(A, B, 5, 5, "alert"), {"event_type": "stats"}], BOTH),
    "ecs": ([*each(ecs), ecs(A, B, 5, 5) | {"flow": {"final": False}}, {"event": {}}], BOTH),
    "ecs total": ([ecs(A, B, 7, 2) | {"source": {"ip": A}}], {(A, B): 7, (B, A): 2}),
    "nfdump": (each(nfdump), BOTH),
    "ipfixcol2": ([*each(ipfixcol2), {"@type": "ipfix.optionsEntry"}], BOTH),
    "ipfixcol2 sampled": ([ipfixcol2(A, B, 7, 0) | {"iana:samplingInterval": 9}], {(A, B): 63}),
    "argus": (
        [*each(argus), argus(0, 0, 5, 5, "man"), argus("0:1:2:3:4:5", "", 5, 5, "llc")],
        BOTH,
    ),
    "aws-vpc": ([vpc(A, B, 700), vpc("-", "-", "-", "NODATA"), vpc(C, D, 90)], FORWARD),
    "netobserv": (
        [netobserv(A, B, 14, Sampling=50), netobserv(C, D, 90), netobserv(A, B, 1, Duplicate=True)],
        FORWARD,
    ),
    "telegraf": (
        [
            SFLOW,
            telegraf("NetFlowV5", src=B, dst=A, in_bytes=3, sampling_interval=0x4000 + 100),
            telegraf("IPFIX", src=C, dst=D, in_bytes=90),
            telegraf("sFlowV5", interface=3, in_bytes=10**12),
        ],
        {(A, B): 1_400_000, (B, A): 300, (C, D): 90},
    ),
    "telegraf batch": ([{"metrics": [SFLOW, SFLOW]}, {"metrics": []}, SFLOW], {(A, B): 4_200_000}),
    "hubble": (
        [
            hubble({"namespace": "a"}, {"namespace": "b"}),
            *[hubble({"identity": 2}, {"namespace": "b"})] * 2,
            {"lost_events": {"source": "HUBBLE_RING_BUFFER"}, "time": f"{ISO}Z"},
        ],
        {("a", "b"): 1, ("(none)", "b"): 2},
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_a_preset_reads_its_producer(tmp_path, caplog, case):
    events, expected = CASES[case]
    setup = preset(case.split()[0])
    header = (setup.input.delimiter or ",").join(setup.input.columns or ())
    updates = both_ways(tmp_path, setup, events, header=header)
    assert added(updates) == expected
    assert all(value and time // 10**9 == NOW for time, _, _, value in updates)
    assert (setup.window.late, setup.window.empty) == ("count", "publish")
    assert setup.estimates["volume"].kind == "totals"
    assert not caplog.messages


def zeek_log(flows):
    head = ["#separator \\x09", "#unset_field\t-", "#path\tconn"]
    head += ["#fields\tts\tid.orig_h\tid.resp_h\tservice\torig_ip_bytes\tresp_ip_bytes"]
    head += ["#types\ttime\taddr\taddr\tstring\tcount\tcount"]
    rows = [f"{NOW}.500000\t{a}\t{b}\t-\t{sent}\t{back or '-'}" for a, b, sent, back in flows]
    return "\n".join([*head, *rows, "#close\t2026-01-05-11-00-00\n"])


def table(header, row, footer=""):
    return "\n".join([header, *(row.format(*flow, flow[2] + flow[3]) for flow in FLOWS), footer])


SUMMARY = "Summary\nflows,bytes,packets,avg_bps,avg_pps,avg_bpp\n2,52790,4,0,0,13197\n"
BINETFLOW = table("StartTime,Proto,SrcAddr,DstAddr,TotBytes,SrcBytes", ISO + ",tcp,{0},{1},{4},{2}")
FILES = {
    "zeek": (zeek_log(FLOWS), BOTH),
    "zeek joined": (zeek_log(FLOWS[:1]) + zeek_log([]) + zeek_log(FLOWS[1:]), BOTH),
    "argus binetflow": (BINETFLOW, BOTH),
    "nfdump array": (json.dumps(each(nfdump), indent=1), BOTH),
    "nfdump csv": (table("te,sa,da,pr,ipkt,ibyt,obyt", ISO + ",{},{},6,1,{},{}", SUMMARY), BOTH),
    "nfdump new csv": (table("firstSeen,srcAddr,dstAddr,bytes", ISO + ",{},{},{}"), FORWARD),
    "aws-vpc custom": (
        gzip.compress(table("bytes end dstaddr srcaddr", f"{{2}} {NOW} {{1}} {{0}}").encode()),
        FORWARD,
    ),
}


@pytest.mark.parametrize("case", FILES)
def test_a_preset_reads_its_producers_files_and_can_send_them(tmp_path, case):
    content, expected = FILES[case]
    setup = preset(case.split()[0])
    assert added(from_file(tmp_path, setup, content)) == expected
    with outgoing(setup, [write(tmp_path, content)]) as sending:
        values = [value for _, value, _ in sending.records]
    assert added(from_topic(setup, values)) == expected


def test_a_record_may_bring_its_own_columns():
    assert added(from_topic(preset("argus"), [BINETFLOW])) == BOTH


def test_only_the_expected_lines_are_ignored(tmp_path):
    content = FILES["nfdump csv"][0] + f"{ISO},{A}\n"
    assert added(from_file(tmp_path, preset("nfdump"), content, rejected=1)) == BOTH


def change(op, before, after):
    rows = [
        row and dict(zip(("account", "item", "qty"), row, strict=True)) for row in (before, after)
    ]
    return {"before": rows[0], "after": rows[1], "source": {"ts_ms": NOW * 1000}, "op": op}


CHANGES = [
    change("r", None, ("p", "x", 8)),
    change("c", None, ("q", "x", 30)),
    change("u", ("p", "x", 8), ("p", "y", 5)),
    change("c", None, ("r", "x", 600)),
    change("d", ("r", "x", 600), None),
]


@pytest.mark.parametrize("wrap", [dict, lambda change: {"schema": {}, "payload": change}])
def test_debezium_gives_the_table_as_it_is_now(tmp_path, wrap):
    # Without the old row, adding the new one would count the row twice.
    changes = [wrap(each) for each in [*CHANGES, change("u", None, ("q", "x", 31))]]
    setup = preset("debezium")
    expected = {("p", "y"): 5, ("q", "x"): 30}
    assert added(both_ways(tmp_path, setup, changes, rejected=1)) == expected
    framed = [b"\0\0\0\1\7" + line.encode() for line in lines(*changes)]
    assert added(from_topic(setup, [*framed, b""], rejected=1)) == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (json.dumps(zeek(*FLOWS[0])), "matsketch init zeek"),
        (zeek_log(FLOWS), "matsketch init zeek"),
        (BINETFLOW, "matsketch init argus"),
        (f'netflow,source={A} src="{A}",in_bytes=5i {NOW}000000000\n', "InfluxDB line protocol"),
        (json.dumps({"records": [{"flows": [{"flowTuples": ["1,2"]}]}]}), "Azure's flow tuples"),
        (b"Obj\x01\x04\x14avro.codec", "Avro"),
    ],
)
def test_an_error_names_a_known_producer_or_form(tmp_path, content, message):
    with pytest.raises(UsageError, match=message):
        from_file(tmp_path, config(), content)


def test_a_preset_on_other_input_names_the_missing_fields(tmp_path):
    with pytest.raises(UsageError, match=r"'id\.orig_h'.*matsketch init suricata"):
        from_file(tmp_path, preset("zeek"), "\n".join(lines(*each(suricata))))
