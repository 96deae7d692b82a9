"""Applies a partition's messages to its sketches."""

from consumer.config.model import Config
from consumer.decode import Decoder
from consumer.kafka import messages as fetched
from consumer.metrics import WorkerMetrics
from consumer.windows import Blueprint
from consumer.worker import timeliness
from consumer.worker.input_check import InputCheck
from consumer.worker.partition import PartitionState
from consumer.worker.rejects import Rejects


class Intake:
    def __init__(self, config: Config, blueprint: Blueprint, metrics: WorkerMetrics) -> None:
        self._config, self._blueprint, self._metrics = config, blueprint, metrics
        self._decoders = {
            topic: Decoder(
                config.input,
                {n: m for n, m in config.matrices_of(topic).items() if n in blueprint.plans},
                seed=config.seed,
                needs_time=config.window.nanoseconds is not None,
                positions=blueprint.needs_positions,
            )
            for topic in config.kafka.input_topics
        }
        self.rejects = Rejects(config.kafka.rejected_topic, metrics)
        self._checks = {topic: InputCheck(topic, each) for topic, each in self._decoders.items()}

    def warm_up(self) -> None:
        for decoder in self._decoders.values():
            decoder.warm_up()
        fetched.warm_up()
        timeliness.warm_up(self._config.window)
        self._blueprint.warm_up()

    def apply(self, state: PartitionState, messages: fetched.Messages) -> None:
        applied, metrics = state.applied, self._metrics
        late = state.position.late_events
        decoder, records = self._decoders[messages.source.topic], messages.records
        for run, events in decoder.pieces(records):
            piece = messages.take(run)
            untimely = state.apply(events, piece.records.times, piece.offsets, piece.epochs)
            if rejections := events.rejections + untimely:
                self.rejects.add(piece, rejections)
            metrics.skipped.inc(events.skipped)
            check = self._checks[messages.source.topic]
            check.note(piece.records, events, counted_before=state.position.events > 0)
        metrics.records.inc(len(records))
        metrics.bytes.inc(len(records.data))
        metrics.updates.inc(state.applied - applied)
        metrics.late.inc(state.position.late_events - late)
