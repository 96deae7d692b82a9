"""The merger: adds the partitions' snapshots, and publishes estimates of the sums."""
