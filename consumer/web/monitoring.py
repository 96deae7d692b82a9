"""/healthz, /readyz and /metrics. Every process serves them, and they need no token."""

from collections.abc import Collection
from http import HTTPStatus

from prometheus_client import CollectorRegistry
from prometheus_client.exposition import choose_encoder
from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response
from starlette.routing import Route

from consumer.merger.result_cache import ResultCache
from consumer.web.errors import HttpError
from consumer.web.health import HealthCheck
from consumer.web.threads import ThreadLimiter

MONITORING_PATHS = ("/healthz", "/readyz", "/metrics")


class MonitoringRoutes:
    """The probes and the metrics. The probes run in the event loop, so they wait for no thread."""

    def __init__(
        self, registry: CollectorRegistry, health: HealthCheck, result_cache: ResultCache | None
    ) -> None:
        self._registry = registry
        self._health = health
        self._result_cache = result_cache
        self._scrapes = ThreadLimiter("scrapes", limit=2)

    def routes(self) -> list[Route]:
        return [
            Route("/healthz", self._healthz),
            Route("/readyz", self._readyz),
            Route("/metrics", self._metrics),
        ]

    def why_not_ready(self, excluded_causes: Collection[str] = ()) -> str | None:
        """The stall of the pipeline's output, this process's own problem, or both. None if ready.

        A stall whose cause is in `excluded_causes` is ignored.
        """
        own_problem = self._health.ready()
        progress = self._result_cache.progress() if self._result_cache else None
        if progress is None or progress.cause is None or progress.cause in excluded_causes:
            return own_problem
        # The detail of `merger_failing` already contains this process's error.
        if own_problem is None or progress.cause == "merger_failing":
            return progress.detail
        return f"{progress.detail}; {own_problem}"

    async def _healthz(self, _: Request) -> Response:
        if reason := self._health.live():
            raise HttpError(HTTPStatus.SERVICE_UNAVAILABLE, reason)
        return PlainTextResponse("ok\n")

    async def _readyz(self, request: Request) -> Response:
        if reason := self.why_not_ready(request.query_params.getlist("exclude")):
            raise HttpError(HTTPStatus.SERVICE_UNAVAILABLE, reason)
        detail = self._result_cache.progress().detail if self._result_cache else None
        return PlainTextResponse(f"ok; {detail}\n" if detail else "ok\n")

    async def _metrics(self, request: Request) -> Response:
        encode, content_type = choose_encoder(request.headers.get("accept", ""))
        body = await self._scrapes.run(lambda: encode(self._registry))
        return Response(body, media_type=content_type)
