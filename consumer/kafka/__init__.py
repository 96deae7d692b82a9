"""Kafka clients, and what is built on them: reading input, sending, and asking the cluster.

`Clients` makes every client. `BatchReader` reads input, `Sender` writes, and `Cluster` answers
questions about topics and offsets.
"""
