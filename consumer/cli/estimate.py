"""`matsketch estimate`: the estimates of files, with no broker."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from consumer.cli.common import ArraysOption, ConfigOption, JsonOption
from consumer.common.errors import EXIT_REJECTED, MatsketchError, UsageError

if TYPE_CHECKING:
    from consumer.estimates.report import Report

Inputs = Annotated[
    list[str],
    typer.Argument(
        metavar="INPUT...",
        help="JSON, CSV, edge list, Matrix Market, goflow2 protobuf, Arrow or Parquet files, "
        "compressed or not, or - for standard input. TOPIC=FILE names the topic of a file.",
    ),
]


def command(
    config_path: ConfigOption,
    inputs: Inputs,
    as_json: JsonOption = False,
    arrays: ArraysOption = None,
) -> None:
    """Estimate from files, with no broker.

    Prints one final message per estimate and window, in time order. Exits with status 3 if some
    input was rejected.
    """
    from consumer.cli.render import printing
    from consumer.common.logs import configure_logging, log
    from consumer.common.progress_bar import ProgressBar
    from consumer.estimates.loading import load_config
    from consumer.offline.estimates import estimates_of

    config = load_config(config_path)
    configure_logging(config.log.format, config.log.level)
    if arrays:
        _make_directory(arrays)
    saved = False
    with (
        estimates_of(config, inputs) as found,
        printing(as_json) as printer,
        ProgressBar(
            "Estimating", found.windows, unit="windows", shown=not sys.stdout.isatty()
        ) as bar,
    ):
        for number, reports in enumerate(found.reports, 1):
            for report in reports:
                if arrays and report.arrays:
                    _save(report, arrays, found.windows > 1, number == found.windows)
                    saved = True
                printer.print(report.encoded)
            bar.advance()
        if arrays and not saved:
            log.warning("no estimate of this config has arrays, so %s gets none", arrays)
    if found.rejected:
        raise typer.Exit(EXIT_REJECTED)


def _make_directory(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise UsageError(f"cannot make the directory {path}: {error.strerror}") from None


def _save(report: "Report", directory: Path, is_one_of_many: bool, is_last: bool) -> None:
    """Write the last window's arrays to NAME.npz, and if there are many, each to NAME/START.npz."""
    import numpy as np

    paths = [directory / f"{report.estimate}.npz"] if is_last else []
    if is_one_of_many:
        _make_directory(directory / report.estimate)
        start = report.message["window"]["start"].replace("-", "").replace(":", "")
        paths.append(directory / report.estimate / f"{start}.npz")
    for path in paths:
        try:
            np.savez(path, **report.arrays)  # type: ignore[arg-type]
        except OSError as error:
            raise MatsketchError(f"cannot write {path}: {error.strerror}") from None
