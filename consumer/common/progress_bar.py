"""A progress bar on standard error."""

import logging
import sys
import time
from typing import TYPE_CHECKING, Self

from consumer.common.logs import log, printable

if TYPE_CHECKING:
    from rich.progress import Progress


class ProgressBar:
    """A context manager that draws a bar, but only on a terminal and after `quiet_seconds`.

    `total` is None if the amount of work is unknown.
    """

    def __init__(
        self,
        title: str,
        total: int | None,
        *,
        unit: str = "bytes",
        shown: bool = True,
        quiet_seconds: float = 0.5,
    ) -> None:
        self._title = printable(title)
        self._total = total
        self._unit = unit
        self._shown = shown and sys.stderr.isatty()
        self._due = time.monotonic() + quiet_seconds
        self._done = 0
        self._progress: Progress | None = None

    def advance(self, amount: int = 1) -> None:
        self._done += amount
        if self._progress is None and self._shown:
            if time.monotonic() < self._due:
                return
            self._progress = self._start()
        if self._progress is not None:
            self._progress.update(self._progress.task_ids[0], completed=self._done)

    def __enter__(self) -> Self:
        self.advance(0)
        return self

    def __exit__(self, *_: object) -> None:
        if self._progress is not None:
            self._progress.stop()
            _log_to_stderr()

    def _start(self) -> "Progress":
        from rich import progress
        from rich.console import Console

        amounts = (
            [progress.DownloadColumn(), progress.TransferSpeedColumn()]
            if self._unit == "bytes"
            else [progress.MofNCompleteColumn(), progress.TextColumn(self._unit)]
        )
        bar = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            *amounts,
            progress.TimeRemainingColumn(),
            console=Console(file=sys.stderr, soft_wrap=True),
            transient=True,
            redirect_stdout=False,
        )
        bar.add_task(self._title, total=self._total, completed=self._done)
        bar.start()
        _log_to_stderr()
        return bar


def _log_to_stderr() -> None:
    """Point the log at the current `sys.stderr`.

    While a bar is drawn, rich replaces `sys.stderr`, so that log lines appear above the bar.
    """
    for handler in log.handlers:
        if type(handler) is logging.StreamHandler:
            handler.setStream(sys.stderr)
