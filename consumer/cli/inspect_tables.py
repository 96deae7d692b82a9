"""Draws the output of `matsketch inspect` for a terminal."""

from typing import Any

from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from consumer.common.logs import printable
from consumer.estimates.sizing.memory import format_bytes


def tables(description: dict[str, Any]) -> RenderableType:
    facts = Table.grid(padding=(0, 2))
    for name, value in description.items():
        if name != "windows" and value not in (None, []):
            shown = ", ".join(map(str, value)) if isinstance(value, list) else str(value)
            facts.add_row(Text(name.replace("_", " "), "dim"), Text(printable(shown)))
    windows = Table("window", "matrix", "updates", "sum", "memory", "kept as", box=None)
    for window in description["windows"]:
        for name, matrix in window["matrices"].items():
            kinds = dict.fromkeys(sketch["kind"] for sketch in matrix["sketches"])
            cells = (
                (window["start"] or "all time") + " (closed)" * window["closed"],
                name,
                f"{matrix['updates']:,}",
                "" if matrix["sum"] is None else f"{matrix['sum']:,}",
                format_bytes(sum(sketch["bytes"] for sketch in matrix["sketches"])),
                ", ".join(kinds),
            )
            windows.add_row(*(Text(printable(cell)) for cell in cells))
    return Group(facts, "", windows, "")
