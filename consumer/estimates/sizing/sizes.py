"""Every figure of a plan. The classes are also the layout of its JSON; sizes are in bytes."""

import math
from dataclasses import dataclass

from consumer.config.base import SECOND
from consumer.estimates.config import Config
from consumer.estimates.sizing.memory import Memory, entry_bytes, full_exact_bytes, matrix_bytes
from consumer.estimates.sketch_plan import SketchPlan

SCHEMA = 1

_MIB = 2**20
_RUNTIME = 256 * _MIB  # Python, NumPy and the compiled kernels
_WORKER_BUFFERS = 128 * _MIB  # the Kafka client's queue, and closed windows waiting to be shipped
_MERGER_BUFFERS = 192 * _MIB  # the Kafka client's queue, and the cache of snapshots


@dataclass(frozen=True, slots=True)
class EstimateSize:
    kind: str
    matrices: list[str]
    bytes: int
    #: What dropping this estimate would save: the rest is shared with others.
    unshared_bytes: int
    #: What any one-pass method needs, constants aside, where that is known.
    lower_bound_bytes: int | None


@dataclass(frozen=True, slots=True)
class SketchSize:
    kind: str
    of: str | None
    bytes: int
    #: Empty for the small count that only the metrics read.
    estimates: list[str]


@dataclass(frozen=True, slots=True)
class MatrixSize:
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
    window_bytes: int
    open_windows: int
    memory_bytes: int
    #: Before compression, with every open window changing in every interval.
    state_bytes_per_second: int
    state_topic_bytes: int


@dataclass(frozen=True, slots=True)
class ProcessSize:
    #: What counts against `memory_limit`.
    sketch_bytes: int
    #: With the runtime and its buffers: what to give a container.
    memory_bytes: int
    #: How many partitions fit the limit. None for the merger, which reads any number.
    max_partitions: int | None


@dataclass(frozen=True, slots=True)
class Plan:
    schema: int
    estimates: dict[str, EstimateSize]
    matrices: dict[str, MatrixSize]
    partition: PartitionSize
    #: Of one worker, as `roles` assumes.
    partitions: int
    memory_limit_bytes: int
    roles: dict[str, ProcessSize]


def make_plan(config: Config, partitions: int = 1) -> Plan:
    sketch_plan = SketchPlan(config)
    memory = Memory.of(config, sketch_plan)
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
    return Plan(SCHEMA, estimates, matrices, partition, partitions, config.memory_limit, roles)


def _matrix(
    config: Config, sketch_plan: SketchPlan, name: str, readers: dict[tuple[str, str], list[str]]
) -> MatrixSize:
    matrix, plan = config.matrices[name], sketch_plan.plans[name]
    (height, width), full = matrix.shape, full_exact_bytes(matrix, config.input)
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


def _partition(config: Config, memory: Memory) -> PartitionSize:
    size, open_windows = config.window.nanoseconds, config.window.open_windows
    shipped = open_windows * SECOND / config.interval + (SECOND / size if size else 0)
    stored = open_windows + (config.retained_windows if size else 0)
    rate = math.ceil(shipped * memory.window)
    return PartitionSize(
        memory.window, open_windows, memory.partition, rate, stored * memory.window
    )


def _process(config: Config, memory: Memory, role: str, partitions: int) -> ProcessSize:
    sketches = memory.in_process(role, partitions)
    buffers = _WORKER_BUFFERS * (role != "merger") + _MERGER_BUFFERS * (role != "worker")
    most = None if role == "merger" else memory.most_partitions(role, config.memory_limit)
    return ProcessSize(sketches, sketches + buffers + _RUNTIME, most)
