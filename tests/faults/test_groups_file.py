"""The table of prefixes changes under a pipeline that has stored state."""

import re

from tests.faults.stage import eventually
from tests.support.traffic import EPOCH, WINDOW


def test_a_changed_groups_file_is_taken_up_with_no_state_lost(kafka, stage_on, tmp_path):
    sites = tmp_path / "sites.csv"
    sites.write_text("10.2.0.0/16,brno\n")
    ever = {"kind": "top", "matrix": "traffic", "of": "rows", "k": 3, "over": "all"}
    changes = {
        "window": {"retain": 2},
        "matrices": {"traffic": {"row": {"type": "ip", "groups": str(sites)}}},
        "estimates": {"ever": ever},
    }
    stage = stage_on(kafka, changes, partitions=1)

    def send(windows):
        events = [
            {"ts": EPOCH + window * WINDOW, "src": source, "dst": "d", "bytes": size}
            for window in windows
            for source, size in [("10.1.0.1", 1), ("10.2.0.1", 100)]
        ]
        stage.send(events, [0])

    def totals():
        def covered():
            newest = stage.estimates("ever")[-1:]
            return [message for message in newest if message["updates"] == len(stage.events)]

        (message,) = eventually(covered, "every event in the estimate over all time")
        assert message["complete"]
        return {item["key"]: item["value"] for item in message["result"]["items"]}

    send(range(8))
    first = stage.fork()
    assert totals() == {"brno": 800, "10.1.0.1": 8}
    stage.wait_for_commits()
    assert first.stop() == 0
    stage.expire_committed_input()

    without = {"matrices": {"traffic": {"row": {"groups": None}}}}
    refused = stage.fork(changes=without)
    assert refused.wait() == 2
    line = refused.log.splitlines()[-1]
    assert "matrices.traffic.row has no groups file" in line
    assert not re.search("[0-9a-f]{16}", line.replace(stage.input_topic, ""))

    # The new prefix sorts first, so brno's place in the table changes.
    sites.write_text("10.1.0.0/16,prague\n10.2.0.0/16,brno\n")
    send(range(7, 10))
    second = stage.fork()
    assert totals() == {"brno": 1100, "10.1.0.1": 8, "prague": 3}
    stage.wait_for_commits()
    assert second.stop() == 0
    stage.expire_committed_input()

    second.lose_disk()
    sites.write_text("10.1.0.0/16,prague\n")
    send([9])
    stage.fork()
    assert totals() == {"brno": 1100, "10.2.0.1": 100, "10.1.0.1": 8}
