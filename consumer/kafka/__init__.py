"""Everything that touches librdkafka."""
