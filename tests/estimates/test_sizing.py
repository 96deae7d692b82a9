"""`matsketch plan`, held against what the sketches really take."""

import json
import re

import numpy as np
import pytest
import yaml
from rich.console import Console, Group
from typer.testing import CliRunner

from consumer.cli import build_app
from consumer.cli.init import presets
from consumer.cli.plan_tables import plan_view
from consumer.common.errors import UsageError
from consumer.estimates.loading import load_config
from consumer.estimates.sizing import check_memory, make_plan
from consumer.estimates.sketch_plan import SketchPlan
from sketches import Updates
from tests.estimates.keyed_support import ADDRESSES, address_keys, configured, summary_of
from tests.support.service import matsketch

ESTIMATES = {
    "talkers": {"kind": "top"},
    "scanners": {"kind": "top", "by": "fan"},
    "shape": {"kind": "low_rank"},
}


def flows(count):
    return Updates(*map(address_keys, np.random.default_rng(0).integers(0, 2**32, (2, count))))


def written(tmp_path, estimates, **settings):
    estimates = {name: {"matrix": "m", **options} for name, options in estimates.items()}
    path = tmp_path / "config.yaml"
    path.write_text(
        yaml.safe_dump({"matrices": {"m": ADDRESSES}, "estimates": estimates, **settings})
    )
    return path


def test_the_planned_window_is_what_a_full_one_takes():
    config = configured(ESTIMATES, ADDRESSES)
    plan, sketch_plan = make_plan(config), SketchPlan(config)
    full = summary_of(sketch_plan, flows(200_000))
    assert 0.8 * plan.partition.window_bytes <= full.nbytes <= plan.partition.window_bytes
    assert len(full.to_bytes()) <= plan.partition.window_bytes
    most = plan.matrices["m"].exact_entries
    assert summary_of(sketch_plan, flows(most)).matrices["m"].exact is not None
    assert summary_of(sketch_plan, flows(most + 1)).matrices["m"].exact is None


def test_a_shared_sketch_is_counted_once():
    plan = make_plan(configured(ESTIMATES, ADDRESSES))
    without = make_plan(
        configured({name: ESTIMATES[name] for name in ("talkers", "scanners")}, ADDRESSES)
    )
    saved = plan.partition.window_bytes - without.partition.window_bytes
    assert plan.estimates["talkers"].unshared_bytes == 0
    assert plan.estimates["shape"].unshared_bytes == saved < plan.estimates["shape"].bytes
    assert 0 < plan.estimates["talkers"].lower_bound_bytes < plan.estimates["talkers"].bytes


def test_a_small_matrix_is_planned_at_its_exact_size():
    axes = {side: {"field": side, "type": "index", "size": 12} for side in ("row", "col")}
    config = configured({"talkers": {"kind": "top"}}, axes)
    planned = make_plan(config).matrices["m"]
    full = summary_of(SketchPlan(config), Updates.from_matrix(np.ones((12, 12))))
    assert (planned.always_exact, planned.dense_bytes) == (True, 8 * 144)
    assert full.nbytes <= planned.bytes <= full.nbytes + 2048


def test_traffic_follows_the_interval_and_the_open_windows():
    window = {"size": "10s", "grace": "20s", "retain": 7}
    partition = make_plan(configured(ESTIMATES, window=window, interval="2s")).partition
    assert partition.open_windows == 3
    rate = (3 / 2 + 1 / 10) * partition.window_bytes
    assert partition.state_bytes_per_second == pytest.approx(rate, abs=1)
    assert partition.state_topic_bytes == 10 * partition.window_bytes


def test_each_way_out_of_a_refusal_works():
    limit = {"memory_limit": "100MiB"}
    with pytest.raises(UsageError, match="over the memory_limit of 100 MiB") as refusal:
        check_memory(configured(ESTIMATES, **limit), partitions=16)
    message = str(refusal.value)
    epsilon, names = re.search(r"epsilon: ([\d.]+) for ([^;]+);", message).groups()
    coarser = {name: {**ESTIMATES[name], "epsilon": epsilon} for name in names.split(", ")}
    check_memory(configured(ESTIMATES | coarser, **limit), partitions=16)
    enough = re.search(r"memory_limit: (\w+)", message)[1]
    check_memory(configured(ESTIMATES, memory_limit=enough), partitions=16)
    most = int(re.search(r"at most (\d+) partition", message)[1])
    check_memory(configured(ESTIMATES, **limit), partitions=most)
    with pytest.raises(UsageError):
        check_memory(configured(ESTIMATES, **limit), partitions=most + 1)


@pytest.mark.parametrize("kind", ["top", "distinct", "low_rank", "norm"])
def test_a_sketch_too_large_to_make_is_refused_with_an_epsilon_that_fits(tmp_path, kind):
    with pytest.raises(UsageError, match="would fit") as refusal:
        load_config(written(tmp_path, {"fine": {"kind": kind, "epsilon": 1e-7}}), {})
    epsilon = re.search(r"epsilon: ([\d.e-]+)", str(refusal.value))[1]
    check_memory(configured({"fine": {"kind": kind, "epsilon": epsilon}}, ADDRESSES))


@pytest.mark.parametrize("preset", presets())
def test_every_preset_fits_and_is_shown_both_ways(preset):
    result = CliRunner().invoke(build_app(), ["plan", "-c", str(presets()[preset])])
    assert result.exit_code == 0
    config, console = load_config(presets()[preset], {}), Console(width=100)
    with console.capture() as shown:
        console.print(Group(*plan_view(make_plan(config))))
    assert list(json.loads(result.stdout)["estimates"]) == list(config.estimates)
    assert all(name in shown.get() for name in config.estimates)


def test_a_refusal_exits_with_2_and_no_secret_is_printed(tmp_path):
    secrets = {"kafka": {"client": {"sasl.password": "hunter2"}}, "http": {"token": "hunter2"}}
    done = matsketch("plan", "-c", written(tmp_path, ESTIMATES, memory_limit="9MiB", **secrets))
    assert done.returncode == 2
    assert json.loads(done.stdout)["memory_limit_bytes"] == 9 * 2**20
    assert done.stderr.count("\n") == 1
    assert "What would fit" in done.stderr
    assert "hunter2" not in done.stdout + done.stderr
