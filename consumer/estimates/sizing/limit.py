"""Checks a config against `memory_limit`, and suggests changes that would make it fit."""

import math
from collections.abc import Iterator, Mapping

from consumer.common.errors import UsageError
from consumer.estimates.base import Estimate
from consumer.estimates.config import Config
from consumer.estimates.sizing.memory import MemoryUse, format_bytes
from consumer.estimates.sketch_plan import SketchPlan

# The values that may be suggested, from 0.00001 to 0.5.
_EPSILONS = [digit / 10**place for place in (5, 4, 3, 2, 1) for digit in (1, 2, 3, 5, 7)][:-1]


def check_memory(config: Config, role: str = "all", partitions: int = 1) -> None:
    """Raise UsageError if a process with this role and these partitions would not fit."""
    memory = MemoryUse.of(config, SketchPlan(config))
    limit = config.memory_limit
    needed = memory.in_process(role, partitions)
    if needed <= limit:
        return
    ways = [f"memory_limit: {math.ceil(needed / 2**20)}MiB"]
    if role != "merger" and (most := memory.most_partitions(role, limit)):
        ways.insert(0, f"at most {_partitions_text(most)} for each worker")
    if epsilon := _fitting_epsilon(config, role, partitions):
        ways.insert(0, epsilon)
    where = "in the merger" if role == "merger" else f"with {_partitions_text(partitions)}"
    raise UsageError(
        f"the sketches need {format_bytes(needed)} {where} ({format_bytes(memory.window)} for each "
        f"window), over the memory_limit of {format_bytes(limit)}. What would fit: "
        + "; or ".join(ways)
    )


def epsilon_advice(config: Config, name: str) -> str:
    """Text to add to an estimate's config error if a larger epsilon would work, or else ""."""
    estimate = config.estimates[name]
    for epsilon in _larger_epsilons(estimate) if estimate.epsilon else ():
        if (
            _bytes_needed(config, {name: _with_epsilon(estimate, epsilon)}, "all", 1)
            <= config.memory_limit
        ):
            return f" (epsilon: {epsilon:g} would fit the memory_limit)"
    return ""


def _fitting_epsilon(config: Config, role: str, partitions: int) -> str | None:
    """Advice that names the smallest epsilon that fits, and the estimates to set it on.

    The largest estimates are changed first, so that as few as possible lose accuracy.
    """

    def needed(estimates: Mapping[str, Estimate]) -> float:
        return _bytes_needed(config, {**config.estimates, **estimates}, role, partitions)

    def alone(estimate: Estimate) -> float:
        return _bytes_needed(config, {"": estimate}, role, partitions)

    sizes = {name: alone(estimate) for name, estimate in config.estimates.items()}
    for epsilon in _EPSILONS:
        changed: dict[str, Estimate] = {}
        for name in sorted(sizes, key=sizes.__getitem__, reverse=True):
            estimate = config.estimates[name]
            if (
                epsilon > (estimate.epsilon or 0)
                and alone(_with_epsilon(estimate, epsilon)) < sizes[name]
            ):
                changed[name] = _with_epsilon(estimate, epsilon)
                if needed(changed) <= config.memory_limit:
                    return f"epsilon: {epsilon:g} for {', '.join(changed)}"
    return None


def _larger_epsilons(estimate: Estimate) -> Iterator[float]:
    return (epsilon for epsilon in _EPSILONS if epsilon > (estimate.epsilon or 0))


def _with_epsilon(estimate: Estimate, epsilon: float) -> Estimate:
    return estimate.model_copy(update={"epsilon": epsilon})


def _bytes_needed(
    config: Config, estimates: Mapping[str, Estimate], role: str, partitions: int
) -> float:
    trial = config.model_copy(update={"estimates": estimates})
    try:
        return MemoryUse.of(trial, SketchPlan(trial)).in_process(role, partitions)
    except ValueError:  # too large even to make
        return math.inf


def _partitions_text(partitions: int) -> str:
    return f"{partitions:,} partition{'s' * (partitions != 1)}"
