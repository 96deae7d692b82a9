"""The merger: adds the partitions' snapshots, and publishes estimates of the sums.

Start reading at `merger.py`, which has one round. `follower` reads the state topic, `sums` adds the
partitions, `finality` decides what is final, `publisher` sends estimates, and `retention` retires
old windows. `loop` connects all this to Kafka.
"""
