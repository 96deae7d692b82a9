"""The comparisons with the release fail on a break, and pass on an addition."""

from dataclasses import make_dataclass

import pytest

from tests.compatibility import facts, library
from tests.compatibility.results import differences


def function_breaks(old, new):
    return library.breaks(library.describe({"f": old}), library.describe({"f": new}))


def released_function(of, k=10, *, seed=1):
    pass


@pytest.mark.parametrize(
    ("changed", "problem"),
    [
        (lambda of, *, seed=1: 0, "k is gone"),
        (lambda of, k=5, *, seed=1: 0, "the default of k is no longer 10"),
        (lambda of, k, *, seed=1: 0, "the default of k is no longer 10"),
        (lambda of, by=0, k=10, *, seed=1: 0, "k is no longer argument 2"),
        (lambda of, *, k=10, seed=1: 0, "k is no longer argument 2"),
        (lambda of, /, k=10, *, seed=1: 0, "of can no longer be given by name"),
        (lambda of, k=10, *, seed=1, by: 0, "the new parameter by has no default"),
    ],
)
def test_a_changed_parameter_is_a_break(changed, problem):
    assert function_breaks(released_function, changed) == [f"f: {problem}"]


@pytest.mark.parametrize(
    "extended",
    [
        lambda of, k=10, by=0, *, seed=1: 0,
        lambda of, k=10, *, by=0, seed=1, **more: 0,
        lambda of="rows", k=10, seed=1: 0,
    ],
)
def test_a_function_may_take_more(extended):
    assert function_breaks(released_function, extended) == []


def test_a_class_may_gain_members_but_not_lose_them():
    small = library.describe({"Item": make_dataclass("Item", ["key"])})
    large = library.describe({"Item": make_dataclass("Item", ["key", ("low", int, 0)])})
    assert library.breaks(small, large) == []
    assert library.breaks(large, small) == ["Item: low is gone", "Item.low is gone"]
    assert library.breaks(small, {}) == ["Item is gone", "Item.key is gone"]


def test_an_error_must_keep_its_base_class():
    old, new = (library.describe({"E": type("E", (base,), {})}) for base in (ValueError, OSError))
    assert library.breaks(old, new) == ["E is no longer a ValueError"]


@pytest.mark.parametrize(
    ("entry", "is_compatible"),
    [
        ("  -r, --role <all|worker|history>  New words.\n     [default: all]", True),
        ("  --role <all|worker>  Which.  [default: all]", False),
        ("  -r, --role <all|merger>  Which.  [default: all]", False),
        ("  -r, --role <all|worker>  Which.  [default: worker]", False),
        ("  -r, --role <all|worker>  Which.  [default: all; required]", False),
        ("  -r, --role  Which.  [default: all]", False),
    ],
)
def test_a_flag_keeps_its_spellings_choices_and_default(entry, is_compatible):
    released = facts.option_facts("run", "  -r, --role <all|worker>  Which.  [default: all]")
    assert (released <= facts.option_facts("run", entry)) == is_compatible


def test_a_message_may_gain_fields_but_not_lose_or_retype_them():
    released = facts.json_fields({"items": [{"key": "a", "value": 1}]}, "top")
    assert released <= facts.json_fields({"items": [{"key": "b", "value": 0.5}], "new": 0}, "top")
    assert not released <= facts.json_fields({"items": [{"key": "a"}]}, "top")
    assert not released <= facts.json_fields({"items": [{"key": "a", "value": "1"}]}, "top")


def test_a_released_sentence_that_is_missing_is_reported():
    released = set((facts.RELEASED / "commands.txt").read_text().splitlines())
    assert facts.lost("commands", released | {"matsketch query"}) == []
    assert facts.lost("commands", released - {"matsketch tail"}) == ["matsketch tail"]


@pytest.mark.parametrize(
    ("actual", "expected_differences"),
    [
        ({"sum": 10**12, "items": [0.1 + 0.2], "complete": True, "dropped": 0}, []),
        ({"sum": 10**12 + 1, "items": [0.3], "complete": True}, [".sum"]),
        ({"sum": 10**12, "items": [0.31], "complete": 1}, [".complete", ".items[0]"]),
        ({"items": [0.3, 0.3], "complete": True}, [".items", ".sum"]),
    ],
)
def test_results_may_differ_only_by_rounding_and_new_fields(actual, expected_differences):
    found = differences({"sum": 10**12, "items": [0.3], "complete": True}, actual)
    assert [sentence.split()[0] for sentence in found] == expected_differences
