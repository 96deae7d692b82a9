"""The protections that say what is wrong, and those that check a config at the start."""

from benchmarks.faults.protections.removal import Removal

# fmt: off
REMOVALS = [
    Removal(26, "a group with members on other topics is refused", "first_runs and cooperative", [
        ("service/group_check.py", "if not assigned:", "if True:"),
    ]),
    Removal(26, "a group with offsets of other topics is refused", "first_is_stopped", [
        ("service/group_check.py", "if committed and not committed & own:", "if False:"),
    ]),
    Removal(26, "one topic in common is enough", "step_by_step and stopped", [
        ("service/group_check.py", "not committed & own", "committed != own"),
    ]),
    Removal(36, "stored state that does not advance is a stall", "frozen_or_absent_worker", [
        ("merger/backlog.py", "self.stuck_since = now", "pass"),
    ]),
    Removal(36, "silence is not a stall", "frozen_or_absent_worker", [
        ("merger/backlog.py", "input_waits = end > offset", "input_waits = end >= offset"),
    ]),
    Removal(36, "a merger that does no work is a stall", "merger_that_hangs", [
        ("merger/monitor.py", "if idle > MERGER_PATIENCE_SECONDS:", "if False:"),
    ]),
    Removal(36, "a lag that is not measured is withdrawn", "merger_that_hangs", [
        ("merger/monitor.py", "self._metrics.lag.set(math.nan)", "pass"),
    ]),
    Removal(36, "a missing input topic is a stall", "missing_topic_is_a_stall", [
        ("merger/monitor.py", "self._no_topic_since = now", "pass"),
    ]),
    Removal(36, "a backlog that shrinks reads as catching up", "backlog_that_shrinks", [
        ("merger/monitor.py", "if backlog.exists and backlog.is_shrinking:", "if False:"),
    ]),
    Removal(36, "alerts see a counter that is born above 0", "before_the_first_scrape", [
        ("../helm/files/alerts.yaml", 'or (matsketch_lost_records_total{job="matsketch"} > 0\n'
         "            unless", "or (none > 0 unless"),
        ("../helm/files/alerts.yaml", 'or (matsketch_lost_records_total{job="matsketch"} > 0\n'
         "            and", "or (none > 0 and"),
    ]),
    Removal(36, "input that was once read clears the config", "not_blamed_on_the_config", [
        ("worker/input_check.py", "self._has_decoded |= len(events.times) > 0", "pass"),
        ("worker/input_check.py", "self._has_counted |= counted_before", "pass"),
    ]),
    Removal(37, "the contents of a groups file are not compared", "changed_groups_file", [
        ("state/fingerprint.py", 'bool(axis.get("groups"))', 'axis.get("groups")'),
    ]),
]
# fmt: on
