"""The protections against dead brokers, quotas and restricted clusters."""

from benchmarks.faults.protections.removal import Removal

# fmt: off
REMOVALS = [
    Removal(20, "metadata is fetched again after a failed question", "whichever_broker", [
        ("kafka/cluster.py", "client.list_topics(topic, _FIRST_TRY_SECONDS)", "pass"),
    ]),
    Removal(20, "a command waits through an election", "waits_for_new_leaders and tail", [
        ("kafka/cluster.py", "timeout > _FIRST_TRY_SECONDS and time.monotonic() >= deadline",
         "self._patience or timeout > _FIRST_TRY_SECONDS"),
    ]),
    Removal(20, "tail notices a recreated topic", "tail_starts_over", [
        ("kafka/follower.py", "if self._assigned and topic_id != self._topic_id:", "if False:"),
    ]),
    Removal(27, "new topics get the input's replicas", "replicas_of_the_input", [
        ("kafka/topics.py", "if wanted > 1 else", "if False else"),
    ]),
    Removal(27, "too few replicas are warned of", "fewer_replicas", [
        ("kafka/topics.py", "        _check_replicas(cluster, name)\n", ""),
    ]),
    Removal(28, "refused settings give way to compact alone", "refused_settings", [
        ("kafka/topics.py", "[STATE_SETTINGS, _COMPACT]", "[STATE_SETTINGS]"),
        ("kafka/topics.py", "cluster.is_embedded and ", ""),
    ]),
    Removal(28, "the state topic is not auto-created at the start", "cannot_be_compacted", [
        ("kafka/topics.py", "cluster.is_embedded and ", ""),
    ]),
    Removal(28, "the state topic is not auto-created by a write", "not_created_by_a_write", [
        ("kafka/sender.py", '"allow.auto.create.topics": False,', ""),
    ]),
    Removal(29, "records that the topic refuses are given up", "without_the_rejected_topic", [
        ("worker/reject_queue.py", "(RefusedError, MatsketchError)", "MatsketchError"),
    ]),
    Removal(29, "a deleted output topic is created again", "deleted_output_topic", [
        ("kafka/sender.py", "ensure_topic(cluster, topic)", "pass"),
    ]),
    Removal(30, "only a little is in flight at a time", "quota_is_sent_once", [
        ("kafka/sender.py", "_FLIGHT_BYTES = 512 * 1024", "_FLIGHT_BYTES = 2**30"),
    ]),
    Removal(30, "a round carries what the cluster takes in seconds", "quota_stays_short", [
        ("worker/pacing.py", "min(affordable, 2 * self._round_bytes)", "_MOST_BYTES"),
    ]),
    Removal(30, "acknowledged estimates are not sent again", "outage_is_not_taken", [
        ("merger/output.py", "self._done[id(report)] = report", "pass"),
    ]),
    Removal(30, "produce does not time out while it advances", "produce_outlasts", [
        ("cli/produce.py", '"message.timeout.ms": 0,', ""),
    ]),
    Removal(34, "a closed connection can mean a size limit", "broker_hangs_up", [
        ("kafka/sender.py", "codes == {_CONNECTION_CLOSED} and size > _ALWAYS_FITS_BYTES", "False"),
    ]),
    Removal(34, "an outage is not taken for a size limit", "outage_is_not_taken", [
        ("kafka/sender.py", "codes == {_CONNECTION_CLOSED} and size", "size"),
    ]),
    Removal(34, "chunks grow again", "chunks_do_not_stay_small", [
        ("state/size_limit.py", "if time.monotonic() < self._until", "if self._until"),
    ]),
    Removal(20, "a request to the coordinator never times out by itself", "found_too_late", [
        ("kafka/cluster.py", "request_timeout=_LONGEST_REQUEST_SECONDS", "request_timeout=TIMEOUT"),
        ("kafka/cluster.py", "future.result(TIMEOUT)", "future.result()"),
    ]),
]
# fmt: on
