"""Writes released/ by running the released program: `python -m tests.compatibility.record`.

Run it only to record more of what that program does. A file that it changes needs a review.
"""

import json
import re
import shutil
import subprocess
import sys
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

from tests.compatibility import facts, surfaces
from tests.compatibility.cases import CASES
from tests.compatibility.facts import RELEASED
from tests.compatibility.results import by_name
from tests.support.broker import real_kafka
from tests.support.released import released_program
from tests.support.service import Deployment, environment

# Runs in the released tree, and so may use its private modules.
LIST_KEYS = """
from typing import Literal, get_args, get_origin
from pydantic import BaseModel
from consumer.config.matrices import MatrixConfig
from consumer.config.model import Config
from consumer.estimates.base import Estimate
from consumer.estimates.registry import kind_class, kind_names

def show_model(model, prefix, skipped=()):
    for name, field in model.model_fields.items():
        if name not in skipped:
            print(prefix + (field.alias or name))
            show_type(field.annotation, prefix + (field.alias or name))

def show_type(annotation, key):
    if get_origin(annotation) is Literal:
        for value in get_args(annotation):
            print(f"{key}: {value}")
    elif isinstance(annotation, type) and issubclass(annotation, BaseModel):
        if not key.endswith(".groups"):  # a config gives only the path of this one
            show_model(annotation, key + ".")
    else:
        for inner in get_args(annotation):
            show_type(inner, key)

show_model(Config, "", ["matrices", "estimates"])
show_model(MatrixConfig, "matrices.*.")
show_model(Estimate, "estimates.*.")
for kind in kind_names():
    print(f"estimates.*.kind: {kind}")
    show_model(kind_class(kind), f"estimates.{kind}.", Estimate.model_fields)
"""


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


def record_configs(program):
    keys = subprocess.check_output([sys.executable, "-c", LIST_KEYS], env=environment(program.env))
    write_facts("config-keys", set(keys.decode().splitlines()))
    for name, case in CASES.items():
        with scratch_folder() as folder:
            write_json(f"estimate-{name}", by_name(case.estimate(program, folder)))
            if name == "kinds":
                write_facts("arrays", surfaces.array_names(folder / "arrays"))


def record_printed(program):
    with scratch_folder() as folder:
        write_facts("printed", surfaces.printed(program, folder))


def record_served(program):
    with real_kafka() as kafka, scratch_folder() as folder, ExitStack() as stack:

        def deploy(cluster, config, partitions):
            return stack.enter_context(Deployment(cluster, folder, config, partitions))

        write_facts("served", surfaces.served(program, deploy, kafka))


def record_chart(program):
    chart = program.root / "helm"
    shutil.copy(chart / "values.yaml", RELEASED / "default-values.yaml")
    for path in (chart / "ci").glob("*-values.yaml"):
        shutil.copy(path, RELEASED)
    write_facts("chart", facts.rendered_chart(program))


def record_sketches(program):
    script = Path(__file__).with_name("specimens.py")
    command = [sys.executable, script, RELEASED / "sketches"]
    subprocess.run(command, env=environment(program.env), check=True)


@contextmanager
def scratch_folder():
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder)


STEPS = {
    "names": record_names,
    "configs": record_configs,
    "printed": record_printed,
    "served": record_served,
    "chart": record_chart,
    "sketches": record_sketches,
}

if __name__ == "__main__":
    for step in sys.argv[1:] or STEPS:
        STEPS[step](released_program())
