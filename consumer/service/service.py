"""Starts the roles in threads, answers the probes, and stops them in order."""

import threading
from collections.abc import Callable
from typing import Protocol

from consumer.config.model import Config
from consumer.errors import MatsketchError
from consumer.kafka.clients import Clients, UnreachableError
from consumer.kafka.cluster import Cluster
from consumer.kafka.topics import ensure_own_topic, ensure_state_topic
from consumer.logs import Throttle, log
from consumer.merger.loop import MergerLoop
from consumer.merger.monitor import OutputMonitor
from consumer.metrics import KafkaMetrics, MergerMetrics, WorkerMetrics, new_registry
from consumer.plan import check_memory
from consumer.pulse import Pulse
from consumer.service.context import Context
from consumer.service.group_check import require_own_group
from consumer.state.catalog import GoneError
from consumer.state.directory import StateDirectory
from consumer.state.fingerprint import Fingerprint
from consumer.state.log import UnavailableError
from consumer.web.board import Board
from consumer.web.server import HttpServer
from consumer.windows import Blueprint
from consumer.worker.intake import Intake
from consumer.worker.loop import WorkerLoop

_CONNECT_SECONDS = 2.0
_RETRY_SECONDS = 0.5


class _Loop(Protocol):
    def run(self, stopping: threading.Event) -> None: ...


class Service:
    def __init__(self, config: Config, role: str = "all") -> None:
        check_memory(config, role, partitions=1)
        blueprint, self._registry = Blueprint(config), new_registry()
        errors = KafkaMetrics(self._registry).errors
        clients = Clients(config.kafka, lambda code: errors.labels(code).inc())
        self._context = Context(config, role, blueprint, Fingerprint.of(config, blueprint), clients)
        self._pulses = {name: Pulse(name) for name in ("worker", "merger") if role in (name, "all")}
        self._threads: list[tuple[threading.Thread, threading.Event]] = []
        self._directory: StateDirectory | None = None
        self._server: HttpServer | None = None
        self._monitor: OutputMonitor | None = None
        self._group_checked = False
        self._connecting, self._throttle = threading.Lock(), Throttle()
        self.board = Board(config, blueprint) if "merger" in self._pulses else None
        self.url = ""
        #: Set when a role has failed, after which the service should be stopped.
        self.failure: Exception | None = None

    def start(self) -> None:
        """Returns once the kernels are ready. Connecting to Kafka goes on in the background."""
        context, board, pulses = self._context, self.board, self._pulses
        config = context.config
        if "worker" in pulses:
            self._directory = StateDirectory(config.state_dir, config.kafka.group)
        self._server = HttpServer(config, self._registry, self, board)
        self.url = self._server.url
        log.info("serving %s as %s of %s", self.url, " and ".join(pulses), config.kafka.group)
        if (disk := self._directory) is not None:
            metrics = WorkerMetrics(self._registry)
            intake = Intake(config, context.blueprint, metrics)
            intake.warm_up()
            self._launch(
                "worker",
                config.kafka.rejected_topic,
                lambda: WorkerLoop(context, disk, intake, metrics, pulses["worker"]),
            )
        if board is not None:
            own = MergerMetrics(self._registry)
            self._monitor = monitor = OutputMonitor(config, own)
            board.watch(monitor)
            self._launch(
                "merger",
                config.kafka.output_topic,
                lambda: MergerLoop(context, board, own, pulses["merger"], monitor),
            )
            self._start_thread("monitor", monitor.run)
        self._server.wait_until_started()

    def stop(self) -> None:
        """The worker first, so that the merger's last round covers its last checkpoint."""
        for thread, stopping in self._threads:
            stopping.set()
            thread.join()
        if self._server is not None:
            self._server.stop()
        if self._directory is not None:
            self._directory.close()
        self._threads, self._server, self._directory = [], None, None

    def live(self) -> str | None:
        if self.failure is not None:
            return "stopping after a failure"
        return next(filter(None, (pulse.live() for pulse in self._pulses.values())), None)

    def ready(self) -> str | None:
        reasons = (pulse.ready() for pulse in self._pulses.values())
        return self.live() or next(filter(None, reasons), None)

    def _launch(self, role: str, topic: str, make: Callable[[], _Loop]) -> None:
        def run(stopping: threading.Event) -> None:
            try:
                if loop := self._connect(self._pulses[role], topic, make, stopping):
                    loop.run(stopping)
            except Exception as error:
                self.failure = self.failure or error

        self._start_thread(role, run)

    def _start_thread(self, name: str, run: Callable[[threading.Event], None]) -> None:
        stopping = threading.Event()
        thread = threading.Thread(target=run, name=name, args=[stopping])
        self._threads.append((thread, stopping))
        thread.start()

    def _connect(
        self, pulse: Pulse, topic: str, make: Callable[[], _Loop], stopping: threading.Event
    ) -> _Loop | None:
        clients = self._context.clients
        while not stopping.is_set() and self.failure is None:
            pulse.beat()
            try:
                with self._connecting:
                    if not clients.connected:
                        clients.connect(_CONNECT_SECONDS)
                    cluster = Cluster(clients)
                    try:
                        if not self._group_checked:
                            require_own_group(cluster)
                            self._group_checked = True
                        ensure_state_topic(cluster)
                        ensure_own_topic(cluster, topic)
                    finally:
                        cluster.close()
                return make()
            except (UnreachableError, UnavailableError, GoneError) as error:
                pulse.waiting_for = str(error)
                if self._monitor is not None and pulse is self._pulses["merger"]:
                    self._monitor.round_failed(str(error))
                if self._throttle.allows(type(error).__name__):
                    log.warning("%s; trying again", error)
                stopping.wait(_RETRY_SECONDS)
        return None


def explain(failure: Exception) -> MatsketchError:
    """A failure as one line. One that was not foreseen has its traceback logged first."""
    if isinstance(failure, MatsketchError):
        return failure
    log.error("an unexpected error", exc_info=failure)
    return MatsketchError(f"stopped by an unexpected error: {failure!r}")
