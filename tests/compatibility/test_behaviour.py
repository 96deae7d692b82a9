"""A released config means what it meant, and what the program gives has the fields it had."""

import json

import pytest
import yaml

from tests.compatibility import surfaces, workload
from tests.compatibility.cases import CASES, keys_used
from tests.compatibility.facts import RELEASED, lost
from tests.compatibility.results import by_name, differences
from tests.support.processes import free_port
from tests.support.released import CHECKOUT
from tests.support.service import MATSKETCH, Service, environment

SMALL = {"matrices": {"m": {"row": "a"}}, "estimates": {"sum": {"kind": "totals", "matrix": "m"}}}


def test_the_cases_use_every_released_config_key_and_value():
    used = set().union(*(keys_used(case.config) for case in CASES.values()))
    assert lost("config-keys", used) == []


@pytest.mark.parametrize("name", CASES)
def test_a_released_config_gives_the_released_results(name, tmp_path):
    released = json.loads((RELEASED / f"estimate-{name}.json").read_text())
    today = by_name(CASES[name].estimate(CHECKOUT, tmp_path))
    assert list(today) == list(released)
    assert list(differences(released, today)) == []
    if name == "kinds":
        assert lost("arrays", surfaces.array_names(tmp_path / "arrays")) == []


def test_plan_and_replay_print_the_released_fields(tmp_path):
    assert lost("printed", surfaces.printed(CHECKOUT, tmp_path)) == []


def test_the_service_keeps_its_routes_metrics_and_message_fields(kafka, deploy):
    assert lost("served", surfaces.served(CHECKOUT, deploy, kafka)) == []


@pytest.mark.parametrize(
    ("command", "status"),
    [
        ("inspect bad.checkpoint", 1),
        ("plan -c bad.yaml", 2),
        ("plan --unknown", 2),
        ("estimate -c good.yaml bad.jsonl", 3),
    ],
)
def test_exit_statuses(command, status, tmp_path):
    (tmp_path / "good.yaml").write_text(yaml.safe_dump(SMALL | {"window": {"size": "all"}}))
    (tmp_path / "bad.yaml").write_text(yaml.safe_dump(SMALL | {"unknown": 1}))
    (tmp_path / "bad.jsonl").write_text('{"a": 1}\n{"b": 1}\n')
    (tmp_path / "bad.checkpoint").write_text("damaged")
    done = CHECKOUT.run(*command.split(), cwd=tmp_path)
    assert done.returncode == status, done.stderr


def test_the_default_topics_group_folder_and_grace(embedded_kafka, tmp_path):
    """These names are not unique, so the test needs a cluster of its own."""
    embedded_kafka.create_topic(name="flows")
    # The first window closes at 90 s, so only the last of these events is late.
    events = [{"a": 1, "ts": workload.START + seconds} for seconds in (0, 89, 1, 90, 2)]
    embedded_kafka.produce("flows", events, partition=0)
    port = free_port()
    config = SMALL | {
        "kafka": {"bootstrap_servers": embedded_kafka.bootstrap_servers},
        "input": {"time": "ts"},
        "http": {"port": port},
    }
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(config))
    command = [*MATSKETCH, "run", "-c", "config.yaml"]
    state_dir = tmp_path / "state"
    with Service(
        command, tmp_path / "log", port, state_dir, env=environment(), cwd=tmp_path
    ) as run:
        run.wait_until(lambda: embedded_kafka.partitions("estimates"), "the output topic")
        run.wait_until(lambda: embedded_kafka.read("estimates"), "an estimate", timeout=180)
        assert json.loads(run.get("/api/")[1])["interval_seconds"] == 5
        run.wait_until(lambda: embedded_kafka.read("matsketch.rejected"), "the late event")
    (late,) = embedded_kafka.read("matsketch.rejected")
    assert json.loads(late.value()) == events[-1]
    assert embedded_kafka.read("matsketch.state")
    assert (state_dir / "matsketch" / "flows-0.checkpoint").exists()
