import ipaddress
import itertools

import pytest
from hypothesis import given, seed
from hypothesis import strategies as st

from consumer.config.groups import Groups, parse_prefix
from sketches import Keys
from tests.decode.helpers import decode, keys_of, triples


def by_ipaddress(text):
    try:
        address = ipaddress.ip_address(int(text) if text.isdigit() else text)
    except ValueError:
        return "bad_address"
    return str(getattr(address, "ipv4_mapped", None) or address)


def test_every_spelling_of_an_ipv4_address_is_one_key():
    spellings = ["10.0.0.1", "::ffff:10.0.0.1", "::FFFF:a00:1", 167772161, "167772161",
                 0xFFFF0A000001, " 10.0.0.1 ", "10.0.0.1/32"]  # fmt: skip
    events = decode([{"x": value} for value in spellings], {"row": {"field": "x", "type": "ip"}})
    ids = events.matrices["m"].updates.rows.ids(1).tolist()
    assert ids == Keys.addresses(["10.0.0.1"]).ids(1).tolist() * len(spellings)


def test_ipv6_is_printed_in_its_short_form():
    spellings = ["2001:DB8::1", "2001:0db8:0000:0000:0000:0000:0000:0001", "2001:db8:0::0:1"]
    assert keys_of(spellings, "ip") == ["2001:db8::1"] * 3


@pytest.mark.parametrize(
    "value",
    ["10.0.0", "10.0.0.256", "010.0.0.1", "1.2.3.4.5", "1.2.3.4:80", "host", ":::", "1::2::3",
     "1.2.3.4/33", "1.2.3.4/", "::/129", "/8", " ", -1, 1.5, 2**128, True, ["1.2.3.4"]],
)  # fmt: skip
def test_a_bad_address_is_rejected_alone(value):
    assert keys_of(["1.1.1.1", value, "::1"], "ip") == ["1.1.1.1", "bad_address", "::1"]


@seed(1)
@given(st.lists(st.ip_addresses(), max_size=20), st.sampled_from(["compressed", "exploded", "int"]))
def test_addresses_agree_with_ipaddress(addresses, form):
    texts = [str(int(a)) if form == "int" else getattr(a, form).upper() for a in addresses]
    assert keys_of(texts, "ip") == list(map(by_ipaddress, texts))


OCTETS = st.sampled_from(["", "0", "00", "01", "9", "25", "099", "255", "256", "999", "1000", "2a"])
GROUPS = st.sampled_from(["", "0", "1", "ffff", "AbC", "12345", "g", "1.2.3.4", "1.2.3"])
NEAR_MISSES = st.lists(OCTETS, min_size=3, max_size=5).map(".".join) | st.lists(
    GROUPS | st.just("1"), min_size=2, max_size=10
).map(":".join)


@seed(2)
@given(st.lists(NEAR_MISSES, min_size=20, max_size=40))
def test_near_misses_agree_with_ipaddress(texts):
    assert keys_of(texts, "ip") == list(map(by_ipaddress, texts))


@seed(3)
@given(
    st.lists(st.ip_addresses().map(str).map(by_ipaddress)), st.integers(0, 32), st.integers(0, 128)
)
def test_prefixes_agree_with_ipaddress(texts, v4, v6):
    networks = [f"{text}/{v6 if ':' in text else v4}" for text in texts]
    expected = Keys.addresses(networks).tolist()
    assert keys_of(texts, "ip", prefix_v4=v4, prefix_v6=v6) == expected
    assert keys_of(networks, "ip") == expected


def test_groups_take_the_longest_match_and_leave_the_rest(tmp_path):
    path = tmp_path / "sites.csv"
    path.write_text("prefix,name\n10.0.0.0/8,corp\n10.1.2.128/25,lab\n::/0,six\n")
    addresses = ["10.9.9.9", "10.1.2.200", "10.1.2.100", "11.1.2.3", "2001:db8::1"]
    expected = ["corp", "lab", "corp", "11.1.0.0/16", "six"]
    assert keys_of(addresses, "ip", groups=str(path), prefix_v4=16) == expected


NETWORKS = st.builds(
    lambda start, bits, length: ipaddress.ip_network(
        (start + bits, (32 if start < 2**32 else 128) - length), strict=False
    ),
    st.sampled_from([0, 2**32 - 64, 2**64 - 64, 2**64, 2**128 - 64]),
    st.integers(0, 63),
    st.integers(0, 6) | st.just(32),
)


@seed(4)
@given(st.lists(NETWORKS, min_size=1, max_size=20, unique=True), st.lists(NETWORKS, max_size=20))
def test_groups_agree_with_a_linear_search(networks, probes):
    names = tuple((parse_prefix(str(network)), f"in {network}") for network in networks)
    addresses = [probe[end] for probe in probes for end in (0, -1)]
    expected = []
    for address in addresses:
        around = [network for network in networks if address in network]
        expected.append(f"in {max(around, key=lambda n: n.prefixlen)}" if around else str(address))
    assert keys_of(list(map(str, addresses)), "ip", groups=Groups(path="", names=names)) == expected


@seed(5)
@given(st.lists(st.text(max_size=40), max_size=20))
def test_labels_stay_text(texts):
    assert keys_of(texts, "label") == texts


def test_utf8_is_checked_as_in_python():
    edges = b"a\x80\x8f\x90\x9f\xa0\xbf\xc0\xc2\xe0\xed\xef\xf0\xf4\xf5"
    raws = [bytes(raw) for size in range(5) for raw in itertools.product(edges, repeat=size)]

    def by_python(raw):
        try:
            return raw.decode()
        except UnicodeDecodeError:
            return "bad_label"

    assert keys_of([b'"%s"' % raw for raw in raws], "label") == list(map(by_python, raws))


def test_odd_labels():
    values = [443, "443", "007", True, b'"\\ud800"', b"NaN", [1], None, "x" * 1024, "x" * 1025]
    assert keys_of(values, "label") == [
        "443", "443", "007", "true", "bad_label", "bad_label", "bad_label", "missing_field",
        "x" * 1024, "limit",
    ]  # fmt: skip


def test_a_pair_of_fields_is_one_key():
    matrix = {
        "row": {"field": ["ip", "port"], "type": "ip", "prefix_v4": 24},
        "col": {"field": ["ip", "port"], "type": ["ip", "index"]},
    }
    events = decode([{"ip": "10.0.0.1", "port": 443}, {"ip": "10.0.0.1"}], matrix)
    assert triples(events) == [(("10.0.0.0/24", "443"), ("10.0.0.1", 443), 1)]
    assert events.rejections[0].detail == "port is missing or empty"
