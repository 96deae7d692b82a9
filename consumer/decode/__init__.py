"""Raw records to columns of updates: the one path that Kafka and files share."""

from consumer.decode.decoder import Decoder
from consumer.decode.faults import REASONS
from consumer.decode.positions import kafka_positions

__all__ = ["REASONS", "Decoder", "kafka_positions"]
