"""The most memory that a config's sketches take in each role."""

from dataclasses import dataclass

from pydantic import ByteSize

from consumer.config.input import InputConfig
from consumer.config.matrices import Axis, MatrixConfig
from consumer.decode.key_types import key_types
from consumer.estimates.base import Learner
from consumer.estimates.config import Config
from consumer.estimates.sketch_plan import SketchPlan
from consumer.windows import Summary
from consumer.windows.matrix_summary import MatrixPlan
from consumer.windows.spans import CACHED_BLOCKS, CACHED_WINDOWS
from sketches import ExactMatrix
from sketches.core import ADDRESS_BYTES, INDEX_BYTES, PAIR_HEADER

# A label's length is not known in advance, so assume that of an address.
_KEY_BYTES = {"ip": ADDRESS_BYTES, "label": ADDRESS_BYTES, "index": INDEX_BYTES}


@dataclass(frozen=True, slots=True)
class MemoryUse:
    """The most bytes that sketches take for one window, for one partition, and in the merger."""

    window: int
    partition: int
    merger: int

    @classmethod
    def of(cls, config: Config, sketch_plan: SketchPlan) -> "MemoryUse":
        window = sum(
            matrix_bytes(config.matrices[name], config.input, plan)
            for name, plan in sketch_plan.plans.items()
        )
        # A worker copies each open window while it writes a checkpoint.
        partition = 2 * config.window.open_windows * window
        if config.window.late == "count" and config.window.nanoseconds:
            # Allow for one window of late events, as from one producer that is behind.
            partition += 2 * window
        held = CACHED_WINDOWS
        if config.window.nanoseconds is None:
            held = 3  # the old sum, the new sum, and the snapshot being added
        elif any(estimate.over is not None for estimate in config.estimates.values()):
            held += CACHED_BLOCKS
        learners = [each for each in config.estimates.values() if isinstance(each, Learner)]
        models = sum(learner.model_nbytes(config.setting) for learner in learners)
        return cls(window, partition, held * window + models)

    def in_process(self, role: str, partitions: int) -> int:
        """The bytes of sketches in one process whose role is "worker", "merger" or "all"."""
        as_worker = 0 if role == "merger" else partitions * self.partition
        as_merger = 0 if role == "worker" else self.merger
        return as_worker + as_merger

    def most_partitions(self, role: str, limit: int) -> int:
        """How many partitions one process can own within `limit` bytes."""
        return max(0, limit - self.in_process(role, 0)) // max(1, self.partition)


def matrix_bytes(matrix: MatrixConfig, input: InputConfig, plan: MatrixPlan) -> int:
    """The most that one matrix takes in one window.

    This is the size of its sketches, unless the exact matrix is smaller even with every entry set.
    """
    full = full_exact_bytes(matrix, input)
    saved = 0 if full is None else max(0, plan.exact_budget - full)
    return plan.max_nbytes - saved


def full_exact_bytes(matrix: MatrixConfig, input: InputConfig) -> int | None:
    """The size of the exact matrix with every entry set, or None if an axis has no limit."""
    height, width = matrix.shape
    return height * width * entry_bytes(matrix, input) if height and width else None


def exact_bytes(config: Config, window: Summary) -> int:
    """About what this window would take if it were not sketched."""
    return sum(
        matrix.entries * entry_bytes(config.matrices[name], config.input)
        for name, matrix in window.matrices.items()
    )


def entry_bytes(matrix: MatrixConfig, input: InputConfig) -> int:
    """What one entry of an exact matrix takes, with its keys."""
    col = ADDRESS_BYTES if matrix.fields else _axis_bytes(matrix.col, input)
    return ExactMatrix.BYTES_PER_ENTRY + _axis_bytes(matrix.row, input) + col


def _axis_bytes(axis: Axis | None, input: InputConfig) -> int:
    if axis is None:
        return INDEX_BYTES
    types = key_types(axis, input)
    return sum(_KEY_BYTES[kind] for kind in types) + PAIR_HEADER * (len(types) - 1)


def format_bytes(size: float) -> str:
    return ByteSize(round(size)).human_readable(separator=" ").replace(".0 ", " ")
