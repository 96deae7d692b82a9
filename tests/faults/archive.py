"""For tests in which windows are retired, so that only the merger's ledger remembers them."""

from consumer.estimates.config import Config
from consumer.estimates.sketch_plan import SketchPlan
from sketches import Updates
from tests.faults.stage import eventually
from tests.support import traffic

RETIRING = {
    "window": {"retain": 2},
    "estimates": {
        "ever": {"kind": "totals", "matrix": "traffic", "over": "all"},
        "ever_energy": {"kind": "norm", "matrix": "traffic", "over": "all", "epsilon": 0.3},
    },
}


def wait_for_retirement(stage):
    """Until all but the last few windows have been deleted from the state topic."""
    stage.wait_for_commits()
    newest = max(event["ts"] for event in stage.events)
    limit = (newest - 4 * traffic.WINDOW) * 10**9

    def retired():
        values = {record.key(): record.value() for record in stage.kafka.read(stage.state_topic)}
        keys = (key.split(b"/") for key, value in values.items() if value)
        return all(int(key[3]) >= limit for key in keys if key[0] == b"window")

    eventually(retired, "old windows to be retired")


def assert_same_over_all_time(stage):
    events = stage.events
    volumes = stage.wait_for("volume", len(events), final=True)
    assert traffic.published_sums(volumes) == traffic.true_sums(events)
    stage.assert_every_total_was_exact()
    retained, undisturbed = (
        stage.stored_sketches(),
        traffic.undisturbed_sketches(stage.config, events),
    )
    assert retained and retained.items() <= undisturbed.items()

    def latest(name):
        found = (m for m in stage.estimates(name) if m["window"] == volumes[-1]["window"])
        return next((message for message in found if message["status"] == "final"), {})

    eventually(
        lambda: all(latest(name).get("updates") == len(events) for name in RETIRING["estimates"]),
        f"all-time estimates of {len(events)} updates",
    )
    blank = SketchPlan(Config.model_validate(stage.config)).needs["ever_energy"]["norm"].sketch
    columns = ([event[field] for event in events] for field in ("src", "dst", "bytes"))
    energy = blank.empty().update(Updates(*columns)).norm().value
    assert latest("ever")["result"] == {"sum": sum(event["bytes"] for event in events)}
    assert latest("ever_energy")["result"]["value"] == energy
    assert all(message["complete"] for message in stage.messages())
