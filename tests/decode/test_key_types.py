"""Everything that compares or writes keys agrees with the decoder about their type."""

import json

import pyarrow as pa
import pytest
from pyarrow import feather

from consumer.common.errors import UsageError
from consumer.estimates.config import Config
from consumer.estimates.sketch_plan import SketchPlan
from consumer.files.outgoing import outgoing
from consumer.replay.request import Request
from consumer.web.axes import describe_matrix

TYPED = {"field": "dst_addr", "type": "ip"}
TOTALS = {"kind": "totals"}


def configured(first, second, estimate=TOTALS):
    """The matrices a and b have these rows, and a has the second axis as its columns."""
    return Config.model_validate(
        {
            "kafka": {"input_topics": ["flows"]},
            "input": {"format": "goflow2"},
            "window": {"size": "all"},
            "matrices": {"a": {"row": first, "col": second}, "b": {"row": second}},
            "estimates": {"e": {"matrix": "a", **estimate}},
        }
    )


COMPARING = [
    {"kind": "resemblance", "with": "b"},
    {"kind": "product", "with": "b"},
    {"kind": "norm", "p": 1, "psd": True},
]
ALIKE = [
    ("src_addr", TYPED),
    (["src_addr", "src_port"], {"field": ["dst_addr", "dst_port"], "type": ["ip", "label"]}),
]
UNLIKE = [
    ("src_addr", "src_as"),
    (["src_as", "src_port"], "dst_as"),
    ({"field": ["src_addr", "src_port"], "type": "ip"}, TYPED),
]


@pytest.mark.parametrize("estimate", COMPARING)
@pytest.mark.parametrize("axes", ALIKE)
def test_estimates_accept_keys_that_can_match(axes, estimate):
    assert "a" in SketchPlan(configured(*axes, estimate)).plans


@pytest.mark.parametrize("estimate", COMPARING)
@pytest.mark.parametrize("axes", UNLIKE)
def test_estimates_refuse_keys_that_cannot_match(axes, estimate):
    with pytest.raises((ValueError, UsageError), match=r"ever match|of one type"):
        SketchPlan(configured(*axes, estimate))


def test_replay_compares_the_real_types():
    assert Request.checked(configured("src_addr", TYPED), "max-cut", "a", {}).matrix == "a"
    with pytest.raises(UsageError, match="ip rows and label columns"):
        Request.checked(configured("src_addr", "src_as"), "max-cut", "a", {})


def test_the_api_gives_the_real_type_and_the_fingerprint_the_declared_one():
    config = configured("src_addr", "src_as")
    described = describe_matrix("a", config.matrices["a"], config.input)
    assert (described["row"]["type"], described["col"]["type"]) == ("ip", "label")
    assert config.matrices["a"].identity()["row"] == {"field": "src_addr", "groups": None}


def test_binary_addresses_in_a_file_are_sent_as_addresses(tmp_path):
    table = pa.table({"src_addr": [bytes([10, 0, 0, 1])], "src_as": [7]})
    feather.write_feather(table, tmp_path / "flows")
    with outgoing(configured("src_addr", "src_as"), [str(tmp_path / "flows")]) as found:
        ((_, record, _),) = found.records
    assert json.loads(record) == {"src_addr": "10.0.0.1", "src_as": 7}
