"""The protections against truncated logs, wrong clocks, late events and silence."""

from benchmarks.faults.protections.removal import Removal

# fmt: off
REMOVALS = [
    Removal(21, "leader epochs are compared", "cuts_the_input", [
        ("state/position.py", "return known and leader_epoch != expected", "return False"),
    ]),
    Removal(21, "windows that hold cut records are marked", "cuts_the_input", [
        ("worker/partition.py", "self._add_gap(Gap(start, end, lost=True))", "pass"),
    ]),
    Removal(22, "the merger notices that records it read are gone", "one_broker_of_the_state", [
        ("merger/follower.py", "if not self._is_unbroken(generations):", "if False:"),
    ]),
    Removal(22, "a running worker notices that its head is gone", "has_expired and nothing", [
        ("worker/saver.py", "if not self._store.has_survived(assigned.head, old, new):",
         "if False:"),
    ]),
    Removal(22, "lost windows are read again from the input", "has_expired and some", [
        ("worker/store.py", "if _may_have_holes(chosen.outline, head, generation):", "if False:"),
    ]),
    Removal(22, "the disk is kept if the input has expired", "has_expired and all", [
        ("worker/recovery.py", "return intact\n        return furthest",
         "return intact\n        return intact"),
    ]),
    Removal(23, "a record time that jumps ahead is doubted", "fast_clock and 10", [
        ("worker/timeliness.py", "if _is_far_ahead(recorded, clock[_TRUSTED]):", "if False:"),
    ]),
    Removal(24, "late events are counted", "is_behind_and_old_data and count", [
        ("worker/late.py", "if self._count:", "if False:"),
    ]),
    Removal(24, "dropped events make a message incomplete", "is_behind_and_old_data and reject", [
        ("estimates/report.py", "view.complete and not view.dropped", "view.complete"),
    ]),
    Removal(25, "retired windows that get more events are marked", "one_partition_after_another", [
        ("merger/publisher.py", "more |= self._publish_amendments()", "pass"),
    ]),
    Removal(26, "another pipeline's snapshots are left out", "snapshots_of_another_pipeline", [
        ("merger/sums.py", "if slot.topic in self.topics:", "if True:"),
    ]),
    Removal(26, "another pipeline's ledger is refused", "snapshots_of_another_pipeline", [
        ("merger/merger.py", "self._require_same_pipeline(contents)", "pass"),
    ]),
    Removal(35, "empty windows are published", "published_as_zeros", [
        ("merger/publisher.py", "self._add_empty_windows(final_before, now)", "pass"),
    ]),
]
# fmt: on
