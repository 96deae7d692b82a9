"""`matsketch run`."""

import gc
import signal
import time
from typing import Annotated

import typer

from consumer.cli.common import ConfigOption, Role

# Imports and batches make many objects but few reference cycles, so frequent garbage collection
# only costs time.
_OBJECTS_BETWEEN_COLLECTIONS = 200_000


def command(
    config_path: ConfigOption,
    role: Annotated[
        Role, typer.Option(help="Workers sketch the input; the merger publishes estimates.")
    ] = Role.all,
) -> None:
    """Run the service until SIGTERM or Ctrl-C."""
    signals: list[int] = []
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda number, _: signals.append(number))
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)

    from consumer.common.logs import configure_logging, log
    from consumer.estimates.loading import load_config
    from consumer.service.service import Service, explain

    config = load_config(config_path)
    configure_logging(config.log.format, config.log.level)
    service = Service(config, role.value)
    try:
        service.start()
        gc.freeze()
        while not signals and service.failure is None:
            time.sleep(0.1)
    finally:
        service.stop()
    if service.failure is not None:
        raise explain(service.failure)
    log.info("stopped")
