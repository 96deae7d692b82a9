"""Runs files through the decoder, and reports their problems."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from typing import NamedTuple, Self

from consumer.common.errors import MatsketchError, UsageError
from consumer.common.events import Events, Records
from consumer.common.logs import log
from consumer.common.progress_bar import ProgressBar
from consumer.config.base import SECOND
from consumer.config.matrices import MatrixConfig
from consumer.decode.advice import all_zero_warning
from consumer.decode.collectors import collector_for
from consumer.estimates.config import Config
from consumer.files.batch import FileBatch, LineRejection, RecordLayout
from consumer.files.input_spec import InputSpec
from consumer.files.recognise import read_source
from consumer.files.rejections import RejectionLog
from consumer.files.source import InputFile

#: When this many events are rejected and none accepted, look for a missing field at once, and not
#: only at the end of the input.
_GIVE_UP_AFTER = 10_000
#: The years 1990 to 2049 in days since 1900. A spreadsheet saves dates so in unformatted cells.
_SPREADSHEET_DAYS = 32_874, 54_789


class DecodedBatch(NamedTuple):
    """A batch's events, with the file and the records that they came from."""

    source: InputFile
    layout: RecordLayout
    batch: FileBatch
    events: Events


def has_own_time(config: Config) -> bool:
    """Whether events hold their own time. If not, only a Kafka record can give them one."""
    return config.input.time is not None or bool(collector_for(config.input).time_fields)


class EventFiles:
    """The events of some files. Each iteration is one pass over all of them.

    Each name is a path, or `-` for standard input, and may start with `TOPIC=`. To pass over a pipe
    more than once, set `rereadable` and use this object as a context manager. Records get the
    positions 0, 1, 2 and so on; headers and blank lines are not numbered.

    Bad events are logged in the first pass, and counted in `rejected`. Raises UsageError if a file
    does not exist or does not fit the config, and MatsketchError if it is damaged or unreadable.
    """

    def __init__(
        self,
        config: Config,
        names: Sequence[str],
        *,
        needs_time: bool = False,
        positions: bool = False,
        rereadable: bool = False,
    ) -> None:
        self.sources = [InputFile(str(name), config.kafka.input_topics) for name in names]
        if sum(source.is_stdin for source in self.sources) > 1:
            raise UsageError("standard input can be read only once")
        #: One for each topic that the names give. The key None is for names without a topic.
        self.specs = {
            source.topic: InputSpec(
                config.input,
                _matrices_for(source, config),
                seed=config.seed,
                needs_time=needs_time,
                positions=positions,
            )
            for source in self.sources
        }
        self._rereadable = rereadable
        self._stack = ExitStack()
        self._rejections = RejectionLog()
        self._accepted = 0
        self._finished = False
        #: The progress bar's title. It appears after `quiet_seconds`.
        self.title = "FileBatches"
        self.quiet_seconds = 0.5
        self._matrices = config.matrices
        self._filled_matrices: set[str] = set()
        self._nonzero_matrices: set[str] = set()
        self._advised: InputFile | None = None
        self._warnings: set[str] = set()
        #: For each matrix that has had no update yet, a batch in which to look for the cause.
        self._empty_matrices: dict[str, tuple[InputFile, RecordLayout, Records]] = {}

    def __enter__(self) -> Self:
        for source in self.sources if self._rereadable else ():
            source.keep(self._stack)
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    @property
    def rejected(self) -> int:
        return len(self._rejections)

    def __iter__(self) -> Iterator[Events]:
        return (decoded.events for decoded in self.decoded())

    def decoded(self) -> Iterator[DecodedBatch]:
        """One pass, like iterating, but with the origin of each batch."""
        is_first = not self._finished
        position = 0
        if is_first:
            self._rejections = RejectionLog()
            self._accepted = 0
        sizes = [source.size or 0 for source in self.sources]
        total = None if any(source.size is None for source in self.sources) else sum(sizes)
        with ProgressBar(self.title, total, quiet_seconds=self.quiet_seconds) as bar:
            for source in self.sources:
                for layout, batch in self._batches(source, bar):
                    records = batch.as_records(position)
                    position += len(batch)
                    events = self.specs[source.topic].decoder(layout).decode(records)
                    decoded = DecodedBatch(source, layout, batch, events)
                    if is_first:
                        self._check_and_count(decoded, records)
                    yield decoded
        if is_first:
            self._finished = True
            self._refuse_missing_fields()
            self._rejections.summarise(self._accepted)
            for matrix in self._empty_matrices if self._accepted or not self.rejected else ():
                log.warning("no event of the input belongs to the matrix %s", matrix)
            for matrix in sorted(self._filled_matrices - self._nonzero_matrices):
                log.warning("%s", all_zero_warning(matrix, self._matrices[matrix]))

    def _batches(
        self, source: InputFile, bar: ProgressBar
    ) -> Iterator[tuple[RecordLayout, FileBatch]]:
        try:
            for layout, batch in read_source(source, self.specs[source.topic], bar.advance):
                if not self._finished:
                    self._rejections.add(source.name, layout, batch.rejections)
                if len(batch):
                    yield layout, batch
        except MatsketchError as error:
            raise type(error)(f"{source.name}: {error}") from None
        except OSError as error:
            raise MatsketchError(f"{source.name}: {error.strerror or error}") from None

    def _check_and_count(self, decoded: DecodedBatch, records: Records) -> None:
        """Count and log a batch's rejections. Raises UsageError if a setting would fix them."""
        source, layout, batch, events = decoded
        if not self._accepted:
            _refuse_day_numbers(decoded, self.specs[source.topic])
        if source is not self._advised:
            self._advised = source
            for warning in self.specs[source.topic].decoder(layout).advise(records):
                if warning not in self._warnings:
                    self._warnings.add(warning)
                    log.warning("%s: %s", source.name, warning)
        self._accepted += len(events.records)
        for matrix, (updates, _) in events.matrices.items():
            if len(updates):
                self._filled_matrices.add(matrix)
                self._empty_matrices.pop(matrix, None)
            if matrix not in self._nonzero_matrices and updates.values.any():
                self._nonzero_matrices.add(matrix)
        for matrix in self.specs[source.topic].matrices.keys() - self._filled_matrices:
            self._empty_matrices.setdefault(matrix, (source, layout, records))
        rejections = [LineRejection(int(batch.lines[i]), *why) for i, *why in events.rejections]
        for line, reason, detail in rejections:
            # Rejecting ambiguous values could lose whole days or hours, so ask for the setting.
            if reason == "ambiguous":
                raise UsageError(f"{source.name}, {layout.place(line)}: {detail}")
        if not self._accepted and self.rejected + len(rejections) >= _GIVE_UP_AFTER:
            self._refuse_missing_fields()
        self._rejections.add(source.name, layout, rejections)

    def _refuse_missing_fields(self) -> None:
        """Raise UsageError if a matrix has no updates because its fields are missing."""
        for matrix, (source, layout, records) in self._empty_matrices.items():
            decoder = self.specs[source.topic].only(matrix).decoder(layout)
            if problem := decoder.diagnose(records):
                raise UsageError(f"{source.name}: {problem}")


def _refuse_day_numbers(decoded: DecodedBatch, spec: InputSpec) -> None:
    """Raise UsageError if a CSV's times look like a spreadsheet's day numbers, such as 46027.5."""
    source, layout, batch, events = decoded
    if layout.container != "csv" or not spec.needs_time or spec.input.time_unit:
        return
    seconds = events.times / SECOND
    (first, last) = _SPREADSHEET_DAYS
    if len(seconds) and first <= seconds.min() and seconds.max() <= last:
        raise UsageError(
            f"{source.name}, line {batch.lines[events.records[0]]}: the time {seconds[0]:.10g} can "
            "be read two ways, as seconds or as a spreadsheet's count of days. Set "
            "input.time_unit to s, or save the column as dates"
        )


def _matrices_for(source: InputFile, config: Config) -> dict[str, MatrixConfig]:
    """The matrices that a file feeds. Raises UsageError if that depends on an unnamed topic."""
    topics = [source.topic] if source.topic else config.kafka.input_topics
    choices = [config.matrices_of(topic) for topic in topics if config.matrices_of(topic)]
    if not choices:
        raise UsageError(f"no matrix reads the topic {source.topic}")
    if any(choice.keys() != choices[0].keys() for choice in choices):
        raise UsageError(
            "the matrices read different topics, so say which one each file stands for, as in "
            f"{topics[0]}={'-' if source.is_stdin else source.name}"
        )
    return choices[0]
