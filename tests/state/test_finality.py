"""When a window stops waiting for a partition."""

from consumer.estimates.config import Config
from consumer.merger.finality import Finality
from consumer.state.position import NEVER, PartitionId, Position
from tests.support.traffic import CONFIG

S = 10**9
BUSY, OTHER = PartitionId("t", 0), PartitionId("t", 1)
SETTINGS = CONFIG | {"window": {"size": 60, "grace": 30, "idle": 10}, "interval": 1}


def final_before(story):
    """After rounds of (clock, other's offset, its events, its end), while BUSY has closed 600 s."""
    finality = Finality(Config.model_validate(SETTINGS))
    for second, offset, events, end in story:
        heads = {
            BUSY: Position(*BUSY, None, second, events=second, closed_before=600 * S),
            OTHER: Position(*OTHER, None, offset, events=events),
        }
        found = finality.frontier(heads, {BUSY: second + 5, OTHER: end}, second * S).final_before
    return None if found == NEVER else found // S


def test_an_empty_partition_is_waited_for_until_it_is_idle():
    assert final_before([(1000, 0, 0, 0), (1009, 0, 0, 0)]) is None
    assert final_before([(1000, 0, 0, 0), (1010, 0, 0, 0)]) == 600


def test_an_idle_partition_holds_a_window_until_its_grace_is_over_by_the_clock():
    assert final_before([(500, 0, 0, 0), (569, 0, 0, 0)]) == 480
    assert final_before([(500, 0, 0, 0), (570, 0, 0, 0)]) == 540


def test_a_backlog_is_waited_for_however_long_it_stands_still():
    assert final_before([(1000, 5, 5, 9), (9000, 5, 5, 9)]) is None


def test_an_idle_partition_that_gets_records_is_waited_for_again():
    assert final_before([(1000, 0, 0, 0), (1020, 0, 0, 0), (1021, 0, 0, 7)]) is None


def test_a_trickle_of_rejected_records_holds_nothing_up():
    trickle = [(1000 + n, n, 0, n + 1) for n in range(15)]
    assert final_before(trickle) == 600
    assert final_before([*trickle, (1100, 14, 0, 99)]) is None


def test_a_trickle_of_events_is_not_idle():
    assert final_before([(1000 + n, n, n, n) for n in range(30)]) is None
