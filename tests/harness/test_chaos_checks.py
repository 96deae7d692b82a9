"""The chaos run's checks pass a right run, and fail each kind of wrong one."""

import json
from datetime import UTC, datetime

import pytest

from benchmarks.faults.chaos.checks import Verdict
from benchmarks.faults.chaos.recording import Recording

T = 1_767_600_000
FIRST, SECOND = T, T + 10
# Offset, time, input elections before it, and value. An election at T + 15 cuts the value 4.
RECORDS = [(0, T + 1, 0, 1), (1, T + 11, 0, 2), (2, T + 12, 0, 4), (2, T + 17, 1, 8)]
RECORDS += [(3, T + 18, 1, 16)]
CUT = [
    {"time": T + 15, "what": "fault", "kind": "input election"},
    {"time": T + 16, "what": "input cut", "kept": {"0": 2}},
]


def total(start, time, offset, updates, value, **changes):
    start, end = (datetime.fromtimestamp(at, UTC).isoformat() for at in (start, start + 10))
    return {
        "time": T + time,
        "kind": "totals",
        "window": {"start": start, "end": end},
        "status": "final",
        "complete": True,
        "updates": updates,
        "dropped": 0,
        "offsets": {"input/0": offset},
        "result": {"sum": value},
    } | changes


def right_run():
    return [
        total(FIRST, 13, 3, 1, 1),
        total(SECOND, 16, 3, 2, 6, status="open"),  # the cut is not noticed yet
        total(SECOND, 30, 4, 4, 30, complete=False),
    ]


def problems(folder, totals, journal=()):
    recording = Recording(folder)
    recording.add_acks(
        [(0, offset, 1000 * ts, cuts, 1, ts, 0, 0, value) for offset, ts, cuts, value in RECORDS]
    )
    messages = [
        each | {"estimate": name} for each in totals for name in ("volume", "talkers", "energy")
    ]
    over = {"start": None, "end": totals[-1]["window"]["end"]}
    ever = total(SECOND, 200, 4, 5, 31, estimate="ever", over=over, complete=False)
    output = [{"ms": 1000 * each["time"], "message": each} for each in [*messages, ever]]
    for name, lines in [("output", output), ("journal", [*CUT, *journal])]:
        (folder / f"{name}.jsonl").write_text("".join(json.dumps(line) + "\n" for line in lines))
    return "\n".join(Verdict(recording).problems)


def test_a_right_run_passes(tmp_path):
    assert not problems(tmp_path, right_run())


@pytest.mark.parametrize(
    ("which", "changes", "problem"),
    [
        (1, {"result": {"sum": 7}}, "wrong and complete"),
        (1, {"time": T + 14, "result": {"sum": 10}}, "wrong and complete"),
        (2, {"complete": True}, "wrong and complete"),
        (0, {"complete": False}, "neither exact nor marked for a reason"),
        (2, {"updates": 2}, "neither exact nor marked for a reason"),
        (2, {"updates": 3, "dropped": 1}, "neither exact nor marked for a reason"),
        (2, {"status": "open"}, "not final in the end"),
        (1, {"status": "final"}, "final before its window had ended"),
        (2, {"time": T + 80}, "waited over 60 s"),
        (2, {"offsets": {"input/0": 3}}, "never reached the output"),
    ],
)
def test_a_wrong_run_fails(tmp_path, which, changes, problem):
    totals = right_run()
    totals[which] |= changes
    assert problem in problems(tmp_path, totals)


def test_time_without_a_quorum_is_no_pause(tmp_path):
    totals = right_run()
    totals[2]["time"] = T + 80
    outage = [{"time": T + 20, "what": "quorum lost"}, {"time": T + 30, "what": "quorum back"}]
    assert not problems(tmp_path, totals, outage)
