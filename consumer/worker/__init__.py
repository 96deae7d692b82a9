"""The worker: input records to sketches per partition and window, and on to checkpoints."""
