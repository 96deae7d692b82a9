import json

import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st

from tests.decode.helpers import LABELS, decode, outcomes, reasons, triples

ONE, TWO = '{"a":"x","b":"y","v":1}', '{"a":"p","b":"q","v":2}'
BOTH = [("x", "y", 1), ("p", "q", 2)]
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=40),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text('abv.é"', max_size=2), inner)
    ),
    max_leaves=8,
)
STYLES = st.sampled_from(
    [
        {},
        {"separators": (",", ":")},
        {"indent": 2},
        {"ensure_ascii": False},
        {"separators": (" ,", " :")},
    ]
)


@pytest.mark.parametrize(
    "record",
    [f"{ONE}\n{TWO}", f"\ufeff{ONE}\r\n\r\n{TWO}\r\n", f"{ONE}{TWO}", f"[{ONE},{TWO}]",
     f"[]\n[ {ONE} ]\n{TWO}", json.dumps([json.loads(ONE), json.loads(TWO)], indent=2)],
)  # fmt: skip
def test_each_event_of_a_record_counts(record):
    events = decode([record], LABELS)
    assert (triples(events), events.records.tolist(), events.rejections) == (BOTH, [0, 0], [])


def test_dotted_names_reach_nested_and_flat_fields():
    matrix = {"row": "flow.src.ip", "col": "b"}
    found = [{"flow": {"src": {"ip": "1"}}}, {"flow.src": {"ip": "2"}}, {"flow.src.ip": "3"}]
    lost = [{"flow": [{"src": {"ip": "4"}}]}, {"other": {"flow.src.ip": "5"}}, {"src": {"ip": "6"}}]
    events = decode([event | {"b": "y"} for event in found + lost], matrix)
    assert [row for row, _, _ in triples(events)] == ["1", "2", "3"]
    assert reasons(events) == ["missing_field"] * 3


def test_keys_may_be_escaped_long_or_alike():
    names = ["größe", "😀", 'a"b', *(f"a_long_prefix_{i:03}_and_a_long_suffix" for i in range(300))]
    events = decode([{name: i for i, name in enumerate(names)}] * 2, {"fields": names})
    assert events.matrices["m"].updates.values.tolist() == list(range(len(names))) * 2


def test_empty_records_are_skipped_and_counted():
    events = decode([b"", b" \n", b"[]", ONE], LABELS)
    assert (events.skipped, events.records.tolist(), events.rejections) == (3, [3], [])


@pytest.mark.parametrize(
    "broken", ['{"a":"x","b":"y","v":1', '{"a":', "oops", '{"a":"x', "7", ONE + ","]
)
def test_a_broken_line_spares_its_neighbours(broken):
    events = decode([f"{ONE}\n{broken}\n{TWO}"], LABELS)
    assert (triples(events), reasons(events)) == (BOTH, ["malformed"])
    assert events.rejections[0].detail.startswith("event 2: ")
    assert triples(decode([f"{broken}\n[{ONE},{TWO}]"], LABELS)) == BOTH


def test_a_bad_element_spares_its_array_but_a_broken_array_is_rejected_whole():
    events = decode([f'[{ONE},null,{{"a":1,"b":1,"v":NaN}},{TWO}]'], LABELS)
    assert (triples(events), reasons(events)) == (BOTH, ["malformed", "bad_number"])
    for broken in (f"[{ONE},{TWO}", f"[{ONE},", f"[{ONE},]", f"[{ONE} {TWO}]", "["):
        events = decode([broken], LABELS)
        assert (triples(events), reasons(events)) == ([], ["malformed"])


def test_the_inside_of_a_broken_object_is_not_taken_for_an_event():
    events = decode(['{\n  "x": oops,\n  "inner":\n  ' + ONE + "\n}"], LABELS)
    assert (triples(events), reasons(events)) == ([], ["malformed"])


@seed(1)
@settings(max_examples=30)
@given(
    st.lists(st.tuples(st.text(), st.dictionaries(st.text("abv", max_size=2), VALUES)), max_size=4),
    STYLES,
)
def test_fields_are_found_among_any_others(events, style):
    texts = [
        json.dumps(others | {"é": {"k": label, "o": others}}, **style) for label, others in events
    ]
    decoded = decode([*texts, "\n".join(texts)], {"row": "é.k"})
    assert [row for row, _, _ in triples(decoded)] == [label for label, _ in events] * 2


@seed(2)
@given(VALUES, STYLES, st.randoms(use_true_random=False))
def test_damage_is_noticed_exactly_when_json_notices(value, style, random):
    whole = json.dumps({"x": value, "a": "k"}, **style).replace("\n", "\t")
    texts = [whole]
    for at in range(1, min(len(whole), 80)):
        sign = random.choice('"\\{}[],:0-+.eEu \x01')
        texts += [whole[:at] + sign + whole[at + skip :] for skip in (0, 1)]
        texts += [whole[:at] + whole[at + 1 :], whole[:at]]

    def is_broken(text):
        try:
            json.loads(text)
        except ValueError:
            return True
        return False

    events = decode(texts, {"row": "a"})
    malformed = {
        rejection.record for rejection in events.rejections if rejection.reason == "malformed"
    }
    assert malformed == {i for i, text in enumerate(texts) if is_broken(text)}


def test_a_repeated_key_keeps_its_last_value_as_in_json():
    events = decode(['{"a":"x","a":"y"}', '{"a":"x","a":null}'], {"row": "a"})
    assert outcomes(events, events.matrices["m"].updates.rows.tolist()) == ["y", "missing_field"]
