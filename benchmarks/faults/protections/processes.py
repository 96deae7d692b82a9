"""The protections against crashes, rebalances, retention and mistakes of operators."""

from benchmarks.faults.protections.removal import Removal

# fmt: off
REMOVALS = [
    Removal(1, "closed windows are shipped before their head", "each_step_of_a_checkpoint", [
        ("worker/store.py", "self._writer.write(sealed)\n", "pass\n"),
        ("worker/store.py", "write([head])\n", "write([head]); self._writer.write(sealed)\n"),
    ]),
    Removal(1, "files are replaced atomically", "each_step_of_a_checkpoint", [
        ("state/directory.py", 'unfinished.open("wb")', 'path.open("wb")'),
        ("state/directory.py", "unfinished.replace(path)", "pass"),
    ]),
    Removal(1, "the merger's ledger keeps its catalog", "each_step_of_a_merge", [
        ("merger/follower.py", "entries = contents.catalog", "pass"),
    ]),
    Removal(1, "orphaned partitions are noticed", "between_the_rounds", [
        ("worker/loop.py", "membership.force_rebalance()", "pass"),
    ]),
    Removal(1, "a static member waits for its old session to end", "dead_predecessor", [
        ("worker/membership.py", "elif _UNRELEASED in error.str():", "elif False:"),
    ]),
    Removal(2, "workers restore from the state topic", "every_disk_is_lost", [
        ("worker/store.py", "chosen = Snapshot.from_bytes(found.data)", "pass"),
    ]),
    Removal(2, "the merger restores retired windows", "every_disk_is_lost", [
        ("merger/sums.py", "open_summary(archive, self._sketch_plan)", "None"),
    ]),
    Removal(3, "a checkpoint behind the state topic is unused", "away_and_back and cooperative", [
        ("worker/store.py", "on_disk.position.rank < found.entry.version.rank", "False"),
    ]),
    Removal(4, "the furthest snapshot wins, not the last", "last_word and cooperative", [
        ("state/catalog.py", ".items(), reverse=True)",
         ".items(), key=lambda item: max(item[1].places.values()), reverse=True)"),
    ]),
    Removal(4, "keys name their content, so compaction is safe", "last_word and cooperative", [
        ("kafka/state_topic.py", "[OutgoingRecord(*r) for r in records]",
         '[OutgoingRecord(b"/".join(k.split(b"/")[:4]), v, [("k", k)])'
         " if v else OutgoingRecord(k, v) for k, v in records]"),
        ("kafka/state_topic.py", 'message.key() or b""',
         'dict(message.headers() or ()).get("k", message.key())'),
    ]),
    Removal(4, "a zombie restores before it skips ahead", "never_told", [
        ("worker/loop.py", "self._to_restore.add(partition)\n\n",
         "first = self._restorer._cluster.firsts([partition])[partition]; "
         "held.state.skip_to(first, time.time_ns()); self._fetcher.start(held)\n\n"),
        ("worker/loop.py", "if not self._assignments[partition].needs_checkpoint:",
         "if held := self._assignments[partition]:"),
    ]),
    Removal(5, "restores run beside the poll loop", "outlast and cooperative", [
        ("worker/loop.py", "_restorer.restore, partitions)",
         "_restorer.restore, partitions); wait([self._restoring])"),
    ]),
    Removal(5, "a handover ends within the poll interval", "outlast and cooperative", [
        ("worker/loop.py", "if not leaving:", "if False:"),
    ]),
    Removal(6, "connecting is retried", "broker_is_away", [
        ("service/service.py", "except (UnreachableError, ", "except ("),
    ]),
    Removal(6, "checkpoints are retried", "broker_is_away", [
        ("worker/saver.py", "except UnavailableError as error:", "except () as error:"),
    ]),
    Removal(7, "idle partitions let windows go", "after_producers_stop", [
        ("merger/finality.py", "if self._is_idle(activity, now):", "if False:"),
    ]),
    Removal(8, "a backlog is waited for", "a_day_behind", [
        ("merger/finality.py", "if offset == end:", "if True:"),
    ]),
    Removal(8, "an empty partition is skipped", "a_day_behind", [
        ("merger/finality.py", "if self._is_idle(", "if end and self._is_idle("),
    ]),
    Removal(8, "waiting windows are not kept in memory", "a_day_behind", [
        ("merger/sums.py", "if len(self._cache) > CACHED_WINDOWS:", "if False:"),
    ]),
    Removal(9, "events far ahead are rejected", "wrapped_uptime", [
        ("worker/timeliness.py", "time - recorded > ahead", "False"),
    ]),
    Removal(10, "lost input marks results incomplete", "retention_passes", [
        ("worker/restorer.py", "state.skip_to(first, time.time_ns(), recount=was_counted)",
         "state.pass_over(first)"),
    ]),
    Removal(10, "on_data_loss: stop stops", "retention_passes", [
        ("worker/restorer.py", 'self._config.on_data_loss == "stop"', "False"),
    ]),
    Removal(11, "topic ids are compared on restoring", "recreated and longer-down", [
        ("state/position.py", "topic_id != self.topic_id", "False"),
    ]),
    Removal(11, "topic ids are compared before each checkpoint", "recreated and longer-running", [
        ("worker/saver.py", "checkpoint.position.require_same_log(topic.id)", "pass"),
    ]),
    Removal(12, "clients look for new partitions", "four_to_eight and cooperative", [
        ("worker/membership.py", ": self._metadata_ms}", ": 300_000}"),
        ("kafka/clients.py", 'refresh.interval.ms": 5000', 'refresh.interval.ms": 300_000'),
    ]),
    Removal(13, "aborted records are not read", "open_transaction", [
        ("kafka/clients.py", '"read_committed"', '"read_uncommitted"'),
    ]),
    Removal(13, "markers at the log's end are passed over", "open_transaction", [
        ("worker/partition.py", "if next_offset > self.position.offset:", "if False:"),
    ]),
    Removal(13, "an open transaction is a backlog", "open_transaction", [
        ("kafka/cluster.py", '"read_uncommitted"', '"read_committed"'),
    ]),
    Removal(14, "chunks shrink to the limit", "are_split", [
        ("state/writer.py", "size //= 2", "size = 0"),
    ]),
    Removal(14, "estimates are published in parts", "are_split", [
        ("merger/output.py", "while count < longest:", "while False:"),
    ]),
    Removal(15, "checkpoints have a checksum", "are_set_aside", [
        ("state/envelope.py", "if _CHECKSUM.pack(zlib", "if False and _CHECKSUM.pack(zlib"),
    ]),
    Removal(15, "damaged checkpoints are kept", "are_set_aside", [
        ("worker/store.py", "{self._disk.set_aside(partition)}", "nothing"),
    ]),
    Removal(15, "a full disk leaves the old checkpoint", "a_full_disk", [
        ("state/directory.py", 'unfinished.open("wb")', 'path.open("wb")'),
        ("state/directory.py", "unfinished.replace(path)", "pass"),
    ]),
    Removal(16, "new estimates are marked incomplete", "a_new_estimate", [
        ("windows/matrix_summary.py",
         'if self.updates and (number is None or number in meta["lacking"]):', "if False:"),
    ]),
    Removal(16, "incompatible configs are refused", "changed_seed", [
        ("state/fingerprint.py", "raise UsageError(", "UsageError("),
    ]),
    Removal(17, "mergers take up each other's ledgers", "two_mergers", [
        ("merger/merger.py", "self.sums.retirement.covers(contents.retirement)", "True"),
    ]),
    Removal(17, "stale reports of retired windows are dropped", "two_mergers", [
        ("merger/publisher.py", "not is_retired(report.start)", "True"),
    ]),
    Removal(17, "the state directory is locked", "one_state_directory", [
        ("state/directory.py", "fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)", "pass"),
    ]),
    Removal(18, "a last checkpoint is made", "sigterm and cooperative", [
        ("worker/loop.py", "self._hand_over(list(self._assignments), leaving=True)", "pass"),
    ]),
    Removal(19, "a refusal ends the process", "wrong_credentials", [
        ("kafka/clients.py", "if self._refusal:", "if False:"),
    ]),
    Removal(19, "secrets are hidden in Kafka's errors", "wrong_credentials", [
        ("kafka/clients.py", 'text.replace(secret, "[hidden]")', "text"),
    ]),
]
# fmt: on
