"""`matsketch tail`: shows the output topic."""

import signal
from contextlib import closing, suppress
from typing import Annotated

import typer

from consumer.cli.common import ConfigOption, JsonOption
from consumer.common.errors import MatsketchError, UsageError

# To find the last N windows, read this many records per window from the end of each partition.
_RECORDS_PER_WINDOW = 1_000


def command(
    config_path: ConfigOption,
    as_json: JsonOption = False,
    estimates: Annotated[
        list[str] | None,
        typer.Option(
            "--estimate", "-e", metavar="NAME", help="Show only this one. May be repeated."
        ),
    ] = None,
    final: Annotated[bool, typer.Option("--final", help="Leave out open windows.")] = False,
    last: Annotated[
        int, typer.Option("--last", "-n", min=0, metavar="N", help="Begin with the last N windows.")
    ] = 10,
    from_start: Annotated[
        bool, typer.Option("--from-start", help="Begin with every window in the topic.")
    ] = False,
    follow: Annotated[
        bool, typer.Option("--follow/--no-follow", "-f", help="Go on until Ctrl-C, or stop.")
    ] = True,
) -> None:
    """Show the estimates in the output topic as they arrive.

    A message that a newer one for the same estimate and window has overtaken is left out.
    """
    from consumer.cli.newest import NewestFilter
    from consumer.cli.render import printing
    from consumer.common.logs import configure_logging, log
    from consumer.estimates.loading import load_config
    from consumer.kafka.clients import Clients
    from consumer.kafka.cluster import cluster_for_command
    from consumer.kafka.follower import TopicFollower

    config = load_config(config_path)
    configure_logging(config.log.format, config.log.level)
    if unknown := set(estimates or ()) - config.estimates.keys():
        known = ", ".join(config.estimates)
        raise UsageError(f"no estimate is named {min(unknown)!r}; there is {known}")
    clients = Clients(config.kafka)
    topic = config.kafka.output_topic
    clients.connect()
    newest = NewestFilter(estimates or (), final)
    # Set both handlers, because a shell script starts a background job with SIGINT ignored.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    with (
        suppress(KeyboardInterrupt),
        cluster_for_command(clients) as cluster,
        closing(TopicFollower(cluster, topic)) as follower,
        printing(as_json) as printer,
    ):
        if not follow and not cluster.topic(topic):
            raise MatsketchError(f"the topic {topic} does not exist: `matsketch run` creates it")
        values = follower.backlog(None if from_start else (last + 1) * _RECORDS_PER_WINDOW)
        backlog = newest.backlog(values, None if from_start else last)
        for value in backlog:
            printer.print(value)
        printer.flush()
        if follow and not backlog:
            log.info("waiting for estimates in the topic %s", topic)
        for value in filter(newest.is_new, follower.follow() if follow else ()):
            printer.print(value)
            printer.flush()
