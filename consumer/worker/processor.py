"""Applies a partition's messages to its sketches."""

from consumer.common.metrics import WorkerMetrics
from consumer.decode import Decoder
from consumer.estimates.config import Config
from consumer.estimates.sketch_plan import SketchPlan
from consumer.kafka import messages as fetched
from consumer.worker import timeliness
from consumer.worker.input_check import InputCheck
from consumer.worker.partition import PartitionState
from consumer.worker.reject_queue import RejectQueue


class RecordProcessor:
    """Decodes fetched records, adds their events to a partition's state, and queues rejects."""

    def __init__(self, config: Config, sketch_plan: SketchPlan, metrics: WorkerMetrics) -> None:
        self._config = config
        self._sketch_plan = sketch_plan
        self._metrics = metrics
        self._decoders = {
            topic: Decoder(
                config.input,
                {n: m for n, m in config.matrices_of(topic).items() if n in sketch_plan.plans},
                seed=config.seed,
                needs_time=config.window.nanoseconds is not None,
                positions=sketch_plan.needs_positions,
            )
            for topic in config.kafka.input_topics
        }
        self.rejects = RejectQueue(config.kafka.rejected_topic, metrics)
        self._checks = {topic: InputCheck(topic, each) for topic, each in self._decoders.items()}

    def warm_up(self) -> None:
        """Compile or load every kernel now, so that the first batch does not hold up the loop."""
        for decoder in self._decoders.values():
            decoder.warm_up()
        fetched.warm_up()
        timeliness.warm_up(self._config.window)
        self._sketch_plan.warm_up()

    def apply(self, state: PartitionState, messages: fetched.Messages) -> None:
        """Process consecutive messages of one partition, and move its position past them."""
        applied_before = state.applied
        metrics = self._metrics
        late_before = state.position.late_events
        decoder = self._decoders[messages.source.topic]
        records = messages.records
        for run, events in decoder.pieces(records):
            piece = messages.take(run)
            untimely = state.apply(events, piece.records.times, piece.offsets, piece.epochs)
            if rejections := events.rejections + untimely:
                self.rejects.add(piece, rejections)
            metrics.skipped.inc(events.skipped)
            check = self._checks[messages.source.topic]
            check.observe(piece.records, events, counted_before=state.position.events > 0)
        metrics.records.inc(len(records))
        metrics.bytes.inc(len(records.data))
        metrics.updates.inc(state.applied - applied_before)
        metrics.late.inc(state.position.late_events - late_before)
