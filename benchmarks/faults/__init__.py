"""The service under faults and over time, on a real broker. See docs/reliability.md."""
