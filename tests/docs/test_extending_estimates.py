"""An estimate is added from outside the package, with nothing but what the page says."""

import json
import os
import re
import subprocess
import sys
from collections import Counter

import pytest
import yaml

from tests.support import ROOT
from tests.support.service import matsketch
from tests.support.traffic import traffic

PAGE = (ROOT / "docs" / "extending.md").read_text()
SECTION = PAGE.split("\n## Adding an estimate")[1].split("\n## ")[0]
BLOCKS = dict(re.findall(r"```(\w+)\n(.*?)```", SECTION, re.S))


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The environment of a process that has the page's package."""
    package, site = tmp_path_factory.mktemp("package"), tmp_path_factory.mktemp("site")
    (package / "concentration.py").write_text(BLOCKS["python"])
    (package / "pyproject.toml").write_text(BLOCKS["toml"])
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--target", site, package]
    subprocess.run(pip, check=True)
    return {"PYTHONPATH": os.pathsep.join([str(ROOT), str(site)])}


def events(count):
    return [event | {"bytes": abs(event["bytes"])} for event in traffic(count)]


def true_share(some):
    sums = Counter()
    for event in some:
        sums[event["src"]] += event["bytes"]
    return sum(value for _, value in sums.most_common(2)) / sums.total()


@pytest.mark.parametrize(("count", "error"), [(100, 1e-12), (60_000, 0.02)])
def test_it_estimates_a_file(installed, tmp_path, count, error):
    (tmp_path / "config.yaml").write_text(BLOCKS["yaml"])
    (tmp_path / "flows.json").write_text("\n".join(map(json.dumps, events(count))))
    done = matsketch("estimate", "-c", "config.yaml", "flows.json", env=installed, cwd=tmp_path)
    message = json.loads(done.stdout)
    assert message["kind"] == "concentration"
    assert message["result"]["value"] == pytest.approx(true_share(events(count)), rel=error)


def test_the_service_publishes_it(installed, embedded_kafka, deploy):
    deployment = deploy(
        embedded_kafka, yaml.safe_load(BLOCKS["yaml"]) | {"window": {"size": "all"}}
    )
    deployment.produce(events(100))
    deployment.start(env=installed)
    (message,) = deployment.wait_for("top_two", 100)
    assert message["result"]["value"] == pytest.approx(true_share(events(100)))


def test_a_broken_package_is_named(tmp_path):
    info = tmp_path / "concentration-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: concentration\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[matsketch.estimates]\nconcentration = absent:Kind\n")
    (tmp_path / "config.yaml").write_text(BLOCKS["yaml"])
    path = {"PYTHONPATH": os.pathsep.join([str(ROOT), str(tmp_path)])}
    done = matsketch("plan", "-c", tmp_path / "config.yaml", env=path)
    assert done.returncode == 2
    assert "cannot load the kind 'concentration' (absent:Kind)" in done.stderr
