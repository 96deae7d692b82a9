"""Every name that was released is still there, and still takes what it took."""

import json

from tests.compatibility import facts, library
from tests.compatibility.facts import RELEASED, lost
from tests.support.released import CHECKOUT

COMMANDS = ["demo", "init", "plan", "run", "estimate", "produce", "tail", "inspect", "replay"]
PRESETS = ["goflow2", "graph-challenge", "matrix", "pmacct", "regression"]


def test_the_library_takes_every_released_call():
    released = json.loads((RELEASED / "library.json").read_text())
    assert library.breaks(released, facts.library(CHECKOUT)) == []


def test_commands_keep_their_flags():
    assert lost("commands", facts.commands(CHECKOUT, COMMANDS)) == []


def test_presets_keep_their_settings_and_estimates():
    assert lost("presets", facts.presets(CHECKOUT, PRESETS)) == []


def test_the_chart_keeps_its_values_and_alerts():
    assert lost("chart-values", facts.chart_values(CHECKOUT)) == []


def test_released_chart_values_give_resources_that_can_be_upgraded():
    assert lost("chart", facts.rendered_chart(CHECKOUT)) == []
