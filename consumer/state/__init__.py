"""What workers and the merger store, and how it is found again.

docs/formats.md describes the bytes. The fields of the Structs and NamedTuples here are stored, so
their names and their order must not change.
"""
