"""Estimates and alarms as Prometheus gauges. By default, no label holds a key."""

import time
from collections import Counter
from collections.abc import Iterator
from typing import Any

import msgspec
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from consumer.common.key_text import key_label
from consumer.merger.notify.outbox import is_old_data
from consumer.merger.result_cache import CachedResult, ResultCache

MAX_POSITIONS = 20
_INCIDENT_TYPES = ("flood", "scan", "spike", "drop", "silence")

_HELP_TEXTS = {
    "estimate_value": "The estimate's main figure.",
    "estimate_low": "The lower bound of that figure.",
    "estimate_high": "The upper bound of that figure.",
    "estimate_residual": "What a low-rank or regression fit leaves unexplained.",
    "estimate_complete": "1 unless input is known to be missing.",
    "estimate_updates": "Updates that the estimate covers.",
    "estimate_dropped": "Events that belong to the estimate and were not counted.",
    "estimate_cumulative": "1 if the estimate covers more than one window.",
    "estimate_window_end_timestamp_seconds": "The end of the estimate's window.",
    "estimate_item": "The value at each position of a list of items.",
    "estimate_singular_value": "The singular value at each position.",
    "anomaly_score": "The anomaly score of the newest final window.",
    "anomaly_threshold": "The score above which that window raises an alarm.",
    "anomaly_alarm": "1 if that window raised an alarm.",
    "anomaly_learning": "1 while the detector has seen too few windows to raise one.",
    "anomaly_culprit": "The signed size of each culprit of that alarm.",
    "incidents_open": "Incidents that are open in the newest final window.",
    "incidents_learning": "1 while the detector has seen too few windows to judge by itself.",
    "incidents_old_data": "1 if the newest final window is too old to page anyone.",
}
# The shipped alert reads these, so they are declared even where they have no series.
_ALWAYS_DECLARED = ("matsketch_incidents_open", "matsketch_incidents_old_data")

#: A gauge's name without its prefix, its labels, and its value or None.
_Sample = tuple[str, dict[str, str], Any]


class EstimateGauges(Collector):
    """On each scrape, reports every estimate's newest final window and its open one."""

    def __init__(self, result_cache: ResultCache) -> None:
        self._result_cache = result_cache

    def collect(self) -> Iterator[Metric]:
        families = {n: GaugeMetricFamily(f"matsketch_{n}", text) for n, text in _HELP_TEXTS.items()}
        alarms = CounterMetricFamily(
            "matsketch_anomaly_alarms", "Final windows that raised an alarm.", labels=["estimate"]
        )
        losses = CounterMetricFamily(
            "matsketch_estimate_losses",
            "Messages that lack input which the message before did not lack.",
            labels=["estimate"],
        )
        for name, estimate in self._result_cache.config.estimates.items():
            losses.add_metric([name], self._result_cache.loss_count(name))
            if estimate.kind == "anomaly":
                alarms.add_metric([name], self._result_cache.alarm_count(name))
            for gauge, labels, value in self._samples(name, estimate.kind):
                if value is not None:
                    family = families[gauge]
                    family.add_sample(family.name, {"estimate": name, **labels}, float(value))
        everything = [*families.values(), alarms, losses]
        return (each for each in everything if each.samples or each.name in _ALWAYS_DECLARED)

    def _samples(self, name: str, kind: str) -> Iterator[_Sample]:
        yield "estimate_cumulative", {}, self._result_cache.is_cumulative(name)
        cached_results = self._result_cache.cached_results(name)
        if (newest := self._result_cache.resumed_after) is not None:
            # After a restart, the cache may hold only a correction of an old window, which must
            # not be reported as the newest.
            cached_results = [cached for cached in cached_results if cached.start >= newest]
        final = next((cached for cached in reversed(cached_results) if cached.final), None)
        if final is not None:
            yield from self._window_samples(final, kind)
            if kind == "anomaly":
                yield from self._anomaly_samples(final)
            if kind == "incidents":
                yield from self._incident_samples(final)
        if cached_results and cached_results[-1] is not final:
            yield from self._window_samples(cached_results[-1], kind)

    def _window_samples(self, cached: CachedResult, kind: str) -> Iterator[_Sample]:
        labels = {"kind": kind, "status": cached.point["status"]}
        result = _result(cached)
        for figure in ("value", "low", "high", "residual", "complete", "updates", "dropped"):
            yield f"estimate_{figure}", labels, cached.point.get(figure)
        if size := self._result_cache.config.window.nanoseconds:
            yield "estimate_window_end_timestamp_seconds", labels, (cached.start + size) / 1e9
        for position, value in enumerate(result.get("singular_values", [])[:MAX_POSITIONS], 1):
            yield "estimate_singular_value", labels | {"position": str(position)}, value
        if kind not in ("sample", "incidents"):
            yield from self._item_samples("estimate_item", labels, result.get("items", []))

    def _anomaly_samples(self, cached: CachedResult) -> Iterator[_Sample]:
        yield "anomaly_score", {}, cached.point.get("value")
        for figure in ("threshold", "alarm", "learning"):
            yield f"anomaly_{figure}", {}, cached.point.get(figure)
        yield from self._item_samples("anomaly_culprit", {}, _result(cached).get("culprits", []))

    def _incident_samples(self, cached: CachedResult) -> Iterator[_Sample]:
        config = self._result_cache.config
        yield "incidents_learning", {}, cached.point.get("learning")
        yield "incidents_old_data", {}, is_old_data(config, cached.start, time.time_ns())
        # By type, axis and key. An incident whose key is not shown has the last two empty.
        counts = Counter({(kind, "", ""): 0 for kind in _INCIDENT_TYPES})
        items = [item for item in _result(cached).get("items", []) if item["state"] == "open"]
        for position, item in enumerate(items):
            if config.http.metric_keys and position < MAX_POSITIONS:
                counts[item["type"], item["of"] or "", key_label(item["key"])] += 1
            else:
                counts[item["type"], "", ""] += 1
        for (kind, of, key), count in counts.items():
            yield "incidents_open", {"type": kind} | ({"of": of, "key": key} if of else {}), count

    def _item_samples(
        self, gauge: str, labels: dict[str, str], items: list[Any]
    ) -> Iterator[_Sample]:
        for position, item in enumerate(items[:MAX_POSITIONS], 1):
            item_labels = {"position": str(position)} | {
                n: item[n] for n in ("of", "by") if n in item
            }
            if self._result_cache.config.http.metric_keys:
                item_labels["key"] = key_label(item["key"])
            yield gauge, labels | item_labels, item["value"]


def _result(cached: CachedResult) -> Any:
    return msgspec.json.decode(cached.encoded)["result"] if cached.encoded else {}
