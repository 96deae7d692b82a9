"""Starts the roles in threads, answers the probes, and stops them in order."""

import threading
from collections.abc import Callable
from typing import Protocol

from consumer.common.errors import MatsketchError
from consumer.common.heartbeat import Heartbeat
from consumer.common.logs import Throttle, log
from consumer.common.metrics import KafkaMetrics, MergerMetrics, WorkerMetrics, new_registry
from consumer.context import Context
from consumer.estimates.config import Config
from consumer.estimates.sizing import check_memory
from consumer.estimates.sketch_plan import SketchPlan
from consumer.kafka.clients import Clients, UnreachableError
from consumer.kafka.cluster import Cluster
from consumer.kafka.topics import ensure_own_topic, ensure_state_topic
from consumer.merger.loop import MergerLoop
from consumer.merger.monitor import OutputMonitor
from consumer.merger.result_cache import ResultCache
from consumer.service.group_check import require_own_group
from consumer.state.catalog import GoneError
from consumer.state.directory import StateDirectory
from consumer.state.fingerprint import Fingerprint
from consumer.state.log import UnavailableError
from consumer.web.server import HttpServer
from consumer.worker.loop import WorkerLoop
from consumer.worker.processor import RecordProcessor

_CONNECT_SECONDS = 2.0
_RETRY_SECONDS = 0.5


class _Loop(Protocol):
    """The main loop of a role. `run` blocks until `stopping` is set."""

    def run(self, stopping: threading.Event) -> None: ...


class Service:
    """One running process: the HTTP server, and a thread for the worker, the merger, or both.

    Call `start`, watch `failure`, and call `stop` at the end.
    """

    def __init__(self, config: Config, role: str = "all") -> None:
        check_memory(config, role, partitions=1)
        sketch_plan = SketchPlan(config)
        self._registry = new_registry()
        errors = KafkaMetrics(self._registry).errors
        clients = Clients(config.kafka, lambda code: errors.labels(code).inc())
        self._context = Context(
            config, role, sketch_plan, Fingerprint.of(config, sketch_plan), clients
        )
        self._heartbeats = {
            name: Heartbeat(name) for name in ("worker", "merger") if role in (name, "all")
        }
        self._threads: list[tuple[threading.Thread, threading.Event]] = []
        self._directory: StateDirectory | None = None
        self._server: HttpServer | None = None
        self._monitor: OutputMonitor | None = None
        self._group_checked = False
        self._connecting = threading.Lock()
        self._throttle = Throttle()
        self.result_cache = (
            ResultCache(config, sketch_plan) if "merger" in self._heartbeats else None
        )
        self.url = ""
        #: Set when a role has failed, after which the service should be stopped.
        self.failure: Exception | None = None

    def start(self) -> None:
        """Start all threads.

        Blocks until the kernels are compiled and the HTTP server listens. It does not wait for
        Kafka: each role connects in its own thread.
        """
        context = self._context
        result_cache = self.result_cache
        heartbeats = self._heartbeats
        config = context.config
        if "worker" in heartbeats:
            self._directory = StateDirectory(config.state_dir, config.kafka.group)
        self._server = HttpServer(config, self._registry, self, result_cache)
        self.url = self._server.url
        log.info("serving %s as %s of %s", self.url, " and ".join(heartbeats), config.kafka.group)
        if (disk := self._directory) is not None:
            metrics = WorkerMetrics(self._registry)
            processor = RecordProcessor(config, context.sketch_plan, metrics)
            processor.warm_up()
            self._start_role(
                "worker",
                config.kafka.rejected_topic,
                lambda: WorkerLoop(context, disk, processor, metrics, heartbeats["worker"]),
            )
        if result_cache is not None:
            merger_metrics = MergerMetrics(self._registry)
            self._monitor = monitor = OutputMonitor(config, merger_metrics)
            result_cache.watch(monitor)
            self._start_role(
                "merger",
                config.kafka.output_topic,
                lambda: MergerLoop(
                    context, result_cache, merger_metrics, heartbeats["merger"], monitor
                ),
            )
            self._start_thread("monitor", monitor.run)
        self._server.wait_until_started()

    def stop(self) -> None:
        """Stop all threads, and wait for them.

        The worker stops first, so that the merger's last round includes the worker's last
        checkpoint.
        """
        for thread, stopping in self._threads:
            stopping.set()
            thread.join()
        if self._server is not None:
            self._server.stop()
        if self._directory is not None:
            self._directory.close()
        self._threads = []
        self._server = None
        self._directory = None

    def live(self) -> str | None:
        """Why the liveness probe fails, or None if it passes."""
        if self.failure is not None:
            return "stopping after a failure"
        return next(
            filter(None, (heartbeat.live() for heartbeat in self._heartbeats.values())), None
        )

    def ready(self) -> str | None:
        """Why the readiness probe fails, or None if it passes."""
        reasons = (heartbeat.ready() for heartbeat in self._heartbeats.values())
        return self.live() or next(filter(None, reasons), None)

    def _start_role(self, role: str, topic: str, make_loop: Callable[[], _Loop]) -> None:
        def run(stopping: threading.Event) -> None:
            try:
                if loop := self._connect(self._heartbeats[role], topic, make_loop, stopping):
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
        self,
        heartbeat: Heartbeat,
        topic: str,
        make_loop: Callable[[], _Loop],
        stopping: threading.Event,
    ) -> _Loop | None:
        """Connect, create missing topics and build the role's loop.

        Tries again while Kafka is unavailable. Returns None if the service stops first.
        """
        clients = self._context.clients
        while not stopping.is_set() and self.failure is None:
            heartbeat.beat()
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
                return make_loop()
            except (UnreachableError, UnavailableError, GoneError) as error:
                heartbeat.waiting_for = str(error)
                if self._monitor is not None and heartbeat is self._heartbeats["merger"]:
                    self._monitor.round_failed(str(error))
                if self._throttle.allows(type(error).__name__):
                    log.warning("%s; trying again", error)
                stopping.wait(_RETRY_SECONDS)
        return None


def explain(failure: Exception) -> MatsketchError:
    """Turn a failure into a one-line error. An unexpected one has its traceback logged first."""
    if isinstance(failure, MatsketchError):
        return failure
    log.error("an unexpected error", exc_info=failure)
    return MatsketchError(f"stopped by an unexpected error: {failure!r}")
