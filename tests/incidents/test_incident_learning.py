"""What the detector learns, and what the service's ways of showing it windows must not do to it."""

from pathlib import Path

import numpy as np
import pytest

from benchmarks.incidents.flows import number
from benchmarks.incidents.monitor import Batch, Monitor
from sketches import CorruptSketchError, IncidentDetector, NewerFormatError
from sketches.core import pack_arrays, unpack_arrays
from tests.incidents.network import (
    ATTACKER,
    VICTIM,
    distinct,
    flood,
    normal,
    run,
    scan,
    trained,
)


def test_a_long_flood_stays_open():
    windows = run(trained(), 100, flood())
    assert all(windows)
    assert [item["state"] for item in distinct(windows)] == ["open"]


def test_a_repeated_attack_is_found_every_time():
    monitor = trained()
    heavy = Batch(number(ATTACKER), number(VICTIM), 1e9)
    for _ in range(15):
        # Its first window holds only a part of it, and is under every limit.
        windows = run(monitor, 1, heavy._replace(bytes=2e8)) + run(monitor, 2, heavy)
        assert [item["state"] for item in distinct(windows + run(monitor, 7))] == ["ended"]


def test_a_ramp_does_not_lift_its_own_limit():
    monitor = trained()
    windows = [run(monitor, 1, scan(round(5 * 1.5**step)))[0] for step in range(10)]
    assert [item["key"] for item in distinct(windows)] == [ATTACKER]


def test_the_working_day_is_learnt_but_is_not_expected_at_night():
    monitor = Monitor(size=1800)

    def day(busy):
        return [monitor.see(normal(monitor.now, 4 if n in busy else 1)) for n in range(48)]

    assert any(day(range(18, 34)))
    day(range(18, 34))
    assert not any(day(range(18, 34)))
    assert any(day([*range(4, 8), *range(18, 34)])[4:8])


def test_accept_after_makes_a_rise_normal():
    windows = run(trained(accept_after="10m"), 30, flood())
    assert [item["state"] for item in distinct(windows)] == ["ended"]
    assert all(windows[:10])
    assert not any(windows[11:])


def test_open_windows_decide_nothing():
    monitor = trained()
    assert not monitor.see(flood(), final=False)
    (opened,) = run(monitor, 1, flood())
    before = monitor.stored()
    for ahead in range(10):
        assert monitor.see(final=False, window=monitor.now + ahead) == opened
    assert monitor.stored() == before


def test_corrected_and_backfilled_windows_keep_their_first_result():
    monitor = trained()
    first = monitor.now
    windows = run(monitor, 2, flood()) + run(monitor, 5)
    monitor.restore(*monitor.stored())
    for n, items in enumerate(windows):
        assert monitor.see(scan(), window=first + n) == items
    assert not monitor.see(flood(), window=-100)
    assert not any(run(monitor, 2))


def test_incomplete_windows_are_no_drops_and_end_nothing():
    monitor = trained()
    assert not any(monitor.see(complete=False) for _ in range(5))
    opened = monitor.see(flood(), complete=False)
    assert [item["key"] for item in opened] == [VICTIM]
    assert [monitor.see(complete=False) for _ in range(5)] == [opened] * 5


def test_restarts_change_nothing():
    steady = trained()
    restarted = trained()
    for attacks in [[scan()]] * 3 + [[flood(), scan()]] * 3 + [[]] * 6:
        restarted.restore(*restarted.stored())
        assert run(restarted, 1, *attacks) == run(steady, 1, *attacks)
    assert restarted.stored() == steady.stored()


def test_the_first_stored_model_opens_with_its_incident():
    monitor = trained()
    monitor.restore(Path(__file__).with_name("model-1.bin").read_bytes(), 32)
    (item,) = distinct(run(monitor, 1, flood()) + run(monitor, 3))
    assert (item["start"], item["end"]) == ("1970-01-01T00:30:00Z", "1970-01-01T00:33:00Z")


def test_damaged_and_newer_models_are_refused():
    meta, arrays = unpack_arrays(trained().stored()[0])
    with pytest.raises(NewerFormatError):
        IncidentDetector.from_bytes(pack_arrays(meta | {"version": 2}, arrays))
    for name in arrays:
        with pytest.raises(CorruptSketchError):
            IncidentDetector.from_bytes(pack_arrays(meta, arrays | {name: np.zeros(3)}))
