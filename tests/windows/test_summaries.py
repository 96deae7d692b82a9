"""A window's summary does not depend on how its updates came."""

import numpy as np
import pytest

from consumer.common.events import Events, MatrixUpdates
from consumer.estimates.config import Config
from consumer.estimates.sketch_plan import SketchPlan
from consumer.windows import split
from sketches import Updates
from tests.support.traffic import CONFIG, linear_sketches

BLUEPRINT = SketchPlan(Config.model_validate(CONFIG))


def summary_of(*batches):
    summary = BLUEPRINT.new_summary()
    for updates in batches:
        summary.update({"traffic": updates})
    return summary


@pytest.mark.parametrize("count", [0, 1, 400, 700, 900, 1200, 20_000])
def test_batches_partitions_and_storing_change_nothing(count):
    random = np.random.default_rng(count)
    updates = Updates(*random.integers(0, 500, (2, count)), random.integers(-99, 1500, count))
    whole, shares = summary_of(updates), random.integers(0, 5, count)
    parts = [updates.take(shares == share) for share in range(5)]
    added = BLUEPRINT.new_summary()
    for part in parts:
        added.merge(BLUEPRINT.summary_from_bytes(summary_of(part).to_bytes()))
    for other in (summary_of(*parts), added):
        assert linear_sketches(other) == linear_sketches(whole)
        assert other.updates == count
        exact = [summary.matrices["traffic"].exact is not None for summary in (other, whole)]
        assert exact[0] == exact[1]
        assert other.nbytes <= BLUEPRINT.max_nbytes


def test_split_puts_each_kept_update_in_its_window():
    random = np.random.default_rng(0)
    times, keep = random.integers(-300, 300, 200), random.random(200) < 0.7
    origins = np.sort(random.integers(0, 200, 500))  # some events give several updates, some none
    updates = Updates(origins, origins, np.arange(500))
    events = Events(np.arange(200), times, {"m": MatrixUpdates(updates, origins)}, [], 0)
    found = {start: parts["m"].values.tolist() for start, parts in split(events, 60, keep)}
    truth = {start: [] for start in sorted(set((times[keep] // 60 * 60).tolist()))}
    for value, origin in enumerate(origins):
        if keep[origin]:
            truth[times[origin] // 60 * 60].append(value)
    assert list(found.items()) == list(truth.items())
