"""matsketch beside the Kafka client's own limit and beside its peers. See docs/performance.md."""
