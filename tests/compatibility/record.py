"""Writes released/ by running the released program: `python -m tests.compatibility.record`.

Run it only to record more of what that program does. A file that it changes needs a review.
"""

import json
import re
import sys

from tests.compatibility import facts
from tests.compatibility.facts import RELEASED
from tests.support.released import released_program


def write_facts(topic, found):
    (RELEASED / f"{topic}.txt").write_text("".join(f"{fact}\n" for fact in sorted(found)))


def write_json(name, mapping):
    """One entry to a line, so that a change is easy to review."""
    lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in mapping.items()]
    (RELEASED / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


def record_names(program):
    write_json("library", facts.library(program))
    listed = program.output("--help").partition("Commands:")[2]
    write_facts("commands", facts.commands(program, re.findall(r"^  (\w+)", listed, re.MULTILINE)))
    presets = [path.stem for path in (program.root / "config").glob("*.yaml")]
    write_facts("presets", facts.presets(program, presets))
    write_facts("chart-values", facts.chart_values(program))


STEPS = {"names": record_names}

if __name__ == "__main__":
    for step in sys.argv[1:] or STEPS:
        STEPS[step](released_program())
