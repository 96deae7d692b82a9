"""Which windows are marked when the input is cut while a host's clock is fast."""

import pytest
from msgspec.structs import replace

from tests.state.stored import SETTINGS, START
from tests.state.test_late_events import rig_with


def event(window):
    """Its record has the same time, as when the producer sets both."""
    ts = START + 60 * window
    return {"ts": ts, "src": "10.0.0.1", "dst": "a", "bytes": 1, "written": ts * 10**9}


def state_after(windows):
    rig = rig_with(late="count")
    rig.work([event(window) for window in windows])
    return rig.restore().state


def marked(state):
    starts = {window: (START + 60 * window) * 10**9 for window in range(100)}
    gaps = state.position.gaps
    return [w for w, at in starts.items() if any(gap.touches(at, at + 60 * 10**9) for gap in gaps)]


@pytest.mark.parametrize(
    ("kept", "cut", "expected"),
    [
        ([0, 1, 2, 55, 3], [4], [4]),
        ([0, 1, 2, 3], [55, 4], [4, 55]),
        ([0, 1, 2, 3], [55], [55]),
        ([w + skew for w in range(30) for skew in (0, 30)], [30, 60], [30, 60]),
        ([0, 1, 2, 3, 55], [1, 4], [1, 2, 4]),  # of closed windows, only the earliest is known
    ],
    ids=["before the cut", "in the cut", "alone", "all the time", "with a late event"],
)
def test_a_cut_does_not_mark_the_windows_up_to_the_fast_clock(kept, cut, expected):
    state = state_after(kept + cut)
    state.rewind(len(kept))
    assert marked(state) == expected


def test_a_snapshot_that_does_not_say_when_windows_were_touched_has_all_open_ones_marked():
    state = state_after([0, 1, 2, 55, 3, 4])
    state.position = replace(state.position, last_touched=())
    state.rewind(5)
    assert marked(state) == [4, 55]


def test_of_too_many_marked_stretches_the_closest_are_joined():
    ahead = list(range(50, 90, 2))
    state = state_after([0, 1, 2, 3, 4, *ahead])
    state.rewind(4)
    assert set(marked(state)) >= {4, *ahead}
    assert not set(marked(state)) & set(range(5, 50))


def test_a_cut_window_is_marked_when_its_batch_ends_in_a_late_event_that_no_matrix_wants():
    only_a = {"traffic": SETTINGS["matrices"]["traffic"] | {"where": {"dst": "a"}}}
    rig = rig_with(matrices=only_a, late="count")
    rig.work([event(window) for window in range(5)])
    rig.work([event(4), event(0) | {"dst": "b"}])
    state = rig.restore().state
    state.rewind(5)
    assert 4 in marked(state)
