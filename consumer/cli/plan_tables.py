"""Draws the output of `matsketch plan` for a terminal."""

from collections.abc import Iterable, Iterator, Sequence

from rich import box
from rich.console import RenderableType
from rich.table import Table
from rich.text import Text

from consumer.estimates.sizing.memory import format_bytes
from consumer.estimates.sizing.sizes import MatrixSize, SizingPlan


def plan_view(plan: SizingPlan) -> Iterator[RenderableType]:
    yield _table(
        "Estimates, for one window",
        ("estimate", "kind", "matrix", ">sketches", ">not shared", ">lower bound"),
        (
            (name, e.kind, ", ".join(e.matrices), e.bytes, e.unshared_bytes, e.lower_bound_bytes)
            for name, e in plan.estimates.items()
        ),
    )
    yield Text("A lower bound is what any one-pass method needs, constants aside.", "dim")
    for name, matrix in plan.matrices.items():
        shape = " × ".join(f"{size:,}" if size else "unbounded" for size in matrix.shape)
        yield Text()
        yield _table(
            f"Matrix {name}, {shape}: at most {format_bytes(matrix.bytes)} for one window",
            ("sketch", "of", ">size", "read by"),
            (
                (s.kind, s.of or "", s.bytes, ", ".join(s.estimates) or "(metrics)")
                for s in matrix.sketches
            ),
        )
        yield Text(_exact_remark(matrix), "dim")
    partition = plan.partition
    yield Text()
    yield _table(
        "One partition, at most and before compression",
        (">open windows", ">memory", ">state-topic traffic", ">state-topic storage"),
        [
            (
                str(partition.open_windows),
                partition.memory_bytes,
                f"{format_bytes(partition.state_bytes_per_second)}/s",
                partition.state_topic_bytes,
            )
        ],
    )
    yield Text()
    yield _table(
        f"One process with --partitions {plan.partitions}, "
        f"against a memory_limit of {format_bytes(plan.memory_limit_bytes)}",
        ("role", ">sketches", ">whole process", ">partitions that fit"),
        (
            (role, p.sketch_bytes, p.memory_bytes, "any" if n is None else f"{n:,}")
            for role, p in plan.roles.items()
            for n in [p.max_partitions]
        ),
    )


def _exact_remark(matrix: MatrixSize) -> str:
    each = matrix.exact_bytes_per_entry
    size = f"The exact matrix takes {each} B an entry: {format_bytes(each * 10**7)} for 10 million."
    if matrix.dense_bytes is not None:
        dense = format_bytes(matrix.dense_bytes)
        size = f"The exact matrix takes {each} B an entry, or {dense} as a dense array."
    if matrix.always_exact:
        return f"{size} It is always kept exactly."
    if not matrix.exact_entries:
        return size
    return f"{size} A window of up to {matrix.exact_entries:,} entries is kept exactly."


def _table(title: str, columns: Sequence[str], rows: Iterable[Sequence[str | int | None]]) -> Table:
    """A column whose name starts with > is aligned right. Numbers are bytes."""
    table = Table(
        title=Text(title, "bold"),
        title_justify="left",
        box=box.SIMPLE_HEAD,
        show_edge=False,
        pad_edge=False,
        min_width=len(title),
    )
    for column in columns:
        if column.startswith(">"):
            table.add_column(column[1:], justify="right", no_wrap=True)
        else:
            table.add_column(column, overflow="fold")
    for row in rows:
        table.add_row(*(Text(_cell(cell)) for cell in row))
    return table


def _cell(cell: str | int | None) -> str:
    return "unknown" if cell is None else cell if isinstance(cell, str) else format_bytes(cell)
