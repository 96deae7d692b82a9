"""The chaos run: random faults on three brokers, and a check of all that was published."""
