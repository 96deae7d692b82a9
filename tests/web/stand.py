"""A real server, result cache and reporter over windows in memory, with no broker."""

import http.client
import json
from typing import NamedTuple
from urllib.parse import urlencode, urlsplit

import numpy as np
from prometheus_client import CollectorRegistry
from prometheus_client.parser import text_string_to_metric_families

from consumer.estimates.config import Config
from consumer.estimates.report import Reporter
from consumer.estimates.sketch_plan import SketchPlan
from consumer.merger.result_cache import ResultCache
from consumer.web.server import HttpServer
from sketches import Keys, Updates

MINUTE = 60 * 10**9
FIRST = 1_767_607_200 * 10**9  # 2026-01-05T10:00:00Z

TRAFFIC = {
    "row": {"field": "src", "type": "ip"},
    "col": {"field": "dst", "type": "ip"},
    "value": "bytes",
}
LABELS = {"row": {"field": "user"}, "col": {"field": "page"}, "value": "n"}
VOLUME = {"kind": "totals", "matrix": "m"}


def top(of, **options):
    return {"kind": "top", "matrix": "m", "of": of, **options}


def flows(*triples):
    sources, destinations, sizes = zip(*triples, strict=True)
    return Updates(Keys.addresses(sources), Keys.addresses(destinations), sizes)


def logins(users, page, size):
    """One update from each user to this page, with the positions that samples need."""
    count = len(users)
    return Updates(users, [page] * count, [size] * count, positions=np.arange(count))


def usual_labels(number, **extra):
    """A steady 4 × 4 matrix with a little noise, plus `extra` from these users to page "p0"."""
    noise = np.random.default_rng(number).integers(0, 50, 16)
    rows = [f"u{i // 4}" for i in range(16)]
    cols = [f"p{i % 4}" for i in range(16)]
    return Updates([*rows, *extra], cols + ["p0"] * len(extra), [*(1000 + noise), *extra.values()])


class Reply(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    @property
    def text(self):
        return self.body.decode()

    @property
    def json(self):
        return json.loads(self.body)


class Stand:
    def __init__(self, matrix=TRAFFIC, estimates=None, http=None, worker=False, **config):
        self.config = Config.model_validate(
            {
                "matrices": {"m": matrix},
                "estimates": estimates or {"volume": VOLUME, "talkers": top("rows")},
                "http": {"port": 0, **(http or {})},
                **config,
            }
        )
        self.sketch_plan = SketchPlan(self.config)
        self.summaries = {}
        self.gap = False
        self.dead = self.unready = None
        self.reporter = Reporter(self.config, self.sketch_plan, self)
        self.result_cache = None if worker else ResultCache(self.config, self.sketch_plan)
        if self.result_cache:
            self.result_cache.attach(self)
        self.registry = CollectorRegistry()
        self.server = HttpServer(self.config, self.registry, self, self.result_cache)
        self.server.wait_until_started()
        self.port = urlsplit(self.server.url).port

    def feed(self, number, updates, final=True):
        """Add updates to the window with this number, and publish it."""
        size = self.config.window.nanoseconds
        start = FIRST + number * size if size else 0
        summary = self.summaries.setdefault(start, self.sketch_plan.new_summary())
        summary.update(updates if isinstance(updates, dict) else {"m": updates})
        self.reporter.forget(start)
        reports = self.reporter.report(start, final=final and size is not None)
        for report in reports:
            self.result_cache.put(report)
        return {report.estimate: report for report in reports}

    def get(self, path, headers=None, method="GET", **query):
        connection = http.client.HTTPConnection(self.config.http.host, self.port, timeout=60)
        try:
            target = f"{path}?{urlencode(query)}" if query else path
            connection.request(method, target, headers=headers or {})
            response = connection.getresponse()
            return Reply(response.status, response.headers, response.read())
        finally:
            connection.close()

    def value(self, **query):
        return self.get("/api/matrices/m/value", **query)

    def samples(self, name, **labels):
        return [
            sample
            for family in text_string_to_metric_families(self.get("/metrics").text)
            for sample in family.samples
            if sample.name == f"matsketch_{name}" and labels.items() <= sample.labels.items()
        ]

    def live(self):
        return self.dead

    def ready(self):
        return self.unready

    def starts(self):
        return sorted(self.summaries)

    def summary(self, start):
        return self.summaries.get(start)

    def archive(self):
        return None

    def has_gap(self, start, end):
        return self.gap

    def dropped(self, start, end):
        return 0
