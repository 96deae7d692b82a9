"""Draws a message for a terminal. The layout follows the result's shape, so any kind works.
Only incidents have a layout of their own.

Every string goes through `printable` and reaches rich as `Text`. So a label from the input is never
read as markup or as an escape sequence.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from rich import box
from rich.console import Group, RenderableType
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from consumer.common.logs import printable

_MAX_INLINE = 32
_MAX_NESTED = 5
_UNTITLED = ("items", "coefficients", "components")
_BOUNDS = ("low", "high")


def message_view(message: Mapping[str, Any]) -> RenderableType:
    result = message.get("result")
    result = result if isinstance(result, dict) else {"result": result}
    if message.get("kind") == "incidents" and _is_table(result.get("items")):
        rest = {name: value for name, value in result.items() if name != "items"}
        body: RenderableType = Group(_incident_table(result["items"]), result_view(rest))
    else:
        body = result_view(result)
    return Group(_heading(message), Padding(body, (0, 0, 0, 2), expand=False))


def result_view(result: Mapping[str, Any]) -> RenderableType:
    return Group(*_parts(result))


def number(value: float) -> str:
    """Whole numbers in full, others to about five digits."""
    if abs(value) < 1e15 and (value == int(value) or abs(value) >= 1e4):
        return f"{value:,.0f}"
    return f"{value:,.5g}"


def _heading(message: Mapping[str, Any]) -> Text:
    name, kind, status = (_plain(message.get(key)) for key in ("estimate", "kind", "status"))
    facts = [kind, _span(message.get("over") or message.get("window")), status]
    facts.append(f"{_plain(message.get('updates'))} updates")
    if isinstance(part := message.get("part"), dict):
        facts.append(f"part {_plain(part.get('number'))} of {_plain(part.get('of'))}")
    heading = Text.assemble((name, "bold cyan"), "  ", (" · ".join(facts), "dim"))
    if message.get("complete") is False:
        heading.append("  incomplete", "bold yellow")
    if dropped := message.get("dropped"):
        heading.append(f"  {_plain(dropped)} dropped", "yellow")
    if isinstance(result := message.get("result"), dict) and result.get("alarm") is True:
        heading.append("  ALARM", "bold red")
    return heading


def _incident_table(incidents: Sequence[Mapping[str, Any]]) -> Table:
    """Each incident's summary, with its times and id below. All its fields would not fit a line."""
    table = Table.grid(padding=(0, 2))
    table.add_column(no_wrap=True)
    table.add_column(overflow="fold")
    for incident in incidents:
        state, kind, summary, name = (
            _plain(incident.get(key)) for key in ("state", "type", "summary", "id")
        )
        start = _plain(incident.get("start")).replace("T", " ").rstrip("Z")
        times = f"since {start} UTC" if incident.get("end") is None else _span(dict(incident))
        table.add_row(
            Text(f"{state.upper()} {kind}", "bold red" if state == "open" else "green"),
            Text.assemble(summary, (f"\n{times} · id {name}", "dim")),
        )
    return table


def _span(span: Any) -> str:
    if not isinstance(span, dict):
        return "all time"
    start, end = (_plain(span.get(key)).replace("T", " ").rstrip("Z") for key in ("start", "end"))
    if span.get("start") is None:
        return f"up to {end} UTC"
    return f"{start} to {end.removeprefix(start[:11])} UTC"


def _parts(result: Mapping[str, Any]) -> Iterator[RenderableType]:
    tables = {name: rows for name, rows in result.items() if _is_table(rows)}
    facts = Table.grid(padding=(0, 2))
    facts.add_column(style="dim")
    facts.add_column(overflow="fold")
    bounds = {name: _bounds_of(name, result) for name in result}
    hidden = {bound for pair in bounds.values() for bound in pair}
    if coefficients := _coefficient_rows(result):
        tables["coefficients"] = coefficients
        hidden |= {"features", "targets", "coefficients_low", "coefficients_high"}
    for name, value in result.items():
        if name not in tables and name not in hidden:
            figure = [value, *(result[bound] for bound in bounds[name])]
            facts.add_row(_title(name), Text(_interval(*figure) if bounds[name] else _plain(value)))
    for name, rows in tables.items():
        yield _table(name, rows)
    yield facts


def _bounds_of(name: str, result: Mapping[str, Any]) -> tuple[str, ...]:
    """The names of the two fields that hold this field's interval, if the result has them."""
    names = _BOUNDS if name == "value" else (f"{name}_low", f"{name}_high")
    return names if set(names) <= result.keys() else ()


def _coefficient_rows(result: Mapping[str, Any]) -> list[dict[str, Any]]:
    """A regression's parallel lists, as a row for each feature."""
    values = result.get("coefficients")
    features = result.get("features")
    if not (isinstance(values, list) and isinstance(features, list)):
        return []
    lists = {"feature": [*features, "intercept"], "value": values}
    lists |= {end: ends for end in _BOUNDS if (ends := result.get(f"coefficients_{end}"))}
    return [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=False)]


def _table(name: str, rows: Sequence[Mapping[str, Any]]) -> Table:
    columns = list(dict.fromkeys(column for row in rows for column in row))
    if all(_is_interval(row) and row["low"] == row["high"] == row["value"] for row in rows):
        columns = [column for column in columns if column not in _BOUNDS]
    nested = any(_is_table(cell) for row in rows for cell in row.values())
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, show_lines=nested)
    table.add_column(Text("#") if name in _UNTITLED else _title(name), justify="right", style="dim")
    for column in columns:
        numeric = all(_is_number(row.get(column)) or row.get(column) is None for row in rows)
        justify = "right" if numeric else "left"
        table.add_column(_title(column), justify=justify, no_wrap=numeric, overflow="fold")  # type: ignore[arg-type]
    for place, row in enumerate(rows, 1):
        table.add_row(str(place), *(_cell(column, row.get(column)) for column in columns))
    return table


def _cell(column: str, value: Any) -> Text:
    if _is_table(value):
        lines = (
            "  ".join(_key(v) if k == "key" else _plain(v) for k, v in row.items())
            for row in value[:_MAX_NESTED]
        )
        return Text("\n".join(lines))
    return Text(_key(value) if column in ("key", "row", "col") else _plain(value))


def _key(key: Any, separator: str = " → ") -> str:
    """A key as text. An index gets no thousands separator, and an entry is "row → column"."""
    if isinstance(key, list):
        return separator.join(_key(part, " ") for part in key)
    return printable(str(key))


def _plain(value: Any) -> str:
    if value is None or value == []:
        return "none"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if _is_number(value):
        return number(value)
    if isinstance(value, list):
        shown = [
            f"[{_plain(v)}]" if isinstance(v, list) else _plain(v) for v in value[:_MAX_INLINE]
        ]
        more = [f"and {len(value) - _MAX_INLINE:,} more"] * (len(value) > _MAX_INLINE)
        return "  ".join(shown + more)
    if isinstance(value, dict):
        if _is_interval(value) and len(value) == 3:
            return _interval(value["value"], value["low"], value["high"])
        return "  ".join(f"{printable(name)} {_plain(inner)}" for name, inner in value.items())
    return printable(str(value))


def _interval(*figure: Any) -> str:
    value, low, high = map(_plain, figure)
    return value if low == high == value else f"{value} ({low} to {high})"


def _title(name: str) -> Text:
    return Text(printable(name.replace("_", " ")))


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _is_interval(value: Mapping[str, Any]) -> bool:
    return {"value", *_BOUNDS} <= value.keys()


def _is_table(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(v, dict) for v in value)
