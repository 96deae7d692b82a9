import decimal
import math
import random

import pytest
from hypothesis import given, seed
from hypothesis import strategies as st

from tests.decode.helpers import keys_of, numbers_of


def by_python(text):
    try:
        value = float(text)
    except ValueError:
        return "bad_number"
    return value if abs(value) <= 1e140 else "bad_number"


def test_every_spelling_of_1200():
    spellings = [1200, "1200", b"1.2e3", 1200.0, "1.2E+3", " 1200 ", "+1200", "01200", b"120000e-2"]
    assert numbers_of(spellings) == [1200] * len(spellings)


@pytest.mark.parametrize(
    "value",
    [b"NaN", b"Infinity", b"-Infinity", "nan", "inf", b"1e155", b"-1e999", "12abc", "0x10", "1e",
     "12 00", "-", ".", "--1", True, [1], {"a": 1}],
)  # fmt: skip
def test_what_is_no_usable_number_is_rejected_alone(value):
    assert numbers_of([1, value, 2]) == [1, "bad_number", 2]


def test_null_and_empty_text_are_missing():
    assert numbers_of([None, ""]) == ["missing_field"] * 2


def test_a_comma_needs_the_setting():
    texts = ["1,200", "1,5", "1.200", "1.234.567,5", "1,234,567.5", "0.500", "12,34,5"]
    bad = "bad_number"
    assert numbers_of(texts[:3]) == ["ambiguous", "ambiguous", 1.2]
    assert numbers_of(texts, decimal=",") == [1.2, 1.5, 1200, 1234567.5, bad, bad, bad]
    assert numbers_of(texts, decimal=".") == [1200, bad, 1.2, bad, 1234567.5, 0.5, bad]


def test_numbers_as_spreadsheets_show_them():
    texts = [
        "1 234,5",
        "1\u00a0234,5",
        "1\u202f234,5",
        "1'234,5",
        "\u22121 234,5",
        "1 2",
        "-\u22121",
    ]
    assert numbers_of(texts, decimal=",") == [*[1234.5] * 4, -1234.5, "bad_number", "bad_number"]


def test_a_json_number_keeps_its_point_whatever_the_setting():
    assert numbers_of([b"1.200", b"1.200e0"], decimal=",") == [1.2, 1.2]


@seed(1)
@given(st.lists(st.floats(-1e140, 1e140), max_size=30), st.sampled_from(["r", ".17e", ".3f", "g"]))
def test_floats_round_as_in_python(values, style):
    texts = [repr(value) if style == "r" else format(value, style) for value in values]
    assert numbers_of(texts) == list(map(by_python, texts))


@seed(2)
@given(st.lists(st.text("0123456789" * 2 + ".eE+-", min_size=1, max_size=28), max_size=30))
def test_any_text_reads_as_in_python(texts):
    assert numbers_of(texts) == list(map(by_python, texts))


@seed(3)
@given(st.floats(1e-320, 1e139))
def test_halfway_cases_round_as_in_python(value):
    with decimal.localcontext(prec=2000):
        middle = (decimal.Decimal(value) + decimal.Decimal(math.nextafter(value, math.inf))) / 2
        texts = [f"{number:f}" for number in (middle, middle.next_plus(), middle.next_minus())]
    assert numbers_of(texts) == list(map(float, texts))


def test_long_decimals_and_their_ties_round_as_in_python():
    generator = random.Random(4)
    digits = [str(generator.randrange(10 ** generator.randint(16, 19))) for _ in range(30_000)]
    texts = [f"{'-' * (i % 2)}{text[: i % 19]}.{text[i % 19 :]}" for i, text in enumerate(digits)]
    texts += [f"0.000{text}" for text in digits[:3000]]
    for power, tie in ((52, "5"), (51, "25"), (51, "75"), (50, "125"), (50, "375")):
        texts += [f"{2**power + generator.randrange(2**power)}.{tie}" for _ in range(300)]
    assert numbers_of(texts) == list(map(float, texts))


def test_integers_around_the_ends_of_a_word():
    values = [n + step for n in (2**53, 10**18, 2**63, 10**19, 2**64) for step in range(-12, 12)]
    values += [-value for value in values]
    assert numbers_of(values) == list(map(float, values))


def test_indices():
    assert keys_of([0, 99, "7", 7.0, "7e1", " 7", "007"], "index", size=100) == [
        0,
        99,
        7,
        7,
        70,
        7,
        7,
    ]
    bad = [100, -1, 1.5, "x", 2**64 + 1, b"1e30", b"7.00000000000000000000001", True]
    assert keys_of(bad, "index", size=100) == ["bad_index"] * len(bad)
    assert keys_of([0, 1, 3, 4], "index", size=3, base=1) == ["bad_index", 0, 2, "bad_index"]
    assert keys_of([2**62 - 1], "index", size=2**62) == [2**62 - 1]
