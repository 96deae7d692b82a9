"""Every protection, in the order of the failures in docs/operations.md."""

from benchmarks.faults.protections import clients, cluster, processes, signals, state

REMOVALS = sorted(
    (each for part in (processes, cluster, state, clients, signals) for each in part.REMOVALS),
    key=lambda removal: removal.fault,
)
