"""What a program offers, as sets of sentences that are found through public surfaces alone.

The same functions describe the released tree and the checkout. A change is compatible when every
released sentence is still found.
"""

import json
import re
import subprocess
import sys
from pathlib import Path

import yaml

from tests.support.helm import helm
from tests.support.service import environment

RELEASED = Path(__file__).with_name("released")
# Kubernetes refuses an upgrade that changes one of these in a StatefulSet or a Deployment.
IMMUTABLE = ("selector", "serviceName", "podManagementPolicy", "volumeClaimTemplates")


def lost(topic, facts):
    """The released sentences on a topic that are not among `facts`."""
    return sorted(set((RELEASED / f"{topic}.txt").read_text().splitlines()) - facts)


def leaves(value, path=""):
    """Each (path, value) in nested mappings. A list counts as one value."""
    if isinstance(value, dict) and value:
        for key, inner in value.items():
            yield from leaves(inner, f"{path}.{key}" if path else key)
    else:
        yield path, value


def json_fields(value, path):
    """The path of every field in a JSON value, and the type of each one that is not null."""
    facts = {path}
    if isinstance(value, dict):
        # The keys of offsets are topic names, and a note is there only when it is needed.
        names = [] if path.endswith("offsets") else value.keys() - {"note"}
        for name in names:
            facts |= json_fields(value[name], f"{path}.{name}")
    elif isinstance(value, list):
        for item in value:
            facts |= json_fields(item, f"{path}[]")
    if value is not None:
        names = {dict: "an object", list: "a list", str: "text", bool: "true or false"}
        facts.add(f"{path} is {names.get(type(value), 'a number')}")
    return facts


def library(program):
    script = Path(__file__).with_name("library.py")
    printed = subprocess.check_output([sys.executable, script], env=environment(program.env))
    return json.loads(printed)


def commands(program, names):
    """The flags of these commands, from their help: spellings, values, choices and defaults."""
    facts = set()
    for name in ["", *names]:
        text = program.output(*name.split(), "--help")
        command = f"matsketch {name}".strip()
        facts.add(command)
        # An option's entry starts with a dash, and its further lines are indented more deeply.
        for entry in re.findall(r"^  -.*(?:\n {3,}.*)*", text, re.MULTILINE):
            facts |= option_facts(command, entry)
    return facts


def option_facts(command, entry):
    usage = re.split(r"\s{2,}", entry.strip())[0]
    flags = re.findall(r"(?:^|[ ,/])(--?[a-z][\w-]*)", usage)
    value = usage.rpartition(flags[-1])[2].strip()
    text = " ".join(entry.split())

    traits = ["takes a value" if value else "takes no value"]
    if "|" in value:
        traits += [f"accepts {choice}" for choice in re.findall(r"[\w-]+", value)]
    if default := re.search(r"\[default: ([^;\]]*)", text):
        traits.append(f"defaults to {default[1]}")
    if "required]" not in text:
        traits.append("may be left out")
    facts = {f"{command} {flag} {trait}" for flag in flags for trait in traits}
    return facts | {f"{command} {flag} means {max(flags, key=len)}" for flag in flags}


def presets(program, names):
    """What each preset reads and publishes. It may gain keys, matrices and estimates."""
    facts = set()
    for name in names:
        config = yaml.safe_load(program.output("init", name))
        for section in ("matrices", "estimates"):
            for key, definition in config.pop(section).items():
                facts.add(f"{name}: {section}.{key} = {json.dumps(definition, sort_keys=True)}")
        facts |= {f"{name}: {path} = {json.dumps(value)}" for path, value in leaves(config)}
    return facts


def chart_values(program):
    """The names of the chart's values and alerts, and the default of each switch."""
    chart = program.root / "helm"
    facts = set()
    for path, value in leaves(yaml.safe_load((chart / "values.yaml").read_text())):
        parts = path.split(".")
        facts |= {".".join(parts[:count]) for count in range(1, len(parts) + 1)}
        if isinstance(value, bool):
            facts.add(f"{path} defaults to {json.dumps(value)}")
    alerts = re.findall(r"alert: (\w+)", (chart / "files" / "alerts.yaml").read_text())
    return facts | {f"alert {name}" for name in alerts}


def rendered_chart(program):
    """What the released values files give: the resources, and which values reach each one."""
    facts = set()
    for path in RELEASED.glob("*-values.yaml"):
        values = yaml.safe_load(path.read_text())
        done = helm("template", "matsketch", program.root / "helm", "-n", "flows", values=values)
        assert done.returncode == 0, done.stderr
        for resource in filter(None, yaml.safe_load_all(done.stdout)):
            name = f"{path.stem}: {resource['kind']}/{resource['metadata']['name']}"
            facts.add(name)
            if resource["kind"] in ("StatefulSet", "Deployment"):
                for key in IMMUTABLE:
                    value = json.dumps(resource["spec"].get(key), sort_keys=True)
                    facts.add(f"{name} has {key} {value}")
            if resource["kind"] == "Secret":
                facts |= {f"{name} holds {key}" for key in resource["data"]}
            elif path.stem == "everything-values":
                text = json.dumps(resource, sort_keys=True)
                for key, value in leaves(values):
                    # A short text or a number could be found by chance.
                    is_distinctive = isinstance(value, list | str) and len(str(value)) > 8
                    if is_distinctive and json.dumps(value, sort_keys=True)[1:-1] in text:
                        facts.add(f"{name} takes {key}")
    return facts
