import subprocess
from pathlib import Path

import yaml

from tests.support.helm import CHART, Release, example_values
from tests.support.tools import require_tool

CASES = Path(__file__).with_name("alert_cases.yaml")
RULES = yaml.safe_load((CHART / "files" / "alerts.yaml").read_text())["groups"][0]["rules"]


def promtool(*arguments):
    done = subprocess.run([require_tool("promtool"), *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_alerts_fire_when_they_should_and_only_then():
    assert [rule["alert"] for rule in RULES if rule["alert"] not in CASES.read_text()] == []
    promtool("test", "rules", CASES)


def test_the_chart_scopes_the_rules_to_its_release_and_applies_overrides(tmp_path):
    release = Release(example_values("everything"), name="east")
    spec = release.one("PrometheusRule")["spec"]
    (tmp_path / "rules.yaml").write_text(yaml.safe_dump(spec))
    promtool("check", "rules", tmp_path / "rules.yaml")

    rules = {rule["alert"]: rule for rule in spec["groups"][0]["rules"]}
    assert rules.keys() == {rule["alert"] for rule in RULES} - {"MatsketchEstimateFailing"}
    assert rules["MatsketchLagging"]["for"] == "30m"
    assert rules["MatsketchLagging"]["labels"] == {"severity": "critical"}
    job = release.one("ServiceMonitor")["spec"]["endpoints"][0]["relabelings"][0]["replacement"]
    for rule in rules.values():
        assert rule["expr"].count("{") == rule["expr"].count(f'{{namespace="flows",job="{job}"}}')
