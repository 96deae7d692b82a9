"""Every metric of the pipeline, with its meaning. consumer/web adds the estimates' own gauges."""

from collections.abc import Sequence

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

_SECONDS = (0.001, 0.005, 0.025, 0.1, 0.25, 1, 2.5, 10, 60)
_PARTITION = ("topic", "partition")


class _Metrics:
    """The base of a group of metrics. It registers them with the prefix `matsketch_`."""

    def __init__(self, registry: CollectorRegistry) -> None:
        self._registry = registry

    def _counter(self, name: str, meaning: str, labels: Sequence[str] = ()) -> Counter:
        return Counter(f"matsketch_{name}", meaning, labels, registry=self._registry)

    def _gauge(self, name: str, meaning: str, labels: Sequence[str] = ()) -> Gauge:
        return Gauge(f"matsketch_{name}", meaning, labels, registry=self._registry)

    def _timer(self, name: str, meaning: str) -> Histogram:
        return Histogram(f"matsketch_{name}", meaning, buckets=_SECONDS, registry=self._registry)


class WorkerMetrics(_Metrics):
    """The metrics of a worker: its input, windows and checkpoints."""

    def __init__(self, registry: CollectorRegistry) -> None:
        super().__init__(registry)
        counter = self._counter
        gauge = self._gauge
        timer = self._timer
        self.updates = counter("updates_total", "Updates applied to sketches.")
        self.records = counter("records_total", "Records read from the input topics.")
        self.bytes = counter("read_bytes_total", "Bytes of record values read.")
        self.rejected = counter("rejected_total", "Events rejected.", ["reason"])
        self.rejected_unsent = counter(
            "rejected_unsent_total", "Rejected records that the rejected topic did not take."
        )
        self.skipped = counter("skipped_total", "Tombstones, empty records and markers.")
        self.lost = counter("lost_records_total", "Offsets deleted before they were read.")
        self.late = counter("late_events_total", "Events counted although their window had closed.")
        self.truncated = counter(
            "truncated_records_total", "Offsets that were counted, and then cut from the input log."
        )
        self.rebuilds = counter(
            "state_rebuilds_total", "Partitions read again as the state topic lost their state."
        )
        self.doubted = gauge(
            "clock_ahead_seconds",
            "How far the newest record time that is not trusted yet is ahead of the trusted clock.",
            _PARTITION,
        )
        self.partitions = gauge("assigned_partitions", "Input partitions that this worker owns.")
        self.lag = gauge("lag_records", "Offsets not yet read.", _PARTITION)
        self.watermark = gauge("watermark_timestamp_seconds", "The event time reached.", _PARTITION)
        self.open_windows = gauge("open_windows", "Open windows, summed over partitions.")
        self.sketch_bytes = gauge("sketch_bytes", "Memory held by this worker's open windows.")
        self.exact_bytes = gauge(
            "exact_matrix_bytes", "Estimated memory that the same windows would take unsketched."
        )
        self.checkpoint_age = gauge(
            "checkpoint_age_seconds", "How long input has waited to reach the state topic."
        )
        self.checkpoint_bytes = gauge("checkpoint_bytes", "Size of the latest checkpoints.")
        self.checkpoint_seconds = timer(
            "checkpoint_duration_seconds", "Time to write, ship and commit a round of checkpoints."
        )
        self.checkpoint_failures = counter(
            "checkpoint_failures_total", "Checkpoints that did not reach a place.", ["target"]
        )
        self.shipped_bytes = counter("state_written_bytes_total", "Bytes sent to the state topic.")
        self.restores = counter("restores_total", "Partitions taken over.", ["source"])
        self.damaged = counter("damaged_checkpoints_total", "Checkpoint files set aside.")
        # Start each series at 0. Prometheus sees no increase in one that first appears at 1.
        for target in ("disk", "state_topic"):
            self.checkpoint_failures.labels(target)
        for source in ("disk", "state_topic", "nothing"):
            self.restores.labels(source)


class MergerMetrics(_Metrics):
    """The metrics of the merger: what it reads and publishes, and how far behind it is."""

    def __init__(self, registry: CollectorRegistry) -> None:
        super().__init__(registry)
        counter = self._counter
        gauge = self._gauge
        timer = self._timer
        self.snapshots = counter("snapshots_total", "Snapshots read.", ["outcome"])
        self.merge_seconds = timer("merge_duration_seconds", "Time to add up one window.")
        self.publish_seconds = timer(
            "publish_duration_seconds", "Time to estimate and publish a round of windows."
        )
        self.published = counter("published_total", "Messages published.", ["status"])
        self.incomplete = counter("incomplete_total", "Messages published with complete: false.")
        self.failures = counter(
            "estimate_failures_total", "Estimates that could not be made.", ["estimate"]
        )
        self.corrections = counter("corrections_total", "Final windows published again.")
        self.too_late = counter(
            "past_retention_events_total", "Events that came for windows past window.retain."
        )
        self.reloads = counter(
            "state_reloads_total", "Times that the merger read the state topic again from scratch."
        )
        self.lag = gauge("merger_lag_records", "Input offsets that estimates do not cover yet.")
        self.waiting = gauge("merger_waiting_windows", "Windows that are not final yet.")
        self.last_final = gauge(
            "last_final_window_timestamp_seconds", "The end of the newest final window."
        )
        self.stalled = gauge(
            "output_stalled_seconds", "How long output has been stalled; 0 if it is not.", ["cause"]
        )
        self.catching_up = gauge("catching_up", "1 while there is a backlog that is shrinking.")
        self.missing_topic = gauge(
            "input_topic_missing", "1 if this input topic does not exist.", ["topic"]
        )
        self.notifications = counter(
            "notifications_total",
            "Openings and ends of incidents that were delivered or dropped.",
            ["receiver", "outcome"],
        )
        self.notification_failures = counter(
            "notification_failures_total", "Requests to a receiver that failed.", ["receiver"]
        )
        self.notifications_waiting = gauge(
            "notifications_waiting", "Openings and ends that wait for a receiver.", ["receiver"]
        )
        for outcome in ("accepted", "damaged", "too_old"):
            self.snapshots.labels(outcome)
        for status in ("open", "final"):
            self.published.labels(status)


class KafkaMetrics(_Metrics):
    """The metrics that all Kafka clients of a process share."""

    def __init__(self, registry: CollectorRegistry) -> None:
        super().__init__(registry)
        self.errors = self._counter("kafka_errors_total", "Errors from the Kafka client.", ["code"])


def new_registry() -> CollectorRegistry:
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    return registry
