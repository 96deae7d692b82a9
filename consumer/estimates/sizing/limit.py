"""Holds a config against `memory_limit`, and finds what would fit."""

import math
from collections.abc import Iterator, Mapping

from consumer.common.errors import UsageError
from consumer.estimates.base import Estimate
from consumer.estimates.config import Config
from consumer.estimates.sizing.memory import Memory, format_bytes
from consumer.estimates.sketch_plan import SketchPlan

_EPSILONS = [digit / 10**place for place in (5, 4, 3, 2, 1) for digit in (1, 2, 3, 5, 7)][:-1]


def check_memory(config: Config, role: str = "all", partitions: int = 1) -> None:
    """Raises UsageError if a process in this role, with so many partitions, would not fit."""
    memory, limit = Memory.of(config, SketchPlan(config)), config.memory_limit
    needed = memory.in_process(role, partitions)
    if needed <= limit:
        return
    ways = [f"memory_limit: {math.ceil(needed / 2**20)}MiB"]
    if role != "merger" and (most := memory.most_partitions(role, limit)):
        ways.insert(0, f"at most {_counted(most)} for each worker")
    if epsilon := _fitting_epsilon(config, role, partitions):
        ways.insert(0, epsilon)
    where = "in the merger" if role == "merger" else f"with {_counted(partitions)}"
    raise UsageError(
        f"the sketches need {format_bytes(needed)} {where} ({format_bytes(memory.window)} for each "
        f"window), over the memory_limit of {format_bytes(limit)}. What would fit: "
        + "; or ".join(ways)
    )


def epsilon_advice(config: Config, name: str) -> str:
    """For an estimate whose sketch cannot be made: a remark, if a larger epsilon would do."""
    estimate = config.estimates[name]
    for epsilon in _larger_epsilons(estimate) if estimate.epsilon else ():
        if _needed(config, {name: _at(estimate, epsilon)}, "all", 1) <= config.memory_limit:
            return f" (epsilon: {epsilon:g} would fit the memory_limit)"
    return ""


def _fitting_epsilon(config: Config, role: str, partitions: int) -> str | None:
    """The smallest epsilon that fits, set on no more estimates than it takes."""

    def needed(estimates: Mapping[str, Estimate]) -> float:
        return _needed(config, {**config.estimates, **estimates}, role, partitions)

    def alone(estimate: Estimate) -> float:
        return _needed(config, {"": estimate}, role, partitions)

    sizes = {name: alone(estimate) for name, estimate in config.estimates.items()}
    for epsilon in _EPSILONS:
        changed: dict[str, Estimate] = {}
        for name in sorted(sizes, key=sizes.__getitem__, reverse=True):
            estimate = config.estimates[name]
            if epsilon > (estimate.epsilon or 0) and alone(_at(estimate, epsilon)) < sizes[name]:
                changed[name] = _at(estimate, epsilon)
                if needed(changed) <= config.memory_limit:
                    return f"epsilon: {epsilon:g} for {', '.join(changed)}"
    return None


def _larger_epsilons(estimate: Estimate) -> Iterator[float]:
    return (epsilon for epsilon in _EPSILONS if epsilon > (estimate.epsilon or 0))


def _at(estimate: Estimate, epsilon: float) -> Estimate:
    return estimate.model_copy(update={"epsilon": epsilon})


def _needed(config: Config, estimates: Mapping[str, Estimate], role: str, partitions: int) -> float:
    trial = config.model_copy(update={"estimates": estimates})
    try:
        return Memory.of(trial, SketchPlan(trial)).in_process(role, partitions)
    except ValueError:  # too large even to make
        return math.inf


def _counted(partitions: int) -> str:
    return f"{partitions:,} partition{'s' * (partitions != 1)}"
