"""The figures that `matsketch plan` prints.

The classes are also the layout of its JSON, so their fields are public. Sizes are in bytes.
"""

import math
from dataclasses import dataclass

from consumer.config.base import SECOND
from consumer.estimates.config import Config
from consumer.estimates.sizing.memory import MemoryUse, entry_bytes, full_exact_bytes, matrix_bytes
from consumer.estimates.sketch_plan import SketchPlan

SCHEMA = 1

_MIB = 2**20
_RUNTIME = 256 * _MIB  # Python, NumPy and the compiled kernels
_WORKER_BUFFERS = 128 * _MIB  # the Kafka client's queue, and closed windows waiting to be shipped
_MERGER_BUFFERS = 192 * _MIB  # the Kafka client's queue, and the cache of snapshots


@dataclass(frozen=True, slots=True)
class EstimateSize:
    """The memory of one estimate's sketches, for one window."""

    kind: str
    matrices: list[str]
    bytes: int
    #: What removing this estimate would save. The rest is shared with other estimates.
    unshared_bytes: int
    #: What any one-pass method needs, ignoring constant factors. None if that is not known.
    lower_bound_bytes: int | None


@dataclass(frozen=True, slots=True)
class SketchSize:
    """The memory of one sketch, for one window."""

    kind: str
    of: str | None
    bytes: int
    #: The estimates that read it. Empty for the counter of entries that only the metrics read.
    estimates: list[str]


@dataclass(frozen=True, slots=True)
class MatrixSize:
    """The memory of one matrix for one window, beside what it would take without sketches."""

    #: None for an unbounded axis.
    shape: tuple[int | None, int | None]
    bytes: int
    #: As an array of float64, where both axes are bounded.
    dense_bytes: int | None
    exact_bytes_per_entry: int
    #: A window with no more distinct entries than this is kept exactly.
    exact_entries: int
    always_exact: bool
    sketches: list[SketchSize]


@dataclass(frozen=True, slots=True)
class PartitionSize:
    """What one input partition costs, in a worker's memory and in the state topic."""

    window_bytes: int
    open_windows: int
    memory_bytes: int
    #: Before compression, with every open window changing in every interval.
    state_bytes_per_second: int
    state_topic_bytes: int


@dataclass(frozen=True, slots=True)
class ProcessSize:
    """The memory of one process with a given role."""

    #: What counts against `memory_limit`.
    sketch_bytes: int
    #: With the runtime and its buffers: what to give a container.
    memory_bytes: int
    #: How many partitions fit the limit. None for the merger, which reads any number.
    max_partitions: int | None


@dataclass(frozen=True, slots=True)
class SizingPlan:
    """All that a config will cost. Not to be confused with `SketchPlan`, which makes sketches."""

    schema: int
    estimates: dict[str, EstimateSize]
    matrices: dict[str, MatrixSize]
    partition: PartitionSize
    #: The number of partitions per worker that `roles` assumes.
    partitions: int
    memory_limit_bytes: int
    roles: dict[str, ProcessSize]


def make_plan(config: Config, partitions: int = 1) -> SizingPlan:
    """Work out the costs of a config, for workers that each own this many partitions."""
    sketch_plan = SketchPlan(config)
    memory = MemoryUse.of(config, sketch_plan)
    # The names of the estimates that read each sketch, by its matrix and spec.
    readers: dict[tuple[str, str], list[str]] = {}
    for name, needs in sketch_plan.needs.items():
        for shared in {(m, leaf.spec) for m, sketch in needs.values() for leaf in sketch.leaves()}:
            readers.setdefault(shared, []).append(name)
    matrices = {name: _matrix(config, sketch_plan, name, readers) for name in sketch_plan.plans}
    sketches = [sketch for matrix in matrices.values() for sketch in matrix.sketches]
    estimates = {}
    for name, estimate in config.estimates.items():
        bound = estimate.lower_bound(config.setting)
        estimates[name] = EstimateSize(
            estimate.kind,
            list(sketch_plan.reads[name]),
            sum(sketch.bytes for sketch in sketches if name in sketch.estimates),
            sum(sketch.bytes for sketch in sketches if sketch.estimates == [name]),
            None if bound is None else math.ceil(bound),
        )
    roles = {
        role: _process(config, memory, role, partitions) for role in ("worker", "merger", "all")
    }
    partition = _partition(config, memory)
    return SizingPlan(
        SCHEMA, estimates, matrices, partition, partitions, config.memory_limit, roles
    )


def _matrix(
    config: Config, sketch_plan: SketchPlan, name: str, readers: dict[tuple[str, str], list[str]]
) -> MatrixSize:
    matrix = config.matrices[name]
    plan = sketch_plan.plans[name]
    height, width = matrix.shape
    full = full_exact_bytes(matrix, config.input)
    return MatrixSize(
        matrix.shape,
        matrix_bytes(matrix, config.input, plan),
        8 * height * width if height and width else None,
        entry_bytes(matrix, config.input),
        plan.exact_budget // entry_bytes(matrix, config.input),
        full is not None and full <= plan.exact_budget,
        [
            SketchSize(
                leaf.kind, leaf.parameters.get("of"), leaf.max_nbytes, readers.get((name, spec), [])
            )
            for spec, leaf in plan.leaves.items()
        ],
    )


def _partition(config: Config, memory: MemoryUse) -> PartitionSize:
    size = config.window.nanoseconds
    open_windows = config.window.open_windows
    shipped = open_windows * SECOND / config.interval + (SECOND / size if size else 0)
    stored = open_windows + (config.retained_windows if size else 0)
    rate = math.ceil(shipped * memory.window)
    return PartitionSize(
        memory.window, open_windows, memory.partition, rate, stored * memory.window
    )


def _process(config: Config, memory: MemoryUse, role: str, partitions: int) -> ProcessSize:
    sketches = memory.in_process(role, partitions)
    buffers = _WORKER_BUFFERS * (role != "merger") + _MERGER_BUFFERS * (role != "worker")
    most = None if role == "merger" else memory.most_partitions(role, config.memory_limit)
    return ProcessSize(sketches, sketches + buffers + _RUNTIME, most)
