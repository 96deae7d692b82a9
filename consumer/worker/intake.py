"""Applies a partition's messages to its sketches."""

from consumer.config.model import Config
from consumer.decode import Decoder
from consumer.decode.batch import Events, Records, Rejection
from consumer.kafka import messages as fetched
from consumer.logs import Throttle, log
from consumer.metrics import WorkerMetrics
from consumer.windows import Blueprint
from consumer.worker import timeliness
from consumer.worker.partition import PartitionState
from consumer.worker.rejects import Rejects

_EVENTS_PER_VERDICT = 20
_NEARLY_ALL = 0.9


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
        self._throttle = Throttle()
        self._seen = self._rejected = 0

    def warm_up(self) -> None:
        for decoder in self._decoders.values():
            decoder.warm_up()
        fetched.warm_up()
        timeliness.warm_up(self._config.window)
        self._blueprint.warm_up()

    def apply(self, state: PartitionState, messages: fetched.Messages) -> None:
        applied, metrics = state.applied, self._metrics
        decoder, records = self._decoders[messages.source.topic], messages.records
        for run, events in decoder.pieces(records):
            piece = messages.take(run)
            untimely = state.apply(events, piece.records.times, piece.offsets.item(-1) + 1)
            if rejections := events.rejections + untimely:
                self.rejects.add(piece, rejections)
            metrics.skipped.inc(events.skipped)
            self._look_for_a_wrong_config(decoder, piece.records, events, rejections)
        metrics.records.inc(len(records))
        metrics.bytes.inc(len(records.data))
        metrics.updates.inc(state.applied - applied)

    def _look_for_a_wrong_config(
        self, decoder: Decoder, records: Records, events: Events, rejections: list[Rejection]
    ) -> None:
        self._seen += len(events.times) + len(events.rejections)
        self._rejected += len(rejections)
        if self._seen < _EVENTS_PER_VERDICT:
            return
        seen, rejected, self._seen, self._rejected = self._seen, self._rejected, 0, 0
        if rejections and rejected >= _NEARLY_ALL * seen:
            if self._throttle.allows("rejected"):
                log.error(
                    "nearly every event is being rejected (%d of the last %d), so the config is "
                    "probably wrong: %s",
                    rejected,
                    seen,
                    decoder.diagnose(records) or rejections[0].detail,
                )
            return
        starved = [name for name, (updates, _) in events.matrices.items() if not len(updates)]
        if starved and self._throttle.allows("starved") and (cause := decoder.diagnose(records)):
            log.warning("the matrix %s is getting no updates: %s", starved[0], cause)
