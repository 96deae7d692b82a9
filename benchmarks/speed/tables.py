"""The runs as Markdown. A ratio compares runs of the same turn, and its median is shown."""

from collections.abc import Callable, Iterable
from statistics import median

from benchmarks.speed.measure import Figures

Turn = dict[str, Figures]
Reading = Callable[[Turn], float]


def _figure(entrant: str, name: str) -> Reading:
    return lambda turn: turn[entrant][name]


def _ratio(above: str, below: str, name: str = "rate") -> Reading:
    return lambda turn: turn[above][name] / turn[below][name]


def _sigma_error(turn: Turn) -> float:
    ours, exact = turn["alone/matsketch"], turn["alone/python-graphblas"]
    return max(abs(ours[f"sigma{n}"] / exact[f"sigma{n}"] - 1) for n in range(5))


_JSON, _ALONE, _EXACT = "json/matsketch", "alone/matsketch", "alone/python-graphblas"
_TENTH, _TIMES, _SHARE, _SECONDS = f"{_JSON}, a tenth", "{:.2f}×", "{:.1%}", "{:.2f} s"
#: What is compared, its target, its format, and how it is read.
_TARGETS: list[tuple[str, str, str, Reading]] = [
    ("small JSON, of the limit", "≥ 50%", _SHARE, _ratio(_JSON, "json/limit")),
    ("small JSON, to Quix Streams", "≥ 10×", _TIMES, _ratio(_JSON, "json/Quix Streams")),
    (
        "small JSON, to Kafka Streams per CPU second",
        "> 1×",
        _TIMES,
        _ratio("json/Kafka Streams", _JSON, "cpu"),
    ),
    ("protobuf, of the limit", "≥ 70%", _SHARE, _ratio("protobuf/matsketch", "protobuf/limit")),
    (
        "goflow2 JSON, to Quix Streams",
        "≥ 5×",
        _TIMES,
        _ratio("goflow2 JSON/matsketch", "goflow2 JSON/Quix Streams"),
    ),
    (
        "Arrow updates, to the limit's records",
        "≥ 7×",
        _TIMES,
        _ratio("arrow/matsketch", "json/limit"),
    ),
    ("the same per CPU second", "", _TIMES, _ratio("json/limit", "arrow/matsketch", "cpu")),
    ("sketches alone, to python-graphblas", "≥ 1.5×", _TIMES, _ratio(_ALONE, _EXACT)),
    ("their memory, of its", "≤ 10%", _SHARE, _ratio(_ALONE, _EXACT, "bytes")),
    ("worst of 5 singular values, sketched", "", "{:.2%}", _sigma_error),
    ("the same by randomized SVD", "", "{:.1e}", _figure(_EXACT, "svd_error")),
    (
        "sketches' memory, of the randomized SVD's",
        "",
        _SHARE,
        lambda turn: turn[_ALONE]["bytes"] / turn[_EXACT]["svd_bytes"],
    ),
    ("ten times the events and keys: time", "≤ 11×", _TIMES, _ratio(_JSON, _TENTH, "seconds")),
    ("and peak memory", "≤ 1.1×", _TIMES, _ratio(_JSON, _TENTH, "peak")),
    ("64 partitions, of the rate of 4", "≥ 80%", _SHARE, _ratio(f"{_JSON}, 64 partitions", _JSON)),
    ("checkpoint, ship, merge and estimate", "< 10%", _SHARE, _figure(_JSON, "overhead")),
    ("longest wait for one event, in intervals", "≤ 2", "{:.2f}", _figure("rest", "wait")),
    ("an idle service, of a core", "< 2%", _SHARE, _figure("rest", "idle")),
    ("from launch to owning the partitions", "< 2 s", _SECONDS, _figure("rest", "start")),
    ("`--help`", "< 0.3 s", _SECONDS, _figure("rest", "help")),
    ("abilene-week1 from a file, to NumPy's time", "< 10×", _TIMES, _figure("abilene", "ratio")),
]


def print_tables(runs: dict[str, list[Figures]]) -> None:
    turns = [dict(zip(runs, turn, strict=True)) for turn in zip(*runs.values(), strict=True)]
    _row("comparison", "target", "median (range)", heading=True)
    for name, target, form, read in _TARGETS:
        if values := list(_readings(read, turns)):
            _row(name, target, _spread(values, form))
    print()
    _row("input", "program", "M updates/s", "CPU s per million", "peak MiB", heading=True)
    for entrant, figures in runs.items():
        if "rate" in figures[0]:
            rate, cpu, peak = ([run[key] for run in figures] for key in ("rate", "cpu", "peak"))
            speed = _spread([each / 1e6 for each in rate], "{:.3g}")
            memory = f"{median(peak):,.0f}" if median(peak) else ""
            _row(*entrant.split("/"), speed, _spread(cpu, "{:.3g}"), memory)
    print()
    _row("run", "a partition's checkpoint, MB", "one merge, s", heading=True)
    for entrant in (_JSON, f"{_JSON}, 64 partitions"):
        if figures := runs.get(entrant, []):
            sizes = [run["snapshot_bytes"] / 1e6 for run in figures]
            merges = [run["merge_seconds"] for run in figures]
            _row(entrant, _spread(sizes, "{:.2f}"), _spread(merges, "{:.3f}"))


def _readings(read: Reading, turns: list[Turn]) -> Iterable[float]:
    for turn in turns:
        try:
            yield read(turn)
        except KeyError:  # that group was not run
            continue


def _spread(values: list[float], form: str) -> str:
    low, middle, high = (form.format(pick(values)) for pick in (min, median, max))
    return middle if low == high else f"{middle} ({low} to {high})"


def _row(*cells: str, heading: bool = False) -> None:
    print(f"| {' | '.join(cells)} |")
    if heading:
        _row(*["---"] * len(cells))
