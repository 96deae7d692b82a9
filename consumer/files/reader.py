"""Files through the decoder."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from typing import NamedTuple, Self

from consumer.common.errors import MatsketchError, UsageError
from consumer.common.events import Events, Records
from consumer.common.logs import log
from consumer.common.progress_bar import Bar
from consumer.config.base import SECOND
from consumer.config.matrices import MatrixConfig
from consumer.decode.collectors import collector_for
from consumer.estimates.config import Config
from consumer.files.batch import Batch, Layout, Refusal
from consumer.files.recognise import read_source
from consumer.files.rejections import Rejections
from consumer.files.source import Source
from consumer.files.wanted import Wanted

#: With this many events rejected and none accepted, a missing field is not waited for.
_HOPELESS = 10_000
#: The years 1990 to 2049, as a spreadsheet saves a date whose cell has lost its format.
_SPREADSHEET_DAYS = 32_874, 54_789


class Decoded(NamedTuple):
    source: Source
    layout: Layout
    batch: Batch
    events: Events


def has_own_time(config: Config) -> bool:
    """Whether events carry their time, rather than take it from their Kafka record."""
    return config.input.time is not None or bool(collector_for(config.input).time_fields)


class EventFiles:
    """The events of some files. Each iteration is one pass over them all.

    `names` are paths or `-`, each perhaps after `TOPIC=`. Only a `rereadable` one, used as a
    context manager, can pass over a pipe twice. Records have the positions 0, 1, 2 and so on,
    whatever headers and blank lines lie between them. The first pass logs what it rejects.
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
        self.sources = [Source(str(name), config.kafka.input_topics) for name in names]
        if sum(source.is_stdin for source in self.sources) > 1:
            raise UsageError("standard input can be read only once")
        #: By the topic that a source names, if any.
        self.wanted = {
            source.topic: Wanted(
                config.input,
                _matrices_for(source, config),
                seed=config.seed,
                needs_time=needs_time,
                positions=positions,
            )
            for source in self.sources
        }
        self._rereadable, self._stack = rereadable, ExitStack()
        self._rejections = Rejections()
        self._accepted, self._finished = 0, False
        #: Of the progress bar, and how long it waits before it is drawn.
        self.title, self.quiet_seconds = "Reading", 0.5
        self._fed: set[str] = set()
        #: For each matrix that has had no update, what to diagnose.
        self._starved: dict[str, tuple[Source, Layout, Records]] = {}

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

    def decoded(self) -> Iterator[Decoded]:
        is_first, position = not self._finished, 0
        if is_first:
            self._rejections, self._accepted = Rejections(), 0
        sizes = [source.size or 0 for source in self.sources]
        total = None if any(source.size is None for source in self.sources) else sum(sizes)
        with Bar(self.title, total, quiet_seconds=self.quiet_seconds) as bar:
            for source in self.sources:
                for layout, batch in self._batches(source, bar):
                    records = batch.as_records(position)
                    position += len(batch)
                    events = self.wanted[source.topic].decoder(layout).decode(records)
                    decoded = Decoded(source, layout, batch, events)
                    if is_first:
                        self._account(decoded, records)
                    yield decoded
        if is_first:
            self._finished = True
            self._refuse_missing_fields()
            self._rejections.summarise(self._accepted)
            for matrix in self._starved if self._accepted or not self.rejected else ():
                log.warning("no event of the input belongs to the matrix %s", matrix)

    def _batches(self, source: Source, bar: Bar) -> Iterator[tuple[Layout, Batch]]:
        try:
            for layout, batch in read_source(source, self.wanted[source.topic], bar.advance):
                if not self._finished:
                    self._rejections.add(source.name, layout, batch.refusals)
                if len(batch):
                    yield layout, batch
        except MatsketchError as error:
            raise type(error)(f"{source.name}: {error}") from None
        except OSError as error:
            raise MatsketchError(f"{source.name}: {error.strerror or error}") from None

    def _account(self, decoded: Decoded, records: Records) -> None:
        source, layout, batch, events = decoded
        if not self._accepted:
            _refuse_day_numbers(decoded, self.wanted[source.topic])
        self._accepted += len(events.records)
        for matrix, (updates, _) in events.matrices.items():
            if len(updates):
                self._fed.add(matrix)
                self._starved.pop(matrix, None)
        for matrix in self.wanted[source.topic].matrices.keys() - self._fed:
            self._starved.setdefault(matrix, (source, layout, records))
        refusals = [Refusal(int(batch.lines[i]), *why) for i, *why in events.rejections]
        for line, reason, detail in refusals:
            # Leaving these out would lose whole days or hours, and only a setting can mend it.
            if reason == "ambiguous":
                raise UsageError(f"{source.name}, {layout.place(line)}: {detail}")
        if not self._accepted and self.rejected + len(refusals) >= _HOPELESS:
            self._refuse_missing_fields()
        self._rejections.add(source.name, layout, refusals)

    def _refuse_missing_fields(self) -> None:
        for matrix, (source, layout, records) in self._starved.items():
            decoder = self.wanted[source.topic].only(matrix).decoder(layout)
            if problem := decoder.diagnose(records):
                raise UsageError(f"{source.name}: {problem}")


def _refuse_day_numbers(decoded: Decoded, wanted: Wanted) -> None:
    source, layout, batch, events = decoded
    if layout.container != "csv" or not wanted.needs_time or wanted.input.time_unit:
        return
    seconds, (first, last) = events.times / SECOND, _SPREADSHEET_DAYS
    if len(seconds) and first <= seconds.min() and seconds.max() <= last:
        raise UsageError(
            f"{source.name}, line {batch.lines[events.records[0]]}: the time {seconds[0]:.10g} can "
            "be read two ways, as seconds or as a spreadsheet's count of days. Set "
            "input.time_unit to s, or save the column as dates"
        )


def _matrices_for(source: Source, config: Config) -> dict[str, MatrixConfig]:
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
