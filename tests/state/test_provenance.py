"""Leader epochs show where a log was truncated, and which snapshots belong together."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from consumer.state.position import Position
from consumer.worker import provenance

START = Position("t", 0, "id", 0)


def reading(position, epochs):
    """The position after reading records with these leader epochs."""
    offsets = position.offset + np.arange(len(epochs))
    runs = provenance.extend_epochs(position, offsets, np.array(epochs))
    return replace(position, offset=offsets.item(-1) + 1, last_record=offsets.item(-1), epochs=runs)


def truncation(position, log, first=0):
    def probe(offset):
        return (offset, log[offset]) if offset < len(log) else None

    return provenance.find_truncation(position, first, len(log), probe)


@given(st.lists(st.integers(0, 5), min_size=1, max_size=60), st.integers(0, 60), st.integers(0, 80))
def test_the_first_offset_that_differs_is_found(epochs, kept, grown):
    old = sorted(epochs)
    found = truncation(reading(START, old), old[:kept] + [9] * grown)
    assert found == (None if kept >= len(old) else (kept, True))


@pytest.mark.parametrize(("kept", "found"), [(20, (20, True)), (50, None)])
def test_the_last_record_may_have_become_an_aborted_one_or_been_compacted(kept, found):
    log = [0] * kept + [1] * 60
    readable = [*range(40), *range(55, len(log))]

    def probe(offset):
        return next(((at, log[at]) for at in readable if at >= offset), None)

    assert provenance.find_truncation(reading(START, [0] * 50), 0, len(log), probe) == found


def test_a_cut_in_records_that_have_expired_cannot_be_placed():
    assert truncation(reading(START, [0] * 50), [0] * 10 + [1] * 60, first=20) == (20, False)


@pytest.mark.parametrize("trimmed", [False, True])
def test_snapshots_of_one_history_are_told_from_those_of_another(trimmed):
    early, cut = reading(START, [0] * 900), reading(START, [0] * 1500)
    went_back = provenance.rewound_to(cut, 1000)
    read_on = reading(went_back, [3] * 800)
    zombie = reading(cut, [0] * 100)
    never_saw_the_cut = reading(early, [0] * 100 + [3] * 900)

    def related(head, share):
        return head.shares_history_with(share.trimmed() if trimmed else share)

    assert all(related(read_on, share) for share in (early, cut, went_back, read_on))
    assert related(went_back, read_on) and related(never_saw_the_cut, early)
    assert not related(read_on, zombie) and not related(went_back, zombie)
    assert not related(never_saw_the_cut, cut) and not related(never_saw_the_cut, went_back)


@given(st.lists(st.integers(0, 50), min_size=1, max_size=200), st.integers(1, 200), st.data())
def test_the_trail_never_misses_a_window(windows, step, data):
    trail = ()
    for at in range(0, len(windows), step):
        times = np.array(windows[at : at + step])
        trail = provenance.extend_trail(trail, times, at + np.arange(len(times)), 1)
    offset = data.draw(st.integers(0, len(windows) - 1))
    earliest = provenance.earliest_window_since(replace(START, trail=trail), offset)
    assert earliest <= min(windows[offset:]) and len(trail) <= 32
    assert len(set(windows)) > 32 or earliest == min(windows[offset:])
