"""Sampling rates, derived fields, arrays, selection and spreading, from files and from topics."""

import random
from collections import Counter

import pytest
from pydantic import ValidationError

from consumer.common.errors import UsageError
from consumer.config.input import InputConfig
from consumer.decode import Decoder
from consumer.worker.input_check import InputCheck
from tests.decode.helpers import TRAFFIC, decode, decoder, records, times_of, triples
from tests.files.producers import NOW, A, B, C, D, added, both_ways, from_file, from_topic, lines
from tests.files.support import config
from tests.state.stored import SETTINGS, START, Rig
from tests.support.service import merged

FLOW = {"row": "src_addr", "col": "dst_addr", "value": "bytes"}
ONE, TWO = "203.0.113.1", "203.0.113.2"


def setup(matrix=TRAFFIC, **input):
    return config(matrix, input={"time": "ts"} | input)


def event(size, src=A, dst=B, **more):
    return {"ts": NOW, "src": src, "dst": dst, "bytes": size, **more}


def flow(size, rate=1, router=ONE, **more):
    ends = {"src_addr": A, "dst_addr": B, "sampler_address": router}
    return {"ts": NOW, **ends, "bytes": size, "sampling_rate": rate, **more}


def values(updates):
    return [value for *_, value in updates]


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"sampling": {"defaults": {ONE: 1000, "203.0.113.0/24": 100}}}, [1000, 100, 7, 7, 1]),
        ({"sampling": {"overrides": {ONE: 50}}, "default_sampling_rate": 3}, [50, 3, 50, 7, 3]),
        (
            {
                "sampling": {"overrides": {TWO: 5}, "defaults": {ONE: 9}},
                "override_sampling_rate": 2,
            },
            [2, 5, 2, 5, 2],
        ),
    ],
)
def test_rates_by_exporter(tmp_path, settings, expected):
    flows = [flow(1, 0), flow(1, 0, TWO), flow(1, 7), flow(1, 7, TWO), flow(1, 0, None)]
    assert values(both_ways(tmp_path, setup(FLOW, format="goflow2", **settings), flows)) == expected


def test_an_override_by_name_also_replaces_a_rate_that_is_no_number(tmp_path):
    sampling = {"rate": "n", "counters": "bytes", "exporter": "host", "overrides": {"edge": 4}}
    events = [event(1, n="?", host="edge"), event(1, n="?", host="core"), event(1, n=6)]
    assert values(both_ways(tmp_path, setup(sampling=sampling), events, rejected=1)) == [4, 6]


def test_a_collectors_counter_is_scaled_in_any_case(tmp_path):
    matrix = {"row": "SRC_IP", "col": "DST_IP", "value": "BYTES"}
    content = f"TS,SRC_IP,DST_IP,SAMPLING_RATE,BYTES\n{NOW},{A},{B},1000,75\n"
    for collector in ("pmacct", "goflow2"):
        assert values(from_file(tmp_path, setup(matrix, format=collector), content)) == [75_000]


def test_rows_without_a_header_with_a_rate_and_unset_cells(tmp_path):
    settings = setup(
        format="csv",
        columns="kind,ts,src,dst,bytes,rate",
        unset="-",
        where={"kind": "FLOW", "src": {"not": None}},
        sampling={"rate": "rate", "counters": ["bytes"]},
    )
    rows = [f"FLOW,{NOW},{A},{B},1522,256", f"FLOW,{NOW},-,-,64,256", f"FLOW,{NOW},{A},{B},9,-"]
    assert values(both_ways(tmp_path, settings, rows)) == [389_632, 9]


WARNINGS = {
    "sampling rate of 1,000 in 'sampling_rate'": (setup(FLOW), flow(5, 1000)),
    "configured but not used": (
        setup(FLOW | {"value": "ts"}, format="goflow2", default_sampling_rate=9),
        flow(5),
    ),
    "no field 'rat'": (setup(sampling={"rate": "rat", "counters": "bytes"}), event(5, rate=9)),
    "every value of the matrix m is 0": (setup(), event(0)),
    "{src: {not: 10.0.0.0/8}}": (setup(TRAFFIC | {"where": {"src": "!10.0.0.0/8"}}), event(5)),
    "{min: 1024, max: 65535}": (setup(TRAFFIC | {"where": {"bytes": "1024-65535"}}), event(5)),
}


def check_topic(settings, values):
    reading = Decoder(settings.input, settings.matrices, seed=1, needs_time=True)
    check = InputCheck("t", reading)
    batch = records(values)
    for _ in range(2):
        check.observe(batch, reading.decode(batch), counted_before=False)


@pytest.mark.parametrize("warning", WARNINGS)
def test_a_silent_mistake_draws_one_warning(tmp_path, caplog, warning):
    settings, example = WARNINGS[warning]
    from_file(tmp_path, settings, "\n".join(lines(example, example)))
    assert caplog.text.count(warning) == 1
    check_topic(settings, [example] * 30)
    assert caplog.text.count(warning) == 2


@pytest.mark.parametrize(
    ("settings", "rate"),
    [({}, 1), ({"format": "goflow2"}, 9), ({"sampling": {"counters": []}}, 9)],
)
def test_a_rate_that_is_dealt_with_draws_no_warning(caplog, settings, rate):
    check_topic(setup(FLOW, **settings), [flow(5, rate)] * 30)
    assert not caplog.messages


def test_a_topic_that_is_all_skipped_or_framed_is_reported(caplog):
    check_topic(setup(where={"kind": "flow"}), [event(1)] * 600)
    assert "1200 were skipped" in caplog.text
    check_topic(setup(), [b"\0\0\0\0\1" + lines(event(1))[0].encode()] * 30)
    assert "set input.framing" in caplog.text


def test_the_first_field_that_is_set(tmp_path):
    fields = {
        "src": {"first_of": ["v4", "v6"], "unset": ["0.0.0.0", "::"], "default": "0.0.0.0"},
        "dst": ["after_nat", "dst"],
        "bytes": {"first_of": ["bytes.long", "bytes"], "default": 0.5},
    }
    events = [
        event(1, v4=A, v6="::", after_nat=""),
        event({"long": 2}, v4="0.0.0.0", v6=C, after_nat=D),
        event(None, v4="0.0.0.0", v6="0::0"),
        event(4, v4="junk", v6=C),
    ]
    expected = {(A, B): 1, (C, D): 2, ("0.0.0.0", B): 0.5}
    assert added(both_ways(tmp_path, setup(fields=fields), events, rejected=1)) == expected


def test_a_bad_part_rejects_its_whole_event_once():
    back = {"fields": {"src": "dst", "dst": "src", "bytes": "back"}, "sign": -1}
    record = [event(1, back=2), event(4, back="x"), event("y", back="x")]
    events = decode([record, "{", ""], TRAFFIC, split=[{}, back])
    assert triples(events) == [(A, B, 1), (B, A, -2)]
    assert events.skipped == 1
    assert [rejection.detail[:38] for rejection in events.rejections] == [
        "event 2: bytes (from bytes, back): 'x'",
        "event 3: bytes (from bytes, back): 'y'",
        "not valid JSON: '{'",
    ]


def test_events_in_an_array_take_fields_from_around_it(tmp_path):
    sampling = {"rate": "head.rate", "counters": "bytes"}
    settings = setup(events="body.flows", time="head.time", sampling=sampling)
    flows = [{"bytes": 1, "note": '],"\\'}, {"bytes": 2, "src": C, "list": [1, [2]]}, 7]
    around = {"src": A, "dst": B, "head": {"time": NOW, "rate": 10}}
    events = [{"body": {"flows": flows}, **around}, "{broken}", {**around, "bytes": 4}]
    expected = [(NOW * 10**9, src, B, size) for src, size in [(A, 10), (C, 20), (A, 40)]]
    assert both_ways(tmp_path, settings, events, rejected=2) == expected


def test_too_many_events_in_arrays_reject_only_their_record():
    flood = '{"all":[' + "0," * 600_000 + "0]}\n"
    events = decode([flood * 2, {"all": [event(3)]}], TRAFFIC, events="all")
    assert triples(events) == [(A, B, 3)]
    assert {(rejection.record, rejection.reason) for rejection in events.rejections} == {
        (0, "limit")
    }


def test_a_schema_registrys_frame_is_removed():
    frame = b"\0\0\0\0\x2a"
    text = lines(flow(5, 10))[0].encode()
    # Type 4, rate 10, two addresses and 5 bytes.
    message = bytes.fromhex("0804 180a 3204c000020a 3a04c6336414 4805")
    framed = [frame + b"\0" + message, frame + b"\4\2\0" + message, frame + text, message, text]
    events = decode(
        [*framed, frame, frame + b"\x7e"], FLOW, format="goflow2", framing="schema-registry"
    )
    assert triples(events) == [(A, B, 50)] * 5
    assert [rejection.record for rejection in events.rejections] == [5, 6]


@pytest.mark.parametrize(
    ("where", "expected"),
    [
        ({"src": {"not": ["192.0.2.0/24", "10.0.0.0/8"]}}, [4, 8]),
        ({"port": {"min": 1024, "max": 65535}}, [2, 4]),
        ({"port": {"max": 2000, "not": 80}}, [2]),
        ({"port": {"not": 80}}, [2, 4, 8]),
        ({"port": {"not": None}}, [1, 2, 4]),
        ([{"src": A, "port": 80}, {"src": C, "port": 65535}], [1, 4]),
    ],
)
def test_where_with_negation_ranges_and_alternatives(tmp_path, where, expected):
    events = [event(1, port=80), event(2, port="1024"), event(4, C, port=65535), event(8, C)]
    for settings in (setup(TRAFFIC | {"where": where}), setup(where=where)):
        assert values(both_ways(tmp_path, settings, events)) == expected


@pytest.mark.parametrize("test", [{"not": 5}, {"min": 5}])
def test_an_ambiguous_number_is_not_silently_left_out(test):
    for matrix, settings in (
        (TRAFFIC | {"where": [{"n": test}]}, {}),
        (TRAFFIC, {"where": {"n": test}}),
    ):
        (rejection,) = decode([event(1, n="1,200")], matrix, **settings).rejections
        assert rejection.reason == "ambiguous"


@pytest.mark.parametrize(
    ("number", "name"), [(4, "ipencap"), (55, "mobile"), (89, "ospf"), (124, "isis")]
)
def test_pmaccts_own_protocol_names_match_their_numbers(tmp_path, number, name):
    settings = setup(TRAFFIC | {"where": {"ip_proto": number}}, format="pmacct")
    events = [event(1, ip_proto=name), event(2, ip_proto="tcp")]
    assert values(both_ways(tmp_path, settings, events)) == [1]


def test_the_cap_applies_after_sampling(tmp_path):
    flows = [flow(100, 10), flow(101, 10), flow(2**64 - 1000), flow(-1001)]
    settings = setup(FLOW, format="goflow2", max_value=1000)
    assert values(both_ways(tmp_path, settings, flows, rejected=3)) == [1000]


def test_dates_with_a_point_or_a_months_name():
    good = ["2026/01/05.10:00:05", "5 Jan 2026 10:00:05", "05/JAN/2026:11:00:05 +0100"]
    assert times_of(good, date_order="mdy") == [NOW * 10**9] * 3
    assert times_of(["31-Dec-2025"]) == [1767139200 * 10**9]
    bad = ["5 Jam 2026", "30 Feb 2026", "5 Jan 26", "2026 Jan 05", "5 Jan", "5  2026", "5 Jan-2026"]
    assert times_of(bad) == ["bad_time"] * len(bad)


def test_an_indented_matrix_market_banner(tmp_path):
    content = " %%MatrixMarket matrix coordinate real general\n3 3 2\n1 2 0.5\n3 1 5\n"
    assert values(from_file(tmp_path, config(window={"size": "all"}), content)) == [0.5, 5]


def test_a_header_in_capitals_with_accents(tmp_path):
    settings = setup({"row": "účet", "value": "n"}, format="csv")
    content = f"TS,ÚČET,N\n{NOW},a,3\n"
    expected = {("a", 0): 3}
    assert added(from_file(tmp_path, settings, content)) == expected
    assert added(from_topic(settings, [content])) == expected


def test_a_long_flow_is_spread_over_its_minutes(tmp_path):
    events = [
        event(3 * 10**9, start=NOW - 1800),
        event(7),
        event(8, start=NOW + 9),
        event(9, start=0),
    ]
    minutes = Counter()
    for time, _, _, value in both_ways(tmp_path, setup(spread={"start": "start"}), events):
        minutes[time // (60 * 10**9) - NOW // 60] += value
    assert minutes == {-30: 91_666_667, **dict.fromkeys(range(-29, 0), 10**8), 0: 8_333_333 + 24}


def test_shares_are_whole_and_add_up_and_a_flow_is_counted_once():
    rng = random.Random(1)
    flows = [
        event(rng.randrange(-99, 10 ** rng.randrange(15)), d=rng.uniform(0, 900))
        for _ in range(300)
    ]
    reading = decoder(
        matrices={"m": TRAFFIC, "flows": {"row": "src"}},
        needs_time=True,
        positions=True,
        time="ts",
        spread={"duration": "d", "step": "10s", "longest": "10m"},
    )
    events = reading.decode(records(flows))
    updates, origins = events.matrices["m"]
    assert len(set(updates.positions.tolist())) == len(updates)
    assert events.matrices["flows"].updates.values.tolist() == [1] * len(flows)
    for number, each in enumerate(flows):
        own = events.records[origins] == number
        assert sum(map(int, updates.values[own])) == each["bytes"]
        end = NOW + each["d"]
        start = max(NOW, end - 600)
        for time, value in zip(
            events.times[origins[own]] // 10**10 * 10, updates.values[own], strict=True
        ):
            overlap = min(time + 10, end) - max(time, start)
            exact = each["bytes"] * overlap / (end - start)
            assert value == pytest.approx(exact, abs=1 + abs(each["bytes"]) * 1e-6)


@pytest.mark.parametrize(("late", "first"), [("count", (101, 0)), ("reject", (1, 1))])
def test_a_share_in_a_closed_window_is_late_like_any_event(late, first):
    changes = {
        "input": {"spread": {"start": "start"}},
        "window": {"grace": 30, "retain": 60, "late": late},
    }
    rig = Rig(
        merged(SETTINGS, changes) | {"estimates": {"volume": SETTINGS["estimates"]["volume"]}}
    )
    usual = {"src": "10.0.0.1", "dst": "a", "bytes": 1, "written": (START + 10**6) * 10**9}
    rig.work([usual | {"ts": START + second} for second in (0, 60, 100)])
    rig.work([usual | {"ts": START + 120, "start": START, "bytes": 200}])
    published = rig.merge()
    found = [published["volume", START + second] for second in (0, 60)]
    assert [(m["result"]["sum"], m["dropped"]) for m in found] == [first, (102, 0)]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"sampling": {"rate": "r"}}, "input.sampling.counters"),
        ({"sampling": {"counters": "b"}}, "needs a rate"),
        ({"sampling": {"counters": "b", "defaults": {ONE: 5}}}, "input.sampling.exporter"),
        ({"where": {"x": {"min": 2, "max": 1}}}, "nothing would match"),
        ({"where": []}, "alternatives"),
        ({"spread": {}}, "either start or duration"),
        ({"spread": {"start": "s", "step": "1s"}}, "120 steps"),
        ({"ignore_lines": "("}, "not a regular expression"),
        ({"format": "csv", "events": "e"}, "does not fit csv"),
    ],
)
def test_bad_settings_are_refused_with_the_cause(settings, message):
    with pytest.raises(ValidationError, match=message):
        InputConfig(**settings)


def test_definitions_in_a_circle_are_refused():
    with pytest.raises(UsageError, match="src needs a needs src"):
        decoder(TRAFFIC, fields={"src": "a", "a": "src"})


def test_rates_of_exporters_and_the_cap_can_change_under_stored_state():
    changed = InputConfig(format="goflow2", max_value=9, sampling={"overrides": {ONE: 5}})
    assert changed.identity() == {"format": "goflow2"}
    assert InputConfig(where={"x": {"not": 1}}).identity() == {"where": {"x": {"not": [1]}}}
