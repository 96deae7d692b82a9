"""Prints the runs as the Markdown tables of docs/performance.md.

A round is one run of every program. A ratio compares runs of the same round, and each cell shows
the median and the range over all rounds.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from statistics import median

from benchmarks.speed.measure import Figures

#: The figures of each run of one round, by the run's name.
Round = dict[str, Figures]
#: Computes one number from a round. Raises KeyError if a run that it needs was left out.
Measure = Callable[[Round], float]
#: A table's row: its leading cells, then the format and the measure of its last cell.
Row = tuple[Sequence[str], str, Measure]

_JSON = "json/matsketch"
_WIDE = "json/matsketch, 64 partitions"
_TENTH = "json/matsketch, a tenth"
_ALONE = "alone/matsketch"
_EXACT = "alone/python-graphblas"

_TIMES = "{:.2f}×"
_SHARE = "{:.1%}"
_SECONDS = "{:.2f} s"

#: Parts of a run's name that the docs spell differently.
_NAMES_IN_DOCS = {
    "alone": "no Kafka",
    "limit": "`consume()` loop",
    "matsketch, a tenth": "matsketch, a tenth of the input",
}


def _figure(run: str, name: str) -> Measure:
    return lambda runs: runs[run][name]


def _ratio(numerator: str, denominator: str, name: str = "rate") -> Measure:
    return lambda runs: runs[numerator][name] / runs[denominator][name]


def _worst_singular_value_error(runs: Round) -> float:
    return max(abs(runs[_ALONE][f"sigma{n}"] / runs[_EXACT][f"sigma{n}"] - 1) for n in range(5))


def _share_of_svd_memory(runs: Round) -> float:
    return runs[_ALONE]["bytes"] / runs[_EXACT]["svd_bytes"]


_LOOP = "the `consume()` loop"
_COMPARISONS: list[Row] = [
    (["small JSON", _LOOP], _SHARE, _ratio(_JSON, "json/limit")),
    (["small JSON", "Quix Streams"], _TIMES, _ratio(_JSON, "json/Quix Streams")),
    (
        ["small JSON, per CPU second", "Kafka Streams"],
        _TIMES,
        _ratio("json/Kafka Streams", _JSON, "cpu"),
    ),
    (["protobuf", _LOOP], _SHARE, _ratio("protobuf/matsketch", "protobuf/limit")),
    (
        ["goflow2 JSON", "Quix Streams"],
        _TIMES,
        _ratio("goflow2 JSON/matsketch", "goflow2 JSON/Quix Streams"),
    ),
    (["Arrow", f"{_LOOP} on small JSON"], _TIMES, _ratio("arrow/matsketch", "json/limit")),
    (["Arrow, per CPU second", "the same"], _TIMES, _ratio("json/limit", "arrow/matsketch", "cpu")),
    (["no Kafka", "python-graphblas"], _TIMES, _ratio(_ALONE, _EXACT)),
    (["64 partitions", "4 partitions"], _SHARE, _ratio(_WIDE, _JSON)),
]

_DELAYS: list[Row] = [
    (["longest wait from an event to its estimate"], "{:.2f} intervals", _figure("rest", "wait")),
    (["from launch to owning the partitions"], _SECONDS, _figure("rest", "start")),
    (["`--help`"], _SECONDS, _figure("rest", "help")),
    (["an idle service"], "{:.1%} of a core", _figure("rest", "idle")),
    (
        ["one round of checkpoints and publishing, 4 partitions"],
        "{:.1%} of an interval",
        _figure(_JSON, "overhead"),
    ),
    (["the same with 64 partitions"], "{:.1%} of an interval", _figure(_WIDE, "overhead")),
]

_FIGURES_IN_TEXT: list[Row] = [
    (["CPU time on abilene-week1, to NumPy's"], _TIMES, _figure("abilene", "ratio")),
    (["memory of the sketches, to python-graphblas"], _SHARE, _ratio(_ALONE, _EXACT, "bytes")),
    (["the same, to the randomized SVD"], _SHARE, _share_of_svd_memory),
    (["worst error of 5 singular values, sketched"], "{:.2%}", _worst_singular_value_error),
    (["the same, by randomized SVD"], "{:.1e}", _figure(_EXACT, "svd_error")),
    (["time for ten times the events and keys"], _TIMES, _ratio(_JSON, _TENTH, "seconds")),
    (["peak memory for the same"], _TIMES, _ratio(_JSON, _TENTH, "peak")),
]


def print_tables(runs: dict[str, list[Figures]]) -> None:
    """`runs` has the figures of each run, one entry per round. Empty tables are left out."""
    rounds = [dict(zip(runs, each, strict=True)) for each in zip(*runs.values(), strict=True)]
    _print(["input", "program", "M updates/s", "CPU s per million", "peak MiB"], _rates(runs))
    _print(["matsketch's rate on", "compared with", "ratio"], _measured(_COMPARISONS, rounds))
    _print(["what", "measured"], _measured(_DELAYS, rounds))
    _print(["small JSON", "a partition's checkpoint, MB", "one merge, s"], _sizing(runs))
    _print(["quoted in the text", "measured"], _measured(_FIGURES_IN_TEXT, rounds))


def _rates(runs: dict[str, list[Figures]]) -> list[list[str]]:
    table = []
    for name, figures in runs.items():
        if "rate" in figures[0]:
            labels = [_NAMES_IN_DOCS.get(part, part) for part in name.split("/")]
            rate = _median_and_range([run["rate"] / 1e6 for run in figures], "{:.3g}")
            cpu = _median_and_range([run["cpu"] for run in figures], "{:.3g}")
            peak = median(run["peak"] for run in figures)
            table.append([*labels, rate, cpu, f"{peak:,.0f}" if peak else ""])
    return table


def _sizing(runs: dict[str, list[Figures]]) -> list[list[str]]:
    table = []
    for label, name in (("4 partitions", _JSON), ("64 partitions", _WIDE)):
        if figures := runs.get(name):
            size = _median_and_range([run["snapshot_bytes"] / 1e6 for run in figures], "{:.2f}")
            merge = _median_and_range([run["merge_seconds"] for run in figures], "{:.3f}")
            table.append([label, size, merge])
    return table


def _measured(rows: list[Row], rounds: list[Round]) -> list[list[str]]:
    table = []
    for labels, form, measure in rows:
        values = []
        for runs in rounds:
            with suppress(KeyError):
                values.append(measure(runs))
        if values:
            table.append([*labels, _median_and_range(values, form)])
    return table


def _median_and_range(values: list[float], form: str) -> str:
    """Words after the number in `form` are written once, after the range."""
    number, space, unit = form.partition(" ")
    low, middle, high = (number.format(pick(values)) for pick in (min, median, max))
    return (middle if low == high else f"{middle} ({low} to {high})") + space + unit


def _print(heading: list[str], table: list[list[str]]) -> None:
    if table:
        for cells in (heading, ["---"] * len(heading), *table):
            print(f"| {' | '.join(cells)} |")
        print()
