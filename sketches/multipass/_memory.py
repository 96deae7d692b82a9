"""The memory limit of the multi-pass algorithms."""

MAX_BYTES = 1 << 30


def check_memory(needed: int, max_bytes: int, what: str) -> None:
    """Raise MemoryError if `needed` is over the limit. `what` names the data in the message."""
    if needed > max_bytes:
        raise MemoryError(f"{what} pass the memory limit of {max_bytes / 2**20:,.6g} MiB")
