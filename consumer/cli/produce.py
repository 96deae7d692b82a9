"""`matsketch produce`: files into the input topic."""

import time
from collections.abc import Iterable
from typing import TYPE_CHECKING

import typer

from consumer.cli.common import ConfigOption
from consumer.cli.estimate import Inputs
from consumer.common.errors import EXIT_REJECTED, MatsketchError

if TYPE_CHECKING:
    from confluent_kafka import KafkaError, Message

    from consumer.common.progress_bar import ProgressBar
    from consumer.kafka.clients import Clients

# A retry must neither repeat a record nor reorder two.
_FIXED = {"enable.idempotence": True, "delivery.report.only.error": True}
_DEFAULTS = {
    "compression.type": "lz4",
    "queue.buffering.max.kbytes": 65_536,
    # Half of a broker's default size limit, which applies to a whole batch.
    "batch.size": 500_000,
    # No timeout: under a quota, a record may wait for minutes. `_send` checks for progress instead.
    "message.timeout.ms": 0,
    "topic.metadata.refresh.interval.ms": 5000,
    "metadata.max.age.ms": 900_000,
    # Use the partitions in turn, so that even a short file reaches all of them and their watermarks
    # advance together.
    "sticky.partitioning.linger.ms": 0,
}
_POLL_EVERY = 4096


def command(config_path: ConfigOption, inputs: Inputs) -> None:
    """Send files to the input topic, in time order.

    Records are rewritten in the config's input.format where they need it. Rejected ones are
    reported and not sent, and the exit status is then 3.
    """
    from consumer.common.logs import configure_logging, log
    from consumer.common.progress_bar import ProgressBar
    from consumer.common.times import format_time
    from consumer.estimates.loading import load_config
    from consumer.files.outgoing import outgoing
    from consumer.kafka.clients import Clients
    from consumer.kafka.cluster import cluster_for_command
    from consumer.kafka.topics import ensure_topic

    config = load_config(config_path)
    configure_logging(config.log.format, config.log.level)
    clients = Clients(config.kafka)
    with outgoing(config, inputs, before_reading=clients.connect) as found:
        if config.window.size != "all" and found.latest > time.time_ns() + config.window.max_ahead:
            log.warning(
                "events reach %s, and the service rejects those beyond window.max_ahead from now",
                format_time(found.latest),
            )
        with cluster_for_command(clients) as cluster:
            for topic in found.topics:
                ensure_topic(cluster, topic)
        with ProgressBar("Sending", found.total, unit="records") as bar:
            sent = _send(clients, found.records, bar)
    log.info("sent %s records to %s", f"{sent:,}", ", ".join(found.topics))
    if found.rejected:
        raise typer.Exit(EXIT_REJECTED)


def _send(clients: "Clients", records: Iterable[tuple[str, bytes, int]], bar: "ProgressBar") -> int:
    """Send the records, block until all are stored, and return their number.

    Records get the current time as their timestamp, because retention would delete old ones at
    once. Raises MatsketchError if Kafka refuses a record or stops taking them.
    """
    from confluent_kafka import KafkaError, KafkaException

    from consumer.kafka.cluster import COMMAND_PATIENCE

    errors: list[KafkaError] = []

    def note(error: "KafkaError | None", _: "Message | None") -> None:
        errors.extend([error] if error else [])

    producer = clients.producer(_FIXED | {"on_delivery": note}, _DEFAULTS)

    def wait() -> None:
        """Block until the queue is shorter. If that takes too long, note an error and empty it."""
        queued = len(producer)
        deadline = time.monotonic() + COMMAND_PATIENCE
        while 0 < queued <= producer.flush(0.05):
            if time.monotonic() > deadline:
                silence = f"nothing was taken for {COMMAND_PATIENCE:g} s ({clients.last_error})"
                errors.append(KafkaError(KafkaError._MSG_TIMED_OUT, silence))
                producer.purge()

    sent = unshown = 0
    try:
        for topic, value, count in records:
            while not errors:
                try:
                    producer.produce(topic, value)
                    break
                except BufferError:
                    wait()
            if errors:
                break
            sent = sent + 1
            unshown = unshown + count
            if unshown >= _POLL_EVERY:
                producer.poll(0)
                bar.advance(unshown)
                unshown = 0
    except KafkaException as error:
        errors.append(error.args[0])
    while len(producer):
        wait()
    if errors:
        raise MatsketchError(
            f"cannot write to Kafka: {clients.describe(errors[0])}. "
            f"Up to {sent:,} records were written before that"
        )
    return sent
