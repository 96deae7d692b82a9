"""Computes the estimates of whole files. All windows are filled first, then reported in order."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import NamedTuple

from consumer.common.errors import UsageError
from consumer.config.schema import WindowConfig
from consumer.estimates.config import Config
from consumer.estimates.report import Report, Reporter
from consumer.estimates.sketch_plan import SketchPlan
from consumer.files.reader import EventFiles, has_own_time
from consumer.offline.windows import FileWindows
from consumer.windows.silence import empty_windows


class FileEstimates(NamedTuple):
    """The results for some files, with the numbers of windows and of rejected events."""

    windows: int
    rejected: int
    #: Each window's reports. They are computed during iteration.
    reports: Iterator[list[Report]]


@contextmanager
def estimates_of(config: Config, names: Sequence[str]) -> Iterator[FileEstimates]:
    """Read the files, and give their reports. These must be taken inside the `with` block.

    Raises what `EventFiles` raises, and UsageError if one window does not fit in `memory_limit`.
    """
    config = _with_possible_windows(config)
    sketch_plan = SketchPlan(config)
    size = config.window.nanoseconds
    if sketch_plan.max_nbytes > config.memory_limit:
        raise UsageError(
            f"one window's sketches take {sketch_plan.max_nbytes >> 20:,} MiB, over the "
            f"memory_limit of {config.memory_limit >> 20:,} MiB: raise it, or raise epsilon"
        )
    files = EventFiles(
        config, names, needs_time=size is not None, positions=sketch_plan.needs_positions
    )
    spans = any(estimate.over is not None for estimate in config.estimates.values())
    with FileWindows(sketch_plan, size, config.memory_limit, looks_back=spans) as windows:
        for events in files:
            windows.add(events)
        reporter = Reporter(config, sketch_plan, windows)
        starts = windows.starts()
        if size and config.window.empty == "publish":
            starts = sorted([*starts, *empty_windows(starts, size)])
        reports = (reporter.report(start, final=True) for start in starts)
        yield FileEstimates(len(starts), files.rejected, reports)


def _with_possible_windows(config: Config) -> Config:
    """Use `window.size: all` if events have no time of their own, since a file cannot add one.

    Raises UsageError if the config asks for windows, or has an estimate that needs them.
    """
    if config.window.size == "all" or has_own_time(config):
        return config
    if "size" not in config.window.model_fields_set:
        settings = {name: getattr(config, name) for name in Config.model_fields}
        timeless = Config.model_construct(None, **settings | {"window": WindowConfig(size="all")})
        with suppress(ValueError):  # an estimate needs windows
            SketchPlan(timeless)
            if not any(isinstance(each.over, int) for each in config.estimates.values()):
                return timeless
    raise UsageError(
        "windows need a time, and a file has only what its records hold: set input.time to the "
        "field that has it, or window.size to all"
    )
