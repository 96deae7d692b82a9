"""Stored results, and the table and plot of docs/accuracy.md that are made from them."""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from benchmarks.accuracy import harness

RESULTS = Path(__file__).parent / "results"
DOCS = Path(__file__).parents[2] / "docs"

_REPLAY = "multipass"  # shown in docs/replay.md
_HEADER = (
    "| estimate | data | ε | seeds | sketch | input | error | met | covered | width | misses |\n"
    "| --- | --- | --: | --: | --: | --: | --: | --: | --: | --: | --- |"
)


def stored(group: str) -> dict[str, Any]:
    path = RESULTS / f"{group}.jsonl"
    results = map(json.loads, path.read_text().splitlines() if path.exists() else [])
    return {f"{result['estimate']} / {result['data']}": result for result in results}


def store(group: str, result: Mapping[str, Any]) -> None:
    """Replace one case's result, and drop those of cases that are gone."""
    results = stored(group) | {f"{result['estimate']} / {result['data']}": result}
    names = [case.name for case in harness.cases_of(group) if case.name in results]
    (RESULTS / f"{group}.jsonl").write_text("".join(f"{json.dumps(results[n])}\n" for n in names))


def row(result: Mapping[str, Any]) -> str:
    return f"| {' | '.join(_cells(result))} |"


def _cells(result: Mapping[str, Any]) -> list[str]:
    bars = result["bars"].values()
    return [
        result["estimate"],
        result["data"],
        f"{result['epsilon']:g}",
        str(result["seeds"]),
        _size(result["bytes"]),
        _size(result["data_bytes"]),
        f"{result['error']:.2g}",
        f"{result['met']:.1%}",
        f"{min(bar['covered'] for bar in bars):.1%}" if bars else "",
        f"{max(bar['width'] for bar in bars):.2f}" if bars else "",
        ", ".join(harness.shortfalls(result)),
    ]


def write() -> None:
    groups = {g: stored(g).values() for g in harness.groups() if g != _REPLAY}
    tables = [
        "\n".join([harness.summary_of(group), "", _HEADER, *map(row, results)])
        for group, results in groups.items()
        if results
    ]
    replace_section("accuracy", "\n\n".join(tables))
    replace_section("accuracy", _replay_table(), "replay.md")
    _plot([result for results in groups.values() for result in results if result["sweep"]])


def _replay_table() -> str:
    lines = ["| algorithm | data | bound | error | met | covered | width |"]
    lines += ["| --- | --- | --: | --: | --: | --: | --: |"]
    for result in stored(_REPLAY).values():
        cells = _cells(result)
        lines.append(f"| {' | '.join(cells[:3] + cells[6:10])} |")
    return "\n".join(lines)


def replace_section(name: str, text: str, file: str = "accuracy.md") -> None:
    """Put text between two comments in a page of docs/."""
    page, start, end = DOCS / file, f"<!-- {name} -->", f"<!-- end of {name} -->"
    pattern = re.compile(f"{start}.*{end}", re.DOTALL)
    page.write_text(pattern.sub(lambda _: f"{start}\n{text}\n{end}", page.read_text()))


def _plot(results: list[dict[str, Any]]) -> None:
    from matplotlib.figure import Figure
    from matplotlib.ticker import EngFormatter, NullFormatter

    estimates = list(dict.fromkeys(result["estimate"] for result in results))
    height = -(-len(estimates) // 3)
    figure = Figure(figsize=(11, 3 * height), layout="constrained")
    for number, estimate in enumerate(estimates, 1):
        axes = figure.add_subplot(height, 3, number, title=estimate, xscale="log", yscale="log")
        for result in (result for result in results if result["estimate"] == estimate):
            points = sorted(
                (p["bytes"], p["error"], p["epsilon"]) for p in [result, *result["sweep"]]
            )
            sizes, errors, epsilons = zip(*points, strict=True)
            (line,) = axes.plot(sizes, errors, "o-", markersize=4, label=result["data"])
            axes.plot(sizes, epsilons, ":", color=line.get_color())
        axes.xaxis.set_major_formatter(EngFormatter("B"))
        axes.xaxis.set_minor_formatter(NullFormatter())
        axes.grid(alpha=0.3)
        axes.legend(fontsize="small")
    figure.supxlabel("size of the sketch")
    figure.supylabel("95th-percentile error (dotted: epsilon)")
    figure.savefig(DOCS / "accuracy.png", dpi=90)


def _size(count: float) -> str:
    return f"{count / 1e6:,.1f} MB" if count >= 1e6 else f"{count / 1e3:.3g} kB"
