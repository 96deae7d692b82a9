"""Which record times may close windows."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from consumer.common.events import NO_TIME, Events
from consumer.config.schema import WindowConfig
from consumer.estimates.config import Config
from consumer.merger.finality import Finality
from consumer.state.position import NEVER, Position
from consumer.worker.timeliness import classify_events
from tests.support.traffic import CONFIG, EPOCH

S = 10**9
WINDOW = WindowConfig(size=60, grace=30)
BEGINNING = Position("t", 0, None, 0)


def read(times, at=BEGINNING, record_times=None):
    """The verdicts and the position after records whose time, by default, is their event's."""
    times = np.asarray(times, np.int64)
    events = Events(np.arange(len(times)), times, {}, [], 0)
    found = classify_events(events, times if record_times is None else record_times, at, WINDOW)
    verdicts = [0] * len(times) if found.verdicts is None else found.verdicts.tolist()
    moved = {"watermark": found.watermark, "closed_before": found.closed_before}
    return verdicts, replace(at, clock=found.clock, **moved)


def steady(start, end, per_second=2):
    return EPOCH * S + np.arange(start * per_second, end * per_second) * S // per_second


@pytest.mark.parametrize("minutes", [10, 30, 55, 5_000_000])
@pytest.mark.parametrize("which", ["first", "one", "a burst", "two in five", "after a pause"])
def test_a_minority_with_a_fast_clock_makes_nothing_late_and_closes_nothing(minutes, which):
    true_times = steady(0, 1800)
    if which == "after a pause":
        true_times[600:] += 7200 * S
    every = np.arange(len(true_times))
    fast = {
        "first": every == 0,
        "one": every == 500,
        "a burst": (every >= 500) & (every < 800),
    }.get(which, (every + 3) % 5 < 2)
    times, position = true_times + fast * minutes * 60 * S, BEGINNING
    for at in range(0, len(times), 50):
        verdicts, position = read(times[at : at + 50], position)
        assert not any(verdicts)
        assert position.watermark <= true_times[at + 49]
    assert position.watermark == true_times[~fast][-1]


def test_hosts_with_many_different_fast_clocks_close_nothing():
    chance = np.random.default_rng(0)
    true_times = steady(0, 20_000)
    skews = chance.integers(600, 3300, len(true_times)) * (chance.random(len(true_times)) < 0.45)
    skews[:100] = 0
    verdicts, position = read(true_times + skews * S)
    assert not any(verdicts) and position.watermark == true_times[skews == 0][-1]


def test_a_real_pause_is_believed_once_the_new_times_have_run_for_six_minutes():
    _, before = read(steady(0, 100))
    _, doubting = read(steady(5000, 5359), before)
    assert doubting.watermark == before.watermark
    assert read(steady(5359, 5362), doubting)[1].watermark == steady(5359, 5362)[-1]


def test_the_merger_does_not_wait_for_that_if_its_own_clock_agrees():
    _, before = read(steady(0, 100))
    _, doubting = read(steady(5000, 5100), before)
    config = Config.model_validate(CONFIG | {"window": {"size": 60, "grace": 30, "idle": 1000}})
    for second, final_before in [(5100, 5040), (100, 60), (9000, 60)]:
        heads, ends = {doubting.id: doubting}, {doubting.id: 0}
        found = Finality(config).frontier(heads, ends, (EPOCH + second) * S)
        assert found.final_before == (EPOCH + final_before) * S


def test_old_data_that_is_written_now_may_jump_as_it_likes():
    times = (EPOCH + np.array([0, 40, 86_400, 10])) * S
    verdicts, position = read(times, record_times=np.full(4, (EPOCH + 10**6) * S))
    assert verdicts == [0, 0, 0, 1] and position.watermark == times[2]


@pytest.mark.parametrize("apart", [420, 3600, 86_400])
def test_sparse_records_keep_few_windows_open(apart):
    times = (EPOCH + apart * np.arange(300)) * S
    _, position = read(times)
    assert (times >= position.closed_before).sum() <= 8 + 3600 // apart


def test_records_in_random_order_do_not_keep_every_window_open():
    times = np.random.default_rng(1).permutation(steady(0, 30 * 86_400, 1)[::500])
    verdicts, _ = read(times)
    assert verdicts.count(0) < len(times) / 20


@given(st.lists(st.sampled_from([0, 5, 400, 4000, -4000]), max_size=60), st.integers(0, 60))
def test_nothing_depends_on_where_a_batch_ends(steps, cut):
    times = (EPOCH + np.cumsum(steps, dtype=np.int64)) * S
    first, middle = read(times[:cut])
    second, end = read(times[cut:], middle)
    assert (first + second, end) == read(times)


@given(st.lists(st.sampled_from([NEVER, NEVER + 1, -S, 0, S, 2**63 - 1]), max_size=20))
def test_times_at_the_ends_of_the_range_do_not_wrap_around(times):
    _, position = read(times, record_times=np.full(len(times), NO_TIME))
    assert position.watermark <= max(times, default=NEVER)
    assert min(position.clock.candidate_age, position.clock.beyond_age) >= 0
