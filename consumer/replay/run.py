"""Runs one replay: opens the input, calls the algorithm, and builds the message."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from consumer.common.errors import MatsketchError, UsageError
from consumer.common.logs import log
from consumer.estimates.report import SCHEMA
from consumer.files.reader import EventFiles, has_own_time
from consumer.replay import arrays
from consumer.replay.algorithms import ALGORITHMS, ReplayResult
from consumer.replay.bounds import Bounds
from consumer.replay.files import FileInput
from consumer.replay.passes import Replay, ReplayInput
from consumer.replay.request import Request
from sketches.multipass import OutOfOrderError, SourceChangedError

_DEFAULT_DELTA = 0.05
_WAYS_TO_SAVE_MEMORY = {
    "low-rank": "a larger --epsilon, a lower --rank, or cur",
    "rank": "--limit",
    "schatten": "a larger --epsilon",
}


def run(
    request: Request, inputs: list[str], bounds: Bounds, directory: Path | None
) -> tuple[dict[str, Any], ReplayResult]:
    """Read the files in `inputs`, or the input topics if there are none. Blocks until done.

    Returns the message and the algorithm's result. `directory` is where the caller will write
    arrays. Raises UsageError for wrong options, and MatsketchError for any other failure.
    """
    if directory is not None:
        arrays.prepare(directory)
    with _opened(request, inputs, bounds) as source:
        matrices = {name: request.config.matrices[name] for name in request.matrices}
        replay = Replay(source, matrices, bounds.times)
        outcome = _run_algorithm(request, replay)
    if not replay.updates:
        log.warning("the range holds no update of %s", " or ".join(request.matrices))
    message = {
        "schema": SCHEMA,
        "algorithm": request.algorithm,
        "matrix": request.matrix,
        **({"with": request.matrices[-1]} if request.algorithm == "product" else {}),
        "window": bounds.times.describe(),
        "passes": replay.passes,
        "updates": replay.updates,
        "rejected": source.rejected,
        **source.describe(),
        "confidence": round(1 - request.options.get("delta", _DEFAULT_DELTA), 12),
        "result": outcome.result,
    }
    return message, outcome


@contextmanager
def _opened(request: Request, inputs: list[str], bounds: Bounds) -> Iterator[ReplayInput]:
    config = request.config
    # Decode the other matrices of these topics too. An event that one of them rejects was not
    # counted by the service, so it must not be counted here.
    topics = tuple(
        topic
        for topic in config.kafka.input_topics
        if config.matrices_of(topic).keys() & set(request.matrices)
    )
    kafka = config.kafka.model_copy(update={"input_topics": topics})
    config = config.model_copy(update={"kafka": kafka})
    timed = bounds.times.bounded
    if inputs:
        if timed and not has_own_time(config):
            raise UsageError("--from and --to need each event's time: set input.time")
        with EventFiles(config, inputs, needs_time=timed, rereadable=True) as files:
            yield FileInput(files)
    else:
        from consumer.replay.topics import open_topics  # late, as files need no Kafka client

        with open_topics(config, bounds) as source:
            yield source


def _run_algorithm(request: Request, replay: Replay) -> ReplayResult:
    """Run it, and turn the library's exceptions into errors that name the options to change."""
    try:
        return ALGORITHMS[request.algorithm](request, replay)
    except OutOfOrderError as error:
        unit = "column" if request.algorithm == "product" else "row"
        raise MatsketchError(
            f"{replay.origin(error.position or 0)} breaks {unit} order: {error.problem}. Sort the "
            f"input by {unit}, or leave out --ordered and --passes"
        ) from None
    except SourceChangedError as error:
        raise MatsketchError(str(error)) from None
    except MemoryError as error:
        advice = _WAYS_TO_SAVE_MEMORY.get(request.algorithm, "fewer --samples")
        advice = "a larger --epsilon" if "ordered" in request.options else advice
        raise MatsketchError(
            f"{error or 'out of memory'} (half of memory_limit): raise that, or try a shorter "
            f"range, {advice}"
        ) from None
    except ValueError as error:
        # The library checks its settings before it reads anything.
        raise (MatsketchError if replay.passes else UsageError)(str(error)) from None
