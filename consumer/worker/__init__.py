"""The worker: adds input records to sketches, by partition and window, and checkpoints them.

Start reading at `loop.py`. Records go from `fetcher` through `processor` into `partition`. `saver`
writes checkpoints, and `restorer` loads them. Both do so through `store`.
"""
