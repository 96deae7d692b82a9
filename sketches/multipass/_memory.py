"""Refusing, by name, what would not fit."""

MAX_BYTES = 1 << 30


def check_memory(needed: int, max_bytes: int, what: str) -> None:
    if needed > max_bytes:
        raise MemoryError(f"{what} pass the memory limit of {max_bytes / 2**20:,.6g} MiB")
