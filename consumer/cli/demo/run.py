"""Runs the demo: starts a broker and the service, sends traffic, and shows the estimates."""

import math
import os
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from importlib.resources import files
from tempfile import TemporaryDirectory

import yaml

from consumer.cli.demo.feeder import Feeder
from consumer.cli.demo.screen import Screen, open_screen, say, working
from consumer.common.errors import UsageError
from consumer.common.logs import configure_logging
from consumer.config.schema import HttpConfig
from consumer.estimates.config import Config
from consumer.kafka.embedded import embedded_broker
from consumer.merger.result_cache import ResultCache
from consumer.service.service import Service, explain

_STEP_SECONDS = 0.1


def run_demo(
    seconds: float | None, as_json: bool, port: int | None, interrupted: Callable[[], bool]
) -> None:
    configure_logging(level="warning")
    port = _choose_port(port)
    with ExitStack() as stack:
        state_dir = stack.enter_context(TemporaryDirectory(prefix="matsketch-demo-"))
        config = demo_config(stack.enter_context(embedded_broker()), state_dir, port)
        feeder = stack.enter_context(closing(Feeder(config)))
        service = Service(config, role="all")
        stack.callback(service.stop)
        with working("Loading the kernels. The first run compiles them, which takes a while."):
            service.start()
        say(f"The live page is at {service.url}/")
        deadline = time.monotonic() + (seconds or math.inf)
        with open_screen(f"{service.url}/", as_json) as screen:
            for finished in _play(service, feeder, screen):
                # Show at least one window, however short the run or slow the machine.
                if interrupted() or (finished and time.monotonic() >= deadline):
                    break


def demo_config(bootstrap_servers: str, state_dir: str, port: int) -> Config:
    """Environment variables are left out, so the demo never touches a real cluster."""
    settings = yaml.safe_load((files("consumer.cli.demo") / "config.yaml").read_bytes())
    settings["kafka"]["bootstrap_servers"] = bootstrap_servers
    return Config.model_validate(settings | {"state_dir": state_dir, "http": {"port": port}})


def _choose_port(asked: int | None) -> int:
    """The port that was asked for. If none was: the default, or 0 (any) if the default is taken."""
    usual = HttpConfig.model_validate({})
    port = usual.port if asked is None else asked
    try:
        with socket.create_server((usual.host, port)):
            return port
    except OSError as error:
        if asked is None:
            return 0
        cause = os.strerror(error.errno) if error.errno else error
        raise UsageError(f"cannot serve the page on port {port}: {cause}; change --port") from None


def _play(service: Service, feeder: Feeder, screen: Screen) -> Iterator[int]:
    """Send traffic and show results in a loop. Yields how many windows have been shown."""
    assert service.result_cache is not None
    finished = 0
    shown = -1
    while service.failure is None:
        for incident in feeder.send_due(finished):
            screen.say(f"Staging {incident}.")
        for start, messages in _final_windows(service.result_cache, after=shown).items():
            screen.show(messages)
            finished = finished + 1
            shown = start
        yield finished
        time.sleep(_STEP_SECONDS)
    raise explain(service.failure)


def _final_windows(result_cache: ResultCache, after: int) -> dict[int, dict[str, bytes]]:
    """The messages of the windows that start after `after` and have every estimate final."""
    windows: dict[int, dict[str, bytes]] = {}
    for name in result_cache.config.estimates:
        for cached in result_cache.cached_results(name):
            if cached.start > after and cached.final and cached.encoded:
                windows.setdefault(cached.start, {})[name] = cached.encoded
    count = len(result_cache.config.estimates)
    return {start: messages for start, messages in windows.items() if len(messages) == count}
