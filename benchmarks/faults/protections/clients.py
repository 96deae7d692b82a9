"""The protections that Kafka's clients have."""

from benchmarks.faults.protections.removal import Removal

# fmt: off
REMOVALS = [
    Removal(31, "tokens are renewed", "nobody_polls and native", [
        ("kafka/tokens.py", "(time.time() + token.expiry) / 2", "math.inf"),
    ]),
    Removal(31, "the input reader gets tokens", "every_command_logs_in", [
        ("kafka/clients.py", "self._tokens.for_client if self._tokens else None", "None"),
    ]),
    Removal(31, "a provider that hangs is called again", "fails_and_hangs", [
        ("kafka/tokens.py", "if now - self._calling_since < patience:", "if True:"),
    ]),
    Removal(31, "the input reader's errors are logged", "reader_that_cannot_log_in", [
        ("kafka/reader_health.py", "self._report_error(error)", "pass"),
    ]),
    Removal(31, "a reader that cannot read fails readiness", "reader_that_cannot_log_in", [
        ("kafka/batch_reader.py", "return self._health.trouble", "return None"),
    ]),
    Removal(31, "only the leaders of our input count for readiness", "only_a_dead_broker", [
        ("kafka/reader_health.py", 'leader.state == "UP":', "not self._last_error:"),
    ]),
    Removal(32, "acks 0 is refused", "acks_0_is_refused", [
        ("config/kafka.py", "if name in _ACKS_KEYS and _ZERO.match(value):", "if False:"),
    ]),
    Removal(32, "a property's second name cannot undo a fixed one", "a_second_name", [
        ("kafka/clients.py", "settings.pop(name, None)", "pass"),
    ]),
    Removal(33, "consume() is used without the C names", "without_the_c_names", [
        ("kafka/librdkafka.py", "except (AttributeError, OSError) as", "except OSError as"),
    ]),
]
# fmt: on
