import io

import pytest
from hypothesis import given
from hypothesis import strategies as st
from rich.console import Console

from consumer.cli.render import render

WINDOW = {"start": "2026-01-05T10:00:00Z", "end": "2026-01-05T10:01:00Z"}


def shown(result, **fields):
    message = {"estimate": "e", "kind": "k", "window": WINDOW, "status": "final", "updates": 1200}
    console = Console(file=io.StringIO(), width=100)
    console.print(render(message | {"result": result} | fields))
    return console.file.getvalue()


def words(text):
    return " ".join(text.replace("─", "").split())


def test_incidents_show_their_summaries_as_text():
    first = {"id": "7f", "state": "open", "type": "flood", "start": WINDOW["start"], "end": None}
    second = {"id": "8a", "state": "ended", "type": "scan", **WINDOW, "summary": "[red]x\x1b"}
    items = [first | {"summary": "3 Gbit/s to 198.51.100.0/22", "value": 1}, second]
    assert words(shown({"items": items}, kind="incidents")).endswith(
        "OPEN flood 3 Gbit/s to 198.51.100.0/22 since 2026-01-05 10:00:00 UTC · id 7f "
        "ENDED scan [red]x\\x1b 2026-01-05 10:00:00 to 10:01:00 UTC · id 8a"
    )


def test_the_heading():
    heading = "e k · 2026-01-05 10:00:00 to 10:01:00 UTC · final · 1,200 updates incomplete ALARM"
    assert words(shown({"alarm": True}, complete=False)).startswith(heading)


@pytest.mark.parametrize(
    ("result", "text"),
    [
        ({"sum": 49001404.0}, "sum 49,001,404"),
        ({"value": 0.5, "low": 0.25, "high": 0.75}, "value 0.5 (0.25 to 0.75)"),
        ({"residual": 2, "residual_low": 1, "residual_high": None}, "residual 2 (1 to none)"),
        (
            {"items": [{"key": [["10.0.0.1", "80"], 1234], "value": 5, "low": 4, "high": 6}]},
            "# key value low high 1 10.0.0.1 80 → 1234 5 4 6",
        ),
        (
            {"items": [{"key": "a", "value": 5, "low": 5, "high": 5}], "floor": 0},
            "# key value 1 a 5 floor 0",
        ),
        (
            {"coefficients": [2, 3], "features": ["F1"], "coefficients_low": [1, 2]},
            "# feature value low 1 F1 2 1 2 intercept 3 2",
        ),
        ({"components": [{"value": 3, "rows": [{"key": "a", "weight": 0.6}]}]}, "1 3 a 0.6"),
    ],
)
def test_results(result, text):
    assert words(shown(result)).endswith(text)


names = st.sampled_from(["key", "value", "low", "high", "items", "coefficients", "features"])
anything = st.recursive(
    st.none() | st.booleans() | st.floats(allow_nan=False, allow_infinity=False) | st.text(),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(names | st.text(), inner, max_size=4)
    ),
    max_leaves=12,
)


@given(anything)
def test_any_result_is_shown_as_printable_text(result):
    assert shown(result).replace("\n", "").isprintable()
